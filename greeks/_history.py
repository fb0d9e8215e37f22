"""Finds the trades whose profit and loss would mislead, since a scenario has no path."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from greeks._blocks import Grid, Trades
from greeks._book import Gathered
from jaxbarrier import Market
from jaxbarrier._internal import SAME_DATE, SIDES

_FORGOTTEN = (
    "a barrier is touched today, but a scenario forgets that. Set touched, or lost for a note, "
    "and leave out a KODI that has ended"
)
_PASSED = (
    "a scenario passes a fixing, a payment or the end of a window. It leaves out what was paid "
    "on the way, and does not update touched, earned or lost"
)


class Caution(NamedTuple):
    """How many `trades` it is about, and the index of the `first`."""

    trades: int
    first: int
    text: str


def _touched_today(trades: Trades) -> np.ndarray:
    if not (trades.contract._awaits_touch and isinstance(trades.market, Market)):
        return np.zeros(len(trades.quantity), bool)
    now, spot = np.asarray(trades.market.time)[:, None], np.asarray(trades.market.spot)[:, None]
    touched = np.zeros(len(now), bool)
    for side, start, end, first, last, _ in trades.contract._stretches():
        with np.errstate(all="ignore"):  # a level that does not move needs no slope
            moved = first * (last / first) ** ((now - start) / (end - start))
        level = np.where(first == last, first, moved)
        beyond = spot <= level if side == "lower" else spot >= level
        touched |= (beyond & (start <= now + SAME_DATE) & (now <= end + SAME_DATE)).any(axis=1)
    return touched


def _passes_a_date(trades: Trades, grid: Grid) -> np.ndarray:
    (axis,), contract = (axis for axis in grid.axes if axis.field == "time"), trades.contract
    farthest = np.nan_to_num(axis.table, nan=-np.inf).argmax(axis=1)
    index = farthest[trades.assets[0]] if len(farthest) > 1 else farthest
    _, latest = axis.applied(contract, trades.market, index, trades.assets)
    now, then = np.asarray(trades.market.time)[:, None], latest.time[:, None]
    passes = np.zeros(len(now), bool)
    for dates in contract._payment_dates(), *(stretch.end for stretch in contract._stretches()):
        passes |= ((now <= dates) & (dates < then - SAME_DATE)).any(axis=1)
    return passes


def cautions(gathered: Gathered, grid: Grid) -> Iterator[Caution]:
    moved = {axis.field for axis in grid.axes}
    found = {}
    if moved & {"spot", "time", *SIDES}:
        found[_FORGOTTEN] = gathered.column(_touched_today)
    if "time" in moved:
        found[_PASSED] = gathered.column(lambda trades: _passes_a_date(trades, grid))
    for text, flags in found.items():
        if flags.any():
            yield Caution(int(flags.sum()), int(flags.argmax()), text)
