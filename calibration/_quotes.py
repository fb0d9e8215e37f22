"""Quotes, and how far a market is from them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier import Contract, Curve, European, Market
from jaxbarrier._checks import (
    InputError,
    Numbers,
    Rule,
    common_shape,
    finite,
    not_negative,
    positive,
    volatility,
)
from jaxbarrier.contracts.kinds import Batch, by_kind
from jaxbarrier.contracts.mortality import Mortality
from jaxbarrier.contracts.terms import Terms, trade_shapes, with_fields
from jaxbarrier.formulas._loops import Loops
from jaxbarrier.pricers.curves import flattened
from jaxbarrier.pricers.dispatch import check_kinds, price_general


class Quote(Terms):
    """The `price` of a contract, or its implied `vol`. Arrays make a batch of quotes.

    Its squared residual counts `weight` times. A `spread`, the ask less the bid in the quote's own
    unit, first divides the residual by half of itself.
    """

    contract: Contract
    price: Array | None
    vol: Array | None
    weight: Array
    spread: Array | None
    _parts = ("contract",)
    _numbers = ("weight",)
    _optional_numbers = ("price", "vol", "spread")

    def __init__(
        self,
        contract: Contract,
        price: Numbers | None = None,
        weight: Numbers = 1,
        *,
        vol: Numbers | None = None,
        spread: Numbers | None = None,
    ) -> None:
        self._require("contract", contract, Contract, "European(Call(100), 1)")
        if (price is None) == (vol is None):
            raise InputError("Quote", "price", "and vol are both given, or neither: give one")
        self._fill(contract=contract, price=price, weight=weight, vol=vol, spread=spread)

    @property
    def _level(self) -> Any:
        return self.vol if self.price is None else self.price

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield volatility(fields.vol) if fields.price is None else finite("price", fields.price)
        yield not_negative("weight", fields.weight)
        if fields.spread is not None:
            yield positive("spread", fields.spread)


def gathered(quotes: Iterable[Quote], market: Market) -> list[Batch]:
    """Checked, and in one batch for each kind. A quote of arrays takes a row for each element."""
    quotes = [quotes] if isinstance(quotes, Quote) else list(quotes)
    for index, quote in enumerate(quotes):
        if not isinstance(quote, Quote):
            raise TypeError(f"quote {index} is {quote!r}, but must be a Quote")
        try:
            check_kinds(quote.contract, market)
            common_shape(trade_shapes(quote, market))
        except ValueError as error:
            raise ValueError(f"quote {index}: {error}") from error
    if not (batches := by_kind(quotes)):
        raise ValueError("quotes is empty: give at least one Quote")
    return batches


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
        plain = isinstance(contract, European) and not isinstance(contract.expiry, Mortality)
        if tuple(parameters) == ("vol",) and (plain or not isinstance(market.vol, Curve)):
            return cls(quotes, None, one)

        def price(vol: Array) -> Array:
            return price_general(contract, with_fields(market, {"vol": vol}))

        return cls(quotes, *jax.jvp(price, (quotes.vol,), (one,)))

    def residuals(self, market: Market, reversible: bool) -> Array:
        contract: Any = self.quotes.contract
        if self.price is not None:
            return (
                price_general(contract, market, loops=Loops(reversible)) - self.price
            ) / self.unit
        if not isinstance(market.vol, Curve):
            return market.vol - self.quotes.vol
        return (
            jax.vmap(lambda expiry: flattened(market, expiry).vol)(contract.expiry)
            - self.quotes.vol
        )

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
