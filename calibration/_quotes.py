"""Quotes, and how far a market is from them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier import Curve, Market
from jaxbarrier._internal import (
    Batch,
    Quote,
    by_kind,
    checked_method,
    common_shape,
    each_number,
    flattened,
    is_traced,
    merged,
    resolution_for,
    traced_prices,
    trade_shapes,
    with_fields,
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


def _in_general_form(batch: Batch, market: Market) -> Batch:
    def by_row(number: Any, dated: bool) -> np.ndarray:
        return np.broadcast_to(number, (len(batch.rows), *np.shape(number)[-1:] * dated))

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
        general = _in_general_form(batch, market)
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
    contract = quotes.contract
    return (contract._is_european and contract._horizon == "date") or not isinstance(
        market.vol, Curve
    )


def has_one_minimum(batches: Sequence[Batch], market: Market, parameters: Sequence[str]) -> bool:
    """Plain calls and puts rise with volatility, and so do quotes of it."""
    return "vol" not in parameters or all(
        quotes.contract._is_plain or _compares_volatilities(quotes, market, parameters)
        for _, quotes in batches
    )


class Target(NamedTuple):
    """A batch of quotes. A residual is the model's price less `price`, over `unit`.

    With no `price`, it is the model's own implied volatility less the quoted one.
    """

    quotes: Quote
    price: Array | None
    unit: Array

    @classmethod
    def of(cls, quotes: Quote, market: Market, parameters: Sequence[str]) -> "Target":
        contract, one = quotes.contract, jnp.ones_like(quotes.weight)
        if quotes.vol is None:
            return cls(quotes, quotes.price, one)
        if _compares_volatilities(quotes, market, parameters):
            return cls(quotes, None, one)

        def price(vol: Array) -> Array:
            return traced_prices(contract, with_fields(market, {"vol": vol}), resolution_for())

        return cls(quotes, *jax.jvp(price, (quotes.vol,), (one,)))

    def residuals(self, market: Market, reversible: bool) -> Array:
        contract: Any = self.quotes.contract
        if self.price is not None:
            prices = traced_prices(contract, market, resolution_for(reversible=reversible))
            return (prices - self.price) / self.unit
        if not isinstance(market.vol, Curve):
            return market.vol - self.quotes.vol
        implied = jax.vmap(lambda expiry: flattened(market, expiry).vol)(contract.expiry)
        return implied - self.quotes.vol

    @property
    def allowance(self) -> Array:
        """The residual within which a quote counts as repriced."""
        spread = self.quotes.spread
        return 1e-6 * abs(self.quotes._level) + 1e-9 if spread is None else spread / 2

    @property
    def scale(self) -> Array:
        root = jnp.sqrt(jnp.where(self.quotes.weight > 0, self.quotes.weight, 1.0))
        root *= self.quotes.weight > 0
        return root if self.quotes.spread is None else 2 * root / self.quotes.spread
