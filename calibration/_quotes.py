"""Quotes, and how far a market is from them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier import Curve, Market
from jaxbarrier._internal import (
    SAME_DATE,
    Batch,
    Quote,
    as_numbers,
    by_kind,
    checked_method,
    common_shape,
    each_number,
    enforce,
    fields,
    flattened,
    is_traced,
    merged,
    not_negative,
    on_host,
    resolution_for,
    traced_prices,
    trade_shapes,
    warn,
    with_fields,
    with_full_dates,
)


def gathered(quotes: Iterable[Quote], market: Market) -> list[Batch]:
    """Checked, and in one batch for each kind. A quote of arrays takes a row for each element."""
    quotes = [quotes] if isinstance(quotes, Quote) else list(quotes)
    for index, quote in enumerate(quotes):
        if not isinstance(quote, Quote):
            raise TypeError(f"quote {index} is {quote!r}, but must be a Quote")
        try:
            checked_method(quote.contract, market)
            common_shape(trade_shapes(quote, market))
        except ValueError as error:
            raise ValueError(f"quote {index}: {error}") from error
    if not (batches := by_kind(quotes)):
        raise ValueError("quotes is empty: give at least one Quote")
    return batches


def last_dates(quotes: Quote, market: Market) -> Any:
    """Those of a batch, traced or not. A death with no term has the date infinity."""
    known = fields(quotes.contract, market)
    for name in "expiry", "dates", "term":
        if name in known:
            dates = on_host(known[name].value)
            return dates[..., -1] if known[name].own_axes else dates
    return np.full(quotes.weight.shape, np.inf)


def has_expired(quotes: Quote, market: Market) -> Any:
    """On its last date, too, a price no longer depends on anything that can be fitted."""
    return last_dates(quotes, market) <= on_host(market.time) + SAME_DATE


def warn_of_expired(batches: Sequence[Batch], market: Market) -> None:
    expired: list[int] = []
    for rows, quotes in batches:
        if not is_traced(flags := has_expired(quotes, market) & (quotes.weight > 0)):
            expired += rows[np.asarray(flags)].tolist()
    if expired:
        warn(
            f"fit: {len(expired)} of the quotes, from quote {min(expired)} on, have expired by "
            "market.time, and so are left out"
        )


def require_one_market(owner: str, market: Market) -> None:
    if not isinstance(market, Market):
        raise TypeError(f"market is {market!r}, but must be a Market")
    if batched := trade_shapes(market, market):
        name = batched[0][0].split(".")[1]
        raise ValueError(f"{owner} takes one market, but its {name} is an array")


def refuse_cash_dividends(subject: str, market: Market) -> None:
    if market.cash_dividends is not None:
        raise ValueError(
            f"{subject} is by Black's delta, which has no one meaning under cash_dividends: give "
            "options by their strikes, or a market with a dividend yield"
        )


def checked_smoothness(owner: str, smoothness: float) -> Array:
    penalty = as_numbers(owner, "smoothness", smoothness)
    if np.ndim(penalty):
        raise ValueError(f"{owner}: smoothness is an array, but must be one number")
    enforce(owner, [not_negative("smoothness", on_host(penalty))])
    return penalty


def checked_quotes(quotes: Iterable[Quote], market: Market) -> list[Batch]:
    """Gathered, if some have a weight; with a warning if some have expired."""
    batches = gathered(quotes, market)
    weights = [batch.terms.weight for batch in batches]
    if not any(is_traced(weight) or weight.any() for weight in weights):
        raise ValueError("every quote has a weight of 0: give at least one a weight")
    warn_of_expired(batches, market)
    return batches


def on_the_host(batches: Sequence[Batch], market: Market) -> tuple[list[Batch], Market]:
    if any(map(is_traced, jax.tree.leaves((batches, market)))):
        raise TypeError(
            f"a {market._model} is fitted to concrete numbers, not under jit, grad or vmap: for "
            "the derivatives in the quotes and the spot, use calibration.quote_risk"
        )
    return jax.tree.map(lambda x: np.asarray(x)[()], (list(batches), market))


def kept_quotes(batches: Sequence[Batch]) -> tuple[Batch, ...]:
    """For the result. A user's function is not kept, so that it can always be pickled."""
    return tuple(batch for batch in batches if not batch.terms.contract._holds_code)


def in_general_form(batch: Batch, market: Market) -> Batch:
    def by_row(number: Any, own_axes: int) -> np.ndarray:
        return np.broadcast_to(number, (len(batch.rows), *np.shape(number)[-1:] * own_axes))

    contract = each_number(by_row, batch.terms.contract._general(market))
    return Batch(batch.rows, with_fields(batch.terms, {"contract": contract}))


def in_few_kinds(batches: Sequence[Batch], market: Market) -> list[Batch]:
    """Kinds that have one general form become one batch, whose pricer is compiled once.

    A fit's program serves its own quotes alone, so a kind with nothing to join stays as it is.
    """
    kept: list[Batch] = []
    families: dict[Hashable, list[tuple[Batch, Batch]]] = defaultdict(list)
    for batch in batches:
        contract = batch.terms.contract
        is_large = len(batch.rows) >= checked_method(contract, market).large_batch
        is_concrete = not any(map(is_traced, jax.tree.leaves((contract, market.spot))))
        if is_large or contract._holds_code or not is_concrete:
            kept.append(batch)
            continue
        general = in_general_form(batch, market)
        numbers, structure = jax.tree.flatten(general.terms)
        families[structure, *(x.shape[1:] for x in numbers)].append((batch, general))
    for family in families.values():
        own, general = zip(*family, strict=True)
        kept += own if len(family) == 1 else merged(general)
    return kept


def _compares_volatilities(quotes: Quote, market: Market, parameters: Sequence[str]) -> bool:
    """Whether the model's own implied volatility is known without a price."""
    if quotes.vol is None or tuple(parameters) != ("vol",):
        return False
    if not isinstance(market.vol, Curve):
        return True
    # Under cash dividends it matters when the variance comes, and not only how much of it.
    contract = quotes.contract
    return contract._is_european and contract._horizon == "date" and market.cash_dividends is None


def rising(batches: Sequence[Batch], market: Market, parameters: Sequence[str]) -> np.ndarray:
    """By row, whether it rises with volatility, as plain calls and puts and quotes of it do."""
    flags = np.zeros(sum(len(batch.rows) for batch in batches), bool)
    for rows, quotes in batches:
        is_plain = quotes.contract._is_plain or quotes.contract._is_plain_american
        flags[rows] = is_plain or _compares_volatilities(quotes, market, parameters)
    return flags


def flat_markets(quotes: Quote, market: Market) -> Market:
    """For each of a batch of quotes, the flat market with the same law at its expiry."""
    return jax.vmap(partial(flattened, with_full_dates(market)))(last_dates(quotes, market))


class Target(NamedTuple):
    """A batch of quotes. A residual is the model's price less `price`, over `unit`.

    With no `price`, it is the model's own implied volatility less the quoted one. A quote
    that has `expired` has no weight, and a residual of 0.
    """

    quotes: Quote
    price: Array | None
    unit: Array
    expired: Array

    @classmethod
    def of(cls, quotes: Quote, market: Market, parameters: Sequence[str]) -> "Target":
        contract, one = quotes.contract, jnp.ones_like(quotes.weight)
        expired = has_expired(quotes, market)
        if quotes.vol is None:
            return cls(quotes, quotes.price, one, expired)
        if _compares_volatilities(quotes, market, parameters):
            return cls(quotes, None, one, expired)

        def price(vol: Array) -> Array:
            return traced_prices(contract, with_fields(market, {"vol": vol}), resolution_for())

        prices, vegas = jax.jvp(price, (quotes.vol,), (one,))
        return cls(quotes, prices, jnp.where(vegas == 0, 1.0, vegas), expired)

    def residuals(self, market: Market, reversible: bool) -> Array:
        return jnp.where(self.expired, 0.0, self._model_less_quote(market, reversible))

    def _model_less_quote(self, market: Market, reversible: bool) -> Array:
        contract = self.quotes.contract
        if self.price is not None:
            prices = traced_prices(contract, market, resolution_for(reversible=reversible))
            return (prices - self.price) / self.unit
        if not isinstance(market.vol, Curve):
            return market.vol - self.quotes.vol
        return flat_markets(self.quotes, market).vol - self.quotes.vol

    @property
    def allowance(self) -> Array:
        """The residual within which a quote counts as repriced."""
        spread = self.quotes.spread
        return 1e-6 * abs(self.quotes._level) + 1e-9 if spread is None else spread / 2

    def noise(self, market: Market) -> Array:
        """The change in a residual that is lost in the pricers' own errors."""
        if self.price is None:
            return jnp.zeros_like(self.unit)
        return (1e-9 * abs(self.price) + 1e-12 * market.spot) / abs(self.unit)

    @property
    def scale(self) -> Array:
        counts = (self.quotes.weight > 0) & ~self.expired
        root = counts * jnp.sqrt(jnp.where(counts, self.quotes.weight, 1.0))
        return root if self.quotes.spread is None else 2 * root / self.quotes.spread
