"""Cuts trades times scenarios into blocks of a bounded size.

A block has rows, each one trade in one scenario, and the rungs of a spot ladder that they share.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from greeks._shocks import Axis
from greeks._workers import Progress, in_order
from jaxbarrier.contracts.kinds import Batch, each_number
from jaxbarrier.pricers.dispatch import is_flat

_POINTS = 2**17
_RUNGS = 2048
_NUMBERS = 2**22  # the most in a block's dates, knots and tables
_SLOW_ROWS = 512  # of trades that have no closed form, so that progress shows and workers share


class Trades(NamedTuple):
    """With the index of each one's first and second underlying."""

    contract: Any
    market: Any
    quantity: Any
    assets: tuple[Any, Any]


class Grid(NamedTuple):
    """The outer product of the `axes`, or if `joint` their common index."""

    axes: Sequence[Axis] = ()
    joint: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.length for axis in (self.axes[:1] if self.joint else self.axes))

    @property
    def split(self) -> tuple[int, int, int]:
        """The counts of scenarios before the spot ladder, on it, and after it."""
        fields = [axis.field for axis in self.axes]
        if "spot" not in fields or (self.joint and len(fields) > 1):
            return math.prod(self.shape), 1, 1
        index = fields.index("spot")
        return math.prod(self.shape[:index]), self.shape[index], math.prod(self.shape[index + 1 :])

    def applied(self, trades: Trades, outer: np.ndarray, rungs: np.ndarray) -> tuple[Any, Any]:
        """The trades, by row, in the scenarios `outer`, and on the `rungs` of the ladder."""
        terms, (_, ladder, after) = trades[:2], self.split
        firsts = outer // after * ladder * after + outer % after
        indices = np.unravel_index(firsts, self.shape) if self.axes else ()
        for axis, index in zip(
            self.axes, indices * (len(self.axes) if self.joint else 1), strict=True
        ):
            on_ladder = axis.field == "spot" and ladder > 1
            terms = axis.applied(
                *terms, rungs[None] if on_ladder else index[:, None], trades.assets
            )
        return terms


class Block(NamedTuple):
    """By row: the index of its trade in the whole list, that trade, and its `outer` scenario.

    `terms` are as they were priced.
    """

    rows: np.ndarray
    trades: Trades
    outer: np.ndarray
    rungs: slice
    terms: tuple[Any, Any]


def _sizes(trades: Trades, ladder: int) -> tuple[int, int]:
    """The rows and rungs of a block."""
    rungs = math.ceil(ladder / math.ceil(ladder / _RUNGS))
    widths: list[int] = []
    each_number(lambda number, _: widths.append(number[0].size), trades)
    most = _POINTS if is_flat(trades.contract, trades.market) else _SLOW_ROWS
    return max(min(most, _POINTS // rungs, _NUMBERS // sum(widths)), 1), rungs


def _blocks(batch: Batch, grid: Grid) -> Iterator[Block]:
    (before, ladder, after), count = grid.split, len(batch.rows)
    total, (size, height) = before * after * count, _sizes(batch.terms, ladder)
    for start in range(0, total, size):
        outer, own = np.divmod(np.arange(start, min(start + size, total)), count)
        trades = each_number(lambda number, _, own=own: number[own, None], batch.terms)  # type: ignore[misc]
        for bottom in range(0, ladder, height):
            rungs = slice(bottom, min(bottom + height, ladder))
            terms = grid.applied(trades, outer, np.arange(rungs.start, rungs.stop))
            yield Block(batch.rows[own], trades, outer, rungs, terms)


def computed(
    batches: Sequence[Batch], grid: Grid, names: tuple[str, ...], client: Any
) -> Iterator[tuple[Block, dict[str, np.ndarray]]]:
    """Each block, and by name its results by asset, row and rung. A bad trade gives NaN."""
    # Kinds take turns, so that they compile side by side.
    turns = zip_longest(*(_blocks(batch, grid) for batch in batches))
    jobs = ((block, (*block.terms, names)) for turn in turns for block in turn if block is not None)
    total = math.prod(grid.shape) * sum(len(batch.rows) for batch in batches)
    with closing(Progress(total)) as progress:
        for block, results in in_order(jobs, client):
            yield block, results
            progress.advance(results["price"].size)
