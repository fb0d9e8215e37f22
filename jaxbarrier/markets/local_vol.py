"""A volatility that depends on the time and on the price."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jax import Array

from jaxbarrier._checks import (
    InputError,
    Numbers,
    Rule,
    array_library,
    common_shape,
    finite,
    increasing,
    positive,
    previous,
    volatility,
)
from jaxbarrier._terms import MOST_DATES, batch_shape, own_shape, unchecked
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.runtime.padding import long_past, padded_size, power_of_two, with_filler_first

MOST_LEVELS = 512
_FEWEST_KNOTS = 16  # on either axis
BEYOND_REACH = 1e200  # a price


class LocalVol(SmileModel):
    """The instantaneous volatility `values[i, j]`, up to `times[i]` and at the price `levels[j]`.

    It is linear in log-price between levels and flat beyond them, and the last row holds for ever.
    `levels` is one row, or a row for each time. Axes before those make a batch of surfaces.

    >>> skew = LocalVol([0.5, 1], [80, 100, 125], [[0.3, 0.2, 0.16], [0.26, 0.2, 0.18]])
    >>> print(skew.at(0.75, [50, 100, 125]))
    [0.26 0.2  0.18]
    """

    times: Array
    levels: Array
    values: Array
    _numbers = ("times", "levels", "values")
    _dated = ("times",)
    _gridded = ("levels", "values")

    def __init__(self, times: Numbers, levels: Numbers, values: Numbers) -> None:
        self._fill(times=times, levels=levels, values=values)

    def _check_shapes(self, numbers: dict[str, Any]) -> None:
        for name, most in ("times", MOST_DATES), ("levels", MOST_LEVELS):
            numbers[name] = numbers[name] if np.ndim(numbers[name]) else numbers[name][None]
            if not 0 < (count := numbers[name].shape[-1]) <= most:
                problem = f"has {count:,} entries, but must have from 1 to {most:,}"
                raise InputError("LocalVol", name, problem)
        grid = numbers["times"].shape[-1], numbers["levels"].shape[-1]
        for name in self._gridded:
            if any(n not in (1, m) for n, m in zip(own_shape(numbers[name], 2), grid, strict=True)):
                problem = (
                    f"has the shape {np.shape(numbers[name])}, but there are {grid[0]} times and "
                    f"{grid[1]} levels: give a row for each time, with an entry for each level"
                )
                raise InputError("LocalVol", name, problem)
        common_shape((name, batch_shape(x, self._own_axes(name))) for name, x in numbers.items())

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("times", fields.times)
        yield increasing("times", fields.times)
        yield positive("levels", fields.levels)
        before, demand = previous(fields.levels, 0), "must be above the level before"
        yield Rule("levels", fields.levels, fields.levels > before, demand, before)
        yield volatility(fields.values)._replace(field="values")

    def _grid(self) -> tuple[Any, Any]:
        """The levels and the values, each with a row for each time and an entry for each level."""
        grid = self.times.shape[-1], self.levels.shape[-1]
        levels, values = (
            array_library(x).broadcast_to(x, batch_shape(x, 2) + grid)
            for x in (self.levels, self.values)
        )
        return levels, values

    def at(self, time: Numbers, price: Numbers) -> np.ndarray:
        """The volatility of one concrete surface, in the shape to which the two broadcast."""
        levels, values = map(np.asarray, self._grid())
        if max(levels.ndim, values.ndim, self.times.ndim + 1) > 2:
            raise ValueError("LocalVol.at takes one surface, but this is a batch of them")
        times, prices = np.broadcast_arrays(np.asarray(time, float), np.asarray(price, float))
        rows, found = np.searchsorted(self.times[:-1], times), np.empty(times.shape)
        with np.errstate(divide="ignore"):
            for row in np.unique(rows):
                positions = np.log(prices[rows == row])
                found[rows == row] = np.interp(positions, np.log(levels[row]), values[row])
        return np.where(np.isnan(times), np.nan, found)[()]

    def _general(self) -> "LocalVol":
        """The same concrete surface, after rows of long ago and before levels beyond reach."""
        levels, values = map(np.asarray, self._grid())
        rows, columns = levels.shape[-2:]
        height = padded_size(rows, _FEWEST_KNOTS)
        row = np.maximum(np.arange(height) - (height - rows), 0)[:, None]
        column = np.arange(max(power_of_two(columns), _FEWEST_KNOTS))
        levels, values = (x[..., row, np.minimum(column, columns - 1)] for x in (levels, values))
        spare = np.maximum(levels, BEYOND_REACH) * (1 + column)
        return unchecked(
            LocalVol,
            times=with_filler_first(self.times, long_past(self.times, height - rows), rows, height),
            levels=np.where(column < columns, levels, spare),
            values=values,
        )
