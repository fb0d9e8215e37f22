"""Adds up a book's results by scenario, block by block, and keeps unlike things apart."""

import jax
import numpy as np
from jax import Array

from greeks._blocks import Block, Grid
from greeks._book import Gathered
from greeks._totals import Totals, is_per_underlying


class ScenarioSums:
    """For each of the `names`: by scenario, by underlying if it must be, and by currency."""

    def __init__(self, gathered: Gathered, grid: Grid, names: tuple[str, ...]) -> None:
        self._underlyings, self._grid = gathered.underlyings, grid
        self._currencies = len(gathered.currencies)
        self._groups = {name: self.groups(gathered, name) for name in names}
        self._sums = {name: np.zeros((*grid.split, size)) for name, size in self._groups.items()}

    @staticmethod
    def groups(gathered: Gathered, name: str) -> int:
        """How many sums `name` has in each scenario."""
        underlyings = max(len(gathered.underlyings), 1) if is_per_underlying(name) else 1
        return underlyings * len(gathered.currencies)

    def add(self, block: Block, name: str, values: np.ndarray) -> None:
        """`values` are by row and rung. The `name` of those of a second asset ends in `_2`."""
        own, trades = name.removesuffix("_2"), block.trades
        count, keys = self._groups[own], block.outer
        if count > 1:
            asset = trades.assets[name != own] if is_per_underlying(own) else 0
            keys = keys * count + np.ravel(asset * self._currencies + trades.currency)
            order = np.argsort(keys, kind="stable")
            keys, values = keys[order], values[order]
        distinct, starts = np.unique(keys, return_index=True)
        outer, group = np.divmod(distinct, count)
        before, after = np.divmod(outer, self._grid.split.after)
        self._sums[own][before, block.rungs, after, group] += np.add.reduceat(values, starts)

    def totals(self) -> Totals[Array]:
        """In the grid's shape, with a last axis if there are several currencies."""
        shape = (*self._grid.shape, *[self._currencies] * (self._currencies > 1))
        sums, mixed = {}, {}
        for name, values in self._sums.items():
            parts = np.moveaxis(values.reshape(*self._grid.shape, -1, self._currencies), -2, 0)
            if len(parts) == 1:
                sums[name] = parts[0]
            else:
                sums |= {
                    f"{name}[{x}]": part for x, part in zip(self._underlyings, parts, strict=True)
                }
                mixed[name] = parts.sum(axis=0)
        sums, mixed = (
            {name: jax.device_put(x.reshape(shape)) for name, x in found.items()}
            for found in (sums, mixed)
        )
        return Totals(sums, mixed)
