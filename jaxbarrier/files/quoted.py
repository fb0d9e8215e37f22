"""What a file of quotes gives for one underlying."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple, cast

import numpy as np

from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.payoffs import Call, Put
from jaxbarrier.contracts.quote import Quote
from jaxbarrier.markets.market import Market

START_VOL = 0.2


class Quotes(NamedTuple):
    """Batches of `quotes`, with a name, a line, an expiry and a place among the table's `rows` for
    each of their entries. `dates` has the day of each expiry that was written as one.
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


def plain_terms(quote: Quote) -> tuple[str, np.ndarray, np.ndarray]:
    """For a batch of plain options: `call` or `put`, and each one's strike and expiry."""
    option = cast(European, quote.contract)
    payoff = cast(Call | Put, option.payoff)
    strikes, expiries, _ = np.broadcast_arrays(payoff.strike, option.expiry, quote._level)
    return payoff._right, np.ravel(strikes), np.ravel(expiries)
