"""Lays a batch out as rows of one trade each. Trades that differ only in spot share a row."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from jaxbarrier._checks import array_library, common_shape
from jaxbarrier._terms import own_shape, trade_shapes
from jaxbarrier.contracts.base import Contract
from jaxbarrier.markets.pair import AnyMarket


class Ladders(NamedTuple):
    """A batch of `shape`, whose numbers other than the spot broadcast to `trades`.

    That has the same rank. The axes along which it is 1 and `shape` is not make the rungs.
    """

    shape: tuple[int, ...]
    trades: tuple[int, ...]

    @classmethod
    def of(cls, contract: Contract, market: AnyMarket, fewest_rungs: float) -> Self:
        """With fewer spots a trade than `fewest_rungs`, each spot has a row of its own."""
        shapes = trade_shapes(contract, market)
        shape = common_shape(shapes)
        others = common_shape((path, own) for path, own in shapes if path != "market.spot")
        trades = np.broadcast_shapes((1,) * len(shape), others)
        return cls(shape, trades if math.prod(shape) >= fewest_rungs * math.prod(trades) else shape)

    @property
    def rows(self) -> int:
        return math.prod(self.trades)

    @property
    def rungs(self) -> int:
        return math.prod(self.shape) // self.rows if self.rows else 1

    @property
    def _order(self) -> list[int]:
        """The axes, with those of the rungs last."""
        return sorted(
            range(len(self.shape)), key=lambda axis: self.trades[axis] != self.shape[axis]
        )

    def by_row(self, number: Any, own_axes: int) -> Any:
        """To `(rows, *dates)`, or to `(1, *dates)` if one row serves every trade."""
        dates = own_shape(number, own_axes)
        if number.ndim <= len(dates):
            return number.reshape(1, *dates)
        whole = array_library(number).broadcast_to(number, self.trades + dates)
        return whole.reshape(self.rows, *dates)

    def spots_by_row(self, spot: Any) -> Any:
        """To `(rows, rungs)`."""
        whole = array_library(spot).broadcast_to(spot, self.shape)
        return whole.transpose(self._order).reshape(self.rows, self.rungs)

    def restored(self, results: Any) -> Any:
        """From `(rows, rungs or more, *further)` to `(*shape, *further)`."""
        order, further = self._order, results.shape[2:]
        batch = results[:, : self.rungs].reshape((*(self.shape[axis] for axis in order), *further))
        return batch.transpose((*np.argsort(order), *range(len(order), batch.ndim)))
