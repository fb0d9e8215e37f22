"""Cuts trades times scenarios into blocks of a bounded size.

A block has rows, each one trade in one scenario, and the rungs of a spot ladder that they share.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from greeks._shocks import Axis
from jaxbarrier import Contract
from jaxbarrier._internal import AnyMarket, Batch, method_for

_POINTS = 2**17
_RUNGS = 2048
_NUMBERS = 2**22  # the most in a block's dates, knots and tables
_SLOW_ROWS = 512  # of trades that have no closed form, so that progress shows and workers share


class Trades(NamedTuple):
    """With the index of each one's first and second underlying, and of its currency."""

    contract: Contract
    market: AnyMarket
    quantity: np.ndarray
    assets: tuple[np.ndarray, np.ndarray]
    currency: np.ndarray


class Split(NamedTuple):
    """The counts of scenarios on the axes `before` the spot `ladder`, on it, and `after` it."""

    before: int
    ladder: int
    after: int


class Grid(NamedTuple):
    """The outer product of the `axes`, or if `joint` their common index."""

    axes: Sequence[Axis] = ()
    joint: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.length for axis in (self.axes[:1] if self.joint else self.axes))

    @property
    def moves_time(self) -> bool:
        return any(axis.field == "time" for axis in self.axes)

    @property
    def split(self) -> Split:
        fields, shape = [axis.field for axis in self.axes], self.shape
        if "spot" not in fields or (self.joint and len(fields) > 1):
            return Split(math.prod(shape), 1, 1)
        index = fields.index("spot")
        return Split(math.prod(shape[:index]), shape[index], math.prod(shape[index + 1 :]))

    def _indices(self, outer: np.ndarray) -> Sequence[np.ndarray]:
        """For each axis, the place on it of the scenarios `outer`, on the ladder's first rung."""
        _, ladder, after = self.split
        scenarios = outer // after * ladder * after + outer % after
        if self.joint or not self.axes:
            return [scenarios] * len(self.axes)
        return np.unravel_index(scenarios, self.shape)

    def applied(
        self, trades: Trades, outer: np.ndarray, rungs: np.ndarray
    ) -> tuple[Contract, AnyMarket]:
        """The trades, by row, in the scenarios `outer`, and on the `rungs` of the ladder."""
        contract, market = trades.contract, trades.market
        for axis, index in zip(self.axes, self._indices(outer), strict=True):
            on_ladder = axis.field == "spot" and self.split.ladder > 1
            places = rungs[None] if on_ladder else index[:, None]
            contract, market = axis.applied(contract, market, places, trades.assets)
        return contract, market


class Block(NamedTuple):
    """By row: the index of its trade in the whole list, that trade, and its `outer` scenario.

    `terms` are those of the scenarios. In a book's sweep, the results count only where a trade
    `is_live`, and the `cash` of a unit is added to the total of its name. Both are by row and rung.
    A block that `repeats` earlier rows has other terms for some of their rungs.
    """

    rows: np.ndarray
    trades: Trades
    outer: np.ndarray
    rungs: slice
    terms: tuple[Contract, AnyMarket]
    is_live: np.ndarray | None = None
    cash: Mapping[str, np.ndarray] = {}
    repeats: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.rungs.stop - self.rungs.start

    def only(self, wanted: np.ndarray) -> "Block":
        """The rows that are `wanted`."""
        if wanted.all():
            return self
        return jax.tree.map(lambda x: x[wanted] if isinstance(x, np.ndarray) else x, self)


def _width(terms: object) -> int:
    """How many numbers a row has."""
    return sum(number[0].size for number in jax.tree.leaves(terms))


def most_rows(contract: Contract, market: AnyMarket, rungs: int) -> int:
    """Those of a block or a job, for terms whose numbers are led by rows."""
    most = _POINTS if method_for(contract, market).elementwise else _SLOW_ROWS
    return max(min(most, _POINTS // rungs, _NUMBERS // _width((contract, market))), 1)


def _chosen(trades: Trades, indices: np.ndarray) -> Trades:
    """With a second axis for the rungs."""
    return jax.tree.map(lambda number: number[indices, None], trades)


def blocks_of(batch: Batch, grid: Grid, *, dates_by_rung: bool = False) -> Iterator[Block]:
    """They are smaller if the caller will look at the contracts' `dates_by_rung`."""
    (before, ladder, after), count = grid.split, len(batch.rows)
    height = math.ceil(ladder / math.ceil(ladder / _RUNGS))
    total = before * after * count
    size = most_rows(batch.terms.contract, batch.terms.market, height)
    if dates_by_rung:
        size = min(size, max(_NUMBERS // (height * _width(batch.terms.contract)), 1))
    for start in range(0, total, size):
        outer, own = np.divmod(np.arange(start, min(start + size, total)), count)
        trades = _chosen(batch.terms, own)
        for bottom in range(0, ladder, height):
            rungs = slice(bottom, min(bottom + height, ladder))
            terms = grid.applied(trades, outer, np.arange(rungs.start, rungs.stop))
            yield Block(batch.rows[own], trades, outer, rungs, terms)
