"""Derivatives of prices in the numbers of a market that a fit moves, by programs that are shared.

Contracts and markets take their general forms, so counts of knots and dates are no part of one.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxbarrier import Contract, Curve, LocalVol, Market
from jaxbarrier._internal import CURVED, Program, resolution_for, traced_prices, with_fields


def _values(value: Curve | LocalVol | Array) -> Any:
    return value.values if isinstance(value, Curve | LocalVol) else value


def _with_values(market: Market, change: Callable[[str, Any], Any]) -> Market:
    """With `change(name, values)` as the values of the volatility, the rate and the dividend."""
    changes = {}
    for name in CURVED:
        old = getattr(market, name)
        new = change(name, _values(old))
        changes[name] = new if old is _values(old) else with_fields(old, {"values": new})
    return with_fields(market, changes)


class Padding:
    """Takes numbers between the shapes of a concrete market and those of its `general` form."""

    def __init__(self, market: Market) -> None:
        self._market, self.general = market, market._general()
        counted = _with_values(market, lambda _, x: np.arange(np.size(x)).reshape(np.shape(x)))
        padded = counted._general()
        self._sources = {x: np.asarray(_values(getattr(padded, x))).astype(int) for x in CURVED}

    def padded(self, name: str, values: np.ndarray) -> np.ndarray:
        return values.ravel()[self._sources[name]]

    def summed(self, name: str, slopes: Market) -> np.ndarray:
        """The slopes in the market's own values of that `name`, in one row."""
        return self.by_knot(name, _values(getattr(slopes, name)))

    def by_knot(self, name: str, slopes: Array) -> np.ndarray:
        """The same, from an array in the shape of the padded values."""
        size = np.size(_values(getattr(self._market, name)))
        return np.bincount(self._sources[name].ravel(), np.ravel(slopes), size)


def _moved(market: Market, numbers: dict[str, Array]) -> Market:
    market = _with_values(market, lambda name, _: numbers[name])
    vol = (
        with_fields(market.vol, {"levels": numbers["levels"]})
        if "levels" in numbers
        else market.vol
    )
    return with_fields(market, {"spot": numbers["spot"], "vol": vol})


def _slopes(
    contract: Contract, quantity: Array, market: Market, *, in_levels: bool = False
) -> tuple[Market, Array]:
    """The slopes of the total value, as a market; and the prices.

    Its dates are held. So are a surface's levels, unless the slopes `in_levels` are asked for.
    """

    def total(numbers: dict[str, Array]) -> tuple[Array, Array]:
        prices = traced_prices(contract, _moved(market, numbers), resolution_for())
        return prices @ quantity, prices

    numbers = {name: _values(getattr(market, name)) for name in ("spot", *CURVED)}
    numbers |= {"levels": market.vol.levels} if in_levels else {}
    found, prices = jax.grad(total, has_aux=True)(numbers)
    return _moved(market, found), prices


slopes_of = Program(_slopes)


@Program
def turn_of(contract: Contract, quantity: Array, market: Market, change: Array) -> Market:
    """The rate at which a `change` in the values of the volatility moves those slopes."""

    def slopes(vols: Array) -> Market:
        moved = _with_values(market, lambda name, values: vols if name == "vol" else values)
        return _slopes(contract, quantity, moved)[0]

    return jax.jvp(slopes, (_values(market.vol),), (change,))[1]
