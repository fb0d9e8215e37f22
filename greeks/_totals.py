"""What may be added: money of one currency, and Greeks in the price of one underlying."""

from collections.abc import Mapping
from typing import TypeVar

from greeks._names import DERIVATIVES, OF_CONTRACT
from jaxbarrier._internal import warn

Total = TypeVar("Total")


def is_per_underlying(name: str) -> bool:
    """Whether it is a derivative in a price, and so in units of its underlying."""
    return any(x.startswith(("spot", *OF_CONTRACT)) for x in DERIVATIVES.get(name, ()))


class Totals(dict[str, Total]):
    """Sums by name. The `mixed` ones are left out, but a program that asks for one still runs."""

    def __init__(self, sums: Mapping[str, Total], mixed: Mapping[str, Total]) -> None:
        super().__init__(sums)
        self.mixed = mixed

    def __missing__(self, name: str) -> Total:
        total = self.mixed[name]
        warn(
            f"this {name} adds those of different underlyings, which are in different units: "
            f"use totals_by_underlying() of a book, or '{name}[UNDERLYING]' of a sweep"
        )
        return total
