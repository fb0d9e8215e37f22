"""A contract with its quoted price. Users import it from `calibration`."""

from collections.abc import Collection, Iterator
from typing import Any

from jax import Array

from jaxbarrier._checks import InputError, Numbers, Rule, finite, not_negative, positive, volatility
from jaxbarrier._terms import Terms
from jaxbarrier.contracts.base import Contract
from jaxbarrier.markets.percent import SUSPECT_VOL, warn_of_percent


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

    def _check_units(self, names: Collection[str]) -> None:
        if "vol" in names:
            warn_of_percent(self, "vol", SUSPECT_VOL)

    @property
    def _level(self) -> Any:
        return self.vol if self.price is None else self.price

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield volatility(fields.vol) if fields.price is None else finite("price", fields.price)
        yield not_negative("weight", fields.weight)
        if fields.spread is not None:
            yield positive("spread", fields.spread)
