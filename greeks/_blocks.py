"""Cuts trades times scenarios into blocks of a bounded size.

A block has rows, each one trade in one scenario, and the rungs of a spot ladder that they share.
"""

import math
from collections.abc import Iterator, Sequence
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

    `terms` are those of the scenarios.
    """

    rows: np.ndarray
    trades: Trades
    outer: np.ndarray
    rungs: slice
    terms: tuple[Contract, AnyMarket]


def most_rows(contract: Contract, market: AnyMarket, rungs: int) -> int:
    """Those of a block or a job, for terms whose numbers are led by rows."""
    width = sum(number[0].size for number in jax.tree.leaves((contract, market)))
    most = _POINTS if method_for(contract, market).elementwise else _SLOW_ROWS
    return max(min(most, _POINTS // rungs, _NUMBERS // width), 1)


def _chosen(trades: Trades, indices: np.ndarray) -> Trades:
    """With a second axis for the rungs."""
    return jax.tree.map(lambda number: number[indices, None], trades)


def blocks_of(batch: Batch, grid: Grid) -> Iterator[Block]:
    (before, ladder, after), count = grid.split, len(batch.rows)
    height = math.ceil(ladder / math.ceil(ladder / _RUNGS))
    total = before * after * count
    size = most_rows(batch.terms.contract, batch.terms.market, height)
    for start in range(0, total, size):
        outer, own = np.divmod(np.arange(start, min(start + size, total)), count)
        trades = _chosen(batch.terms, own)
        for bottom in range(0, ladder, height):
            rungs = slice(bottom, min(bottom + height, ladder))
            terms = grid.applied(trades, outer, np.arange(rungs.start, rungs.stop))
            yield Block(batch.rows[own], trades, outer, rungs, terms)
