"""Batches of lookbacks, in which trades that differ only in their own numbers share a pass.

Those are the spot, the extremes, the strike and the life. The dates, the fraction and the rest of
the market must agree.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier._checks import array_library, common_shape
from jaxbarrier._terms import batch_shape, map_numbers, own_shape, trade_shapes, with_full_dates
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.field_names import field_of
from jaxbarrier.contracts.watching import EXTREMES
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.pair import AnyMarket
from jaxbarrier.pricers.over_trades import over_trades
from jaxbarrier.runtime.blocks import map_rows

Trades = tuple[Contract, AnyMarket]

_OWN = ("spot", "strike", *EXTREMES, "both_given", "qx", "age", "term", "first_age")
_TRADES_IN_A_PASS = 256
_FEWEST_ON_AVERAGE = 4  # fewer trades cost less in passes of their own than as a new program


def _each_number(function: Callable[[Any, int, bool], Any], trades: Trades) -> Trades:
    """`function(number, its own axes, whether it is a trade's own)`."""

    def on_number(number: Any, own_axes: int, path: str) -> Any:
        return function(number, own_axes, field_of(path) in _OWN)

    contract, market = trades
    return map_numbers(on_number, contract, "contract"), map_numbers(on_number, market, "market")


def _by_trade(number: Any, own_axes: int, shape: tuple[int, ...]) -> Any:
    """As `(trades, *dates)`, for a batch of that `shape`."""
    dates = own_shape(number, own_axes)
    return array_library(number).broadcast_to(number, shape + dates).reshape(-1, *dates)


def _varying(trades: Trades) -> list[tuple[Any, int]]:
    """The numbers that a pass shares but that are given by trade, each with its own axes."""
    found = []

    def note(number: Any, own_axes: int, is_own: bool) -> None:
        if not is_own and math.prod(batch_shape(number, own_axes)) != 1:
            found.append((number, own_axes))

    _each_number(note, trades)
    return found


def _groups(trades: Trades, shape: tuple[int, ...]) -> np.ndarray:
    """For each concrete trade, a number from 0 on that is the same for those that can share."""
    groups = np.zeros(math.prod(shape), int)
    for number, own_axes in _varying(trades):
        batch = batch_shape(number, own_axes)
        rows = np.ascontiguousarray(number, float).reshape(math.prod(batch), -1)
        _, kinds = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_inverse=True)
        kinds = np.broadcast_to(kinds.reshape(batch), shape).ravel()
        _, groups = np.unique(groups * len(rows) + kinds, return_inverse=True)
    return groups


class Passes(NamedTuple):
    """For a batch of `shape`: the `members` of each pass, and each trade's place among them all."""

    shape: tuple[int, ...]
    members: np.ndarray
    places: np.ndarray

    @classmethod
    def of_groups(cls, shape: tuple[int, ...], groups: np.ndarray, width: int) -> Self:
        """Each group fills passes of that `width`. The first in a pass also pads it."""
        order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
        room = -(-sizes // width) * width
        shifts = (np.cumsum(room) - room) - (np.cumsum(sizes) - sizes)
        places = np.empty_like(order)
        places[order] = np.arange(len(order)) + shifts[groups[order]]
        members = np.full((room.sum() // width, width), -1)
        members.flat[places] = np.arange(len(order))
        return cls(shape, np.where(members < 0, members[:, :1], members), places)

    @classmethod
    def by_values(cls, trades: Trades) -> Self:
        """For concrete trades. Passes have one of two widths, so two programs serve any batch."""
        shape = common_shape(trade_shapes(*trades))
        groups = _groups(trades, shape)
        shares = len(groups) >= _FEWEST_ON_AVERAGE * (groups.max() + 1)
        return cls.of_groups(shape, groups, _TRADES_IN_A_PASS if shares else 1)

    @classmethod
    def by_shapes(cls, trades: Trades) -> Self:
        """For traced trades, of which only the shapes tell what is shared."""
        shape = common_shape(trade_shapes(*trades))
        varying = np.broadcast_shapes(*(batch_shape(*number) for number in _varying(trades)))
        groups = np.broadcast_to(np.arange(math.prod(varying)).reshape(varying), shape).ravel()
        width = min(len(groups) // math.prod(varying), _TRADES_IN_A_PASS)
        return cls.of_groups(shape, groups, width)

    def rows(self, trades: Trades) -> Trades:
        """A trade's own numbers as `(passes, width, *dates)`, and others with a width of 1."""

        def gathered(number: Any, own_axes: int, is_own: bool) -> Any:
            batch, dates = batch_shape(number, own_axes), own_shape(number, own_axes)
            if math.prod(batch) == 1:
                width = self.members.shape[1] if is_own else 1
                return _by_trade(number.reshape(dates), own_axes, (width,))[None]
            entries = np.broadcast_to(np.arange(math.prod(batch)).reshape(batch), self.shape)
            members = self.members if is_own else self.members[:, :1]
            return number.reshape(-1, *dates)[entries.ravel()[members]]

        contract, market = trades
        return _each_number(gathered, (with_full_dates(contract), with_full_dates(market)))

    def restored(self, results: Any) -> Any:
        """From `(passes, width, *further)` to `(*shape, *further)`."""
        further = results.shape[2:]
        return results.reshape(-1, *further)[self.places].reshape((*self.shape, *further))


def over_passes(
    pricer: Callable[..., Array],
    contract: Contract,
    market: Market,
    resolution: Resolution,
) -> Array:
    """Under a trace. The `pricer` sees rows of the trades' own numbers, and one of each other."""

    def nothing(_: Contract, market: Market) -> Array:
        return jnp.zeros_like(market.spot)

    def one_pass(contract: Contract, market: Market) -> Array:
        trades = _each_number(lambda x, _, is_own: x if is_own else x[0], (contract, market))
        return pricer(*trades, resolution)

    trades = jax.tree.map(lambda number: jnp.asarray(number, float), (contract, market))
    if 0 in (shape := common_shape(trade_shapes(*trades))):
        return jnp.zeros(shape)
    passes = Passes.by_shapes(trades)
    prices = map_rows(one_pass, passes.rows(trades), len(passes.members), side_by_side=1)
    nan_if_invalid = over_trades(nothing, *trades, shares_spots=False, closed_form=True)
    return passes.restored(prices) + nan_if_invalid
