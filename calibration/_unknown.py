"""What `solve` seeks: the value of a field, or a parallel shift of it."""

import operator
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration._search import Task
from jaxbarrier import Contract, Market
from jaxbarrier._internal import (
    SIDES,
    batch_shape,
    changed,
    field_of,
    fields,
    is_traced,
    map_numbers,
)

VOL_BOUNDS = (0.001, 5.0)

Goal = dict[str, Any]
"""The `price`, and those fields of the search's `Task` that are not left to their defaults."""


class Unknown(NamedTuple):
    """The value for every number called `name`, or if it `is_shift` what is added to each."""

    name: str
    is_shift: bool = False

    def applied(self, contract: Contract, market: Market, value: Array) -> tuple[Contract, Market]:
        return changed(contract, market, self.name, value, operator.add if self.is_shift else None)

    def _present(self, contract: Contract, market: Market) -> Array:
        """On a schedule, the mean of those that are switched on."""
        number, own_axes = fields(contract, market)[self.name]
        if not own_axes:
            return jnp.asarray(number)
        on = (number != 0) & jnp.isfinite(number)
        axes = tuple(range(np.ndim(number))[-own_axes:])
        return jnp.sum(number, axis=axes, where=on) / jnp.maximum(on.sum(axis=axes), 1)

    def _defaults(self, contract: Contract, market: Market) -> dict[str, Any]:
        """Where the search starts and ends, and its strides."""
        start, unit, spot = self._present(contract, market), 0.0, jnp.asarray(market.spot)
        if self.name == "vol":
            start = jnp.where(start == 0, VOL_BOUNDS[0], start)  # as a Heston's variance may be
            low, high = jnp.minimum(VOL_BOUNDS[0], start / 2), jnp.maximum(VOL_BOUNDS[1], 2 * start)
            stride = 0.5
        elif self.name == "spot" or self.name in contract._price_fields:
            low, high, stride = spot / 1000, spot * 1000, 0.1
        else:
            low, high, stride, unit = jnp.asarray(-1e9), jnp.asarray(1e9), 0.5, 0.1
        if self.is_shift:
            level = jnp.clip(start, low, high)
            start, low, high = jnp.zeros(()), low - level, high - level
            return {
                "start": start,
                "low": low,
                "high": high,
                "stride": stride / 2,
                "unit": unit + abs(level),
            }
        return {"start": start, "low": low, "high": high, "stride": stride, "unit": unit}

    def task(self, contract: Contract, market: Market, goal: Goal) -> Task:
        rounding = 2e-14 * abs(goal["price"])
        chosen: dict[str, Any] = {"spare": 0.0, "faint": 1000 * rounding}
        with jax.numpy_rank_promotion("allow"):
            chosen |= self._defaults(contract, market) | goal
            chosen["start"] = jnp.clip(chosen["start"], chosen["low"], chosen["high"])
        price = chosen.pop("price")
        task = Task(**chosen, rounding=rounding, tolerance=1e-11 * market.spot)
        return jax.tree.map(lambda x: jnp.broadcast_to(jnp.asarray(x, float), price.shape), task)


def is_stepped(name: str, contract: Contract, market: Market) -> bool:
    """Whether the concrete numbers called `name` differ within some trade."""
    rows = []

    def note(number: Any, own_axes: int, path: str) -> None:
        if field_of(path) == name and own_axes and not is_traced(number):
            row = np.reshape(number, (*batch_shape(number, own_axes), -1))
            is_off = (name in SIDES) & ((row == 0) | (row == np.inf))
            rows.append(np.where(is_off, np.nan, row))

    map_numbers(note, contract, "contract")
    map_numbers(note, market, "market")
    lowest = reduce(np.fmin, (np.fmin.reduce(row, axis=-1) for row in rows), np.inf)
    return any(np.any(np.fmax.reduce(row, axis=-1) > lowest) for row in rows)
