"""Finds the trades whose profit and loss would mislead, since a scenario has no path."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from greeks._blocks import Grid, Trades
from greeks._book import Gathered
from greeks._levels import stretches
from jaxbarrier import CorridorOption
from jaxbarrier.contracts.barrier import SIDES
from jaxbarrier.contracts.mortality import Mortality
from jaxbarrier.contracts.notes import Note
from jaxbarrier.contracts.schedule import SAME_DATE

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


def _touched_today(trades: Trades) -> Any:
    contract, market = trades[:2]
    recorded = getattr(contract, "touched", None) or getattr(contract, "lost", False)
    if recorded or isinstance(contract, CorridorOption):
        return False
    now, touched = np.asarray(market.time)[:, None], np.zeros(len(market.time), bool)
    for side, start, end, first, last in stretches(contract):
        with np.errstate(all="ignore"):  # a level that does not move needs no slope
            moved = first * (last / first) ** ((now - start) / (end - start))
        level, spot = np.where(first == last, first, moved), np.asarray(market.spot)[:, None]
        beyond = spot <= level if side == "lower" else spot >= level
        touched |= (beyond & (start <= now + SAME_DATE) & (now <= end + SAME_DATE)).any(axis=1)
    return touched


def _passes_a_date(trades: Trades, grid: Grid) -> Any:
    (axis,), contract = (axis for axis in grid.axes if axis.field == "time"), trades.contract
    farthest = np.nan_to_num(axis.table, nan=-np.inf).argmax(axis=1)
    index = farthest[trades.assets[0]] if len(farthest) > 1 else farthest
    now = np.asarray(trades.market.time)[:, None]
    then = axis.applied(*trades[:2], index, trades.assets)[1].time[:, None]
    dates = [stretch.end for stretch in stretches(contract)]
    if isinstance(contract, Note):
        dates.append(np.asarray(contract.dates)[:, 1:])
    elif hasattr(contract, "expiry") and not isinstance(contract.expiry, Mortality):
        dates.append(np.asarray(contract.expiry)[:, None])
    passed = (((now <= date) & (date < then - SAME_DATE)).any(axis=1) for date in dates)
    return sum(passed) > 0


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
