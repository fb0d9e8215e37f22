"""What a file of quotes gives for one underlying."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import compress
from typing import NamedTuple, cast

import numpy as np

from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.payoffs import Call, Put
from jaxbarrier.contracts.position import one_of
from jaxbarrier.contracts.quote import Quote
from jaxbarrier.contracts.smile_quote import SmileQuote
from jaxbarrier.markets.heston import Heston
from jaxbarrier.markets.market import Market

START_VOL = 0.2
HESTON_STAND_IN = Heston(
    variance=0.04, long_variance=0.04, reversion=1.5, vol_of_vol=0.6, correlation=0
)
"""It holds the place of a model that is still to be fitted, and is no start for that."""


class ByDelta(NamedTuple):
    """A `quote` of one number: the `value` of that `point` of a `tenor`.

    `defaults` names those of its conventions that neither the file nor an option gave.
    """

    quote: SmileQuote
    tenor: str
    point: str
    value: float
    defaults: frozenset[str]


class Quotes(NamedTuple):
    """Batches of `quotes`, with a name, a line, an expiry and a place among the table's `rows` for
    each of their entries. `dates` has the day of each expiry that was written as one.

    A currency smile has its entries in `by_delta` instead.
    """

    quotes: list[Quote]
    names: list[str]
    lines: list[int]
    expiries: np.ndarray
    market: Market
    rows: np.ndarray
    dates: Mapping[float, str]
    today: datetime | None
    currency: str
    is_chain: bool = False
    by_delta: Sequence[ByDelta] = ()

    @property
    def to_fit(self) -> list[Quote | SmileQuote]:
        return [*self.quotes, *(entry.quote for entry in self.by_delta)]

    def only(self, wanted: np.ndarray) -> "Quotes":
        ends = np.cumsum([np.size(quote._level) for quote in self.quotes])
        by_batch = zip(self.quotes, np.split(wanted, ends[:-1]), strict=bool(self.quotes))
        return self._replace(
            quotes=[one_of(quote, own) for quote, own in by_batch if own.any()],
            names=list(compress(self.names, wanted)),
            lines=list(compress(self.lines, wanted)),
            expiries=self.expiries[wanted],
            rows=self.rows[wanted],
            by_delta=list(compress(self.by_delta, wanted)),
        )


def is_call_or_put(quote: Quote) -> bool:
    """European or American, with no barrier."""
    return quote.contract._is_plain or quote.contract._is_plain_american


def plain_terms(quote: Quote) -> tuple[str, np.ndarray, np.ndarray]:
    """For a batch of plain options: `call` or `put`, and each one's strike and expiry."""
    option = cast(European, quote.contract)
    payoff = cast(Call | Put, option.payoff)
    strikes, expiries, _ = np.broadcast_arrays(payoff.strike, option.expiry, quote._level)
    return payoff._right, np.ravel(strikes), np.ravel(expiries)
