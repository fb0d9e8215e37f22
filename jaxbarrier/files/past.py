"""Fills in each trade's `touched`, `earned`, `owed`, extremes and the like from past prices."""

import copy
import math
from collections.abc import Mapping

import numpy as np

from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.history import Outcome, outcome
from jaxbarrier.files.alike import Values, build
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.contracts import OF_NOTE, contract_from, rebate_cuts
from jaxbarrier.files.dated.holidays import is_watched, onto_trading_days
from jaxbarrier.files.dated.lookbacks import are_dated_lookbacks
from jaxbarrier.files.histories import History, read_histories

Events = dict[str, np.ndarray]
"""By row: the dates `touched_on` and `ended_on`, or `""`; and the cash `paid`, times quantity."""

_NO_PATH = ("european", "exchange", "")
_NOTES = ("coupon_note", "structured_floor")
_LISTS = ("dates", "fixings", "window_starts", "window_ends", OF_NOTE + "watched")
_REMEMBERED = ("touched", "earned", "accrued", "extreme", "high", "low")
_LONGEST_GAP = 6.5 / 365  # a long weekend, and a day or two of holidays
_WEEKEND = 3.5 / 365
_JUMP = 1.25


def _first_of(cells: Cells, name: str) -> np.ndarray:
    if name not in cells.values:
        return np.full(len(cells.lines), np.nan)
    return np.array([times[0] if times else np.nan for times in cells.values[name]])


def check_starts(cells: Cells) -> None:
    """A barrier that is always watched is so from today, and without a history has no past."""
    if "start" not in cells.values:
        return
    start, contract = cells.values["start"], cells.values["contract"]
    has_path = ~np.isin(contract, (*_NO_PATH, "autocallable")) & ~cells.has("expired")
    has_path &= ~are_dated_lookbacks(cells)  # whose own dates say whether they have a past
    always = has_path & ~np.isin(contract, (*_NOTES, "scheduled_barrier"))
    cause = "is after the valuation date: write a later barrier with window_starts and window_ends"
    cells.refuse(always & (start > 0), "start", cause)
    if "expiry" in cells.table.columns and cells.times.tenors:
        is_tenor = [text in cells.times.tenors for text in cells.table.columns["expiry"].texts]
        cells.tell(
            (start < 0) & is_tenor & (contract != "autocallable"),
            "the tenor counts from the valuation date, not the start",
        )
    if not cells.options.history and not any(name in cells.table.columns for name in _REMEMBERED):
        text = "began before today, and is taken to have no past. To give it one, pass --history"
        cells.tell(has_path & (start < 0), text)


def _note_starts(cells: Cells) -> np.ndarray:
    """An autocallable runs from its first date, or from when its knock-in is first watched."""
    first = np.fmin(_first_of(cells, "dates"), _first_of(cells, OF_NOTE + "watched"))
    is_open = is_watched(cells, "always", "daily")
    return np.where(is_open, np.minimum(cells.numbers("start"), first), first)


def _starts(cells: Cells) -> np.ndarray:
    """By row, from when its prices matter."""
    start, contract = cells.numbers("start"), cells.values["contract"]
    watched = np.fmin(_first_of(cells, "fixings"), _first_of(cells, "window_starts"))
    start = np.where(np.isin(contract, _NOTES), _first_of(cells, "dates"), np.fmax(start, watched))
    start = np.where(np.isin(contract, _NO_PATH), cells.values["expiry"], start)
    if OF_NOTE + "strike" in cells.values:
        start = np.where(contract == "autocallable", _note_starts(cells), start)
    cause = "is needed to apply the history: give the date on which the trade began"
    cells.refuse(
        np.isnan(start) & ~cells.has("expired") & ~np.isin(contract, _NO_PATH), "start", cause
    )
    for name in "earned", "accrued", "owed":
        cause = "would count twice beside the history: leave it empty"
        cells.refuse(cells.numbers(name) > 0, name, cause)
    return start


def _covered(
    cells: Cells, rows: np.ndarray, starts: np.ndarray, name: str, history: History | None
) -> np.ndarray:
    """Those `rows` of one underlying that the history reaches. A live trade must be among them."""
    live = rows & ~cells.has("expired") & (starts < 0)
    if history is None:
        cells.refuse(live, "underlying", f"{name!r} has no past prices in the history")
        return rows & False
    times, day_at = history.observed.times, history.times.day_at
    is_late = times[0] - starts > _LONGEST_GAP
    cells.refuse(
        live & is_late, "start", f"is before the history, which begins on {day_at(times[0])}"
    )
    # Fixings need no other days, and one that lacks its price is an error.
    watched = live & ~(cells.has("fixings") & ~cells.has("window_starts"))
    watched &= ~cells.has(OF_NOTE + "strike") | is_watched(cells, "always", "daily")
    text = f"began before {history.origin} does, on {day_at(times[0])}, which may hide a touch"
    cells.tell(watched & (times[0] > starts), text)
    longest = np.append(np.full(len(times) - 1, _LONGEST_GAP), _WEEKEND)
    if len(gaps := np.flatnonzero(np.diff(times, append=0) > longest)):
        last = gaps[-1]
        text = f"{history.origin} has a gap after {day_at(times[last])}, which may hide a touch"
        cells.tell(watched & (starts < np.append(times, 0)[last + 1]), text)
    if not history.has_ranges:
        text = f"{history.origin} has no highs and lows, so only closes can touch"
        cells.tell(watched & ~is_watched(cells, "daily"), text)
    return rows & ~is_late


def _on_later_clock(cells: Cells, now: float) -> Cells:
    """With today at `now`, since a contract takes no expiry before time 0."""
    later = copy.copy(cells)
    later.values = {name: x for name, x in cells.values.items() if name not in ("expired", "start")}
    later.now = now
    for name in cells.values.keys() & ("expiry", OF_NOTE + "start"):
        later.values[name] = cells.values[name] + now
    for name in cells.values.keys() & _LISTS:
        later.values[name] = [tuple(x + now for x in times) for times in cells.values[name]]
    return later


class _Recorder:
    """Writes the outcomes of batches into the `cells`, and keeps their `events`."""

    def __init__(self, cells: Cells, now: float) -> None:
        self._cells, self._now, count = cells, now, len(cells.lines)
        self.events: Events = {
            name: np.full(count, "", object) for name in ("touched_on", "ended_on")
        }
        self.events["paid"] = np.zeros(count)

    def _dates(self, times: np.ndarray, history: History) -> list[str]:
        known = self._cells.times
        distinct, indices = np.unique(times - self._now, return_inverse=True)
        days = ["" if np.isnan(x) else history.times.day_at(x, known.days) for x in distinct]
        return [days[index] for index in indices]

    def note(self, rows: np.ndarray, found: Outcome, history: History) -> None:
        cells = self._cells
        paid, touches, ends, missing = (
            np.broadcast_to(x, rows.shape)
            for x in (found.paid, found.touch_time, found.end_time, found.missing_date)
        )
        is_known, is_live = np.isnan(missing), np.isnan(cells.values["expired"][rows])
        for row, day in zip(
            rows[~is_known & is_live],
            self._dates(missing[~is_known & is_live], history),
            strict=True,
        ):
            cells.report(
                row, None, f"has a fixing on {day}, but {history.origin} has no price on that date"
            )
        for name, values in found.terms.items():
            read = cells.texts if name in ("touched", "lost") else cells.numbers
            cells.values[name] = read(name)
            cells.values[name][rows] = np.where(values, "yes", "no") if name == "lost" else values
        own = rows[is_known]
        self.events["touched_on"][own] = self._dates(touches[is_known], history)
        self.events["ended_on"][own] = self._dates(ends[is_known], history)
        self.events["paid"][rows] = np.where(
            is_known, paid * cells.values["quantity"][rows], np.nan
        )
        cells.values["expired"][rows[~np.isnan(ends)]] = 1.0


def _doubt_owner(cells: Cells, rows: np.ndarray, spots: np.ndarray, history: History) -> None:
    close = history.observed.closes[-1]
    text = (
        f"the spot is far from {close:g}, the last close in {history.origin}: is that its history?"
    )
    cells.tell(rows & ((spots > close * _JUMP) | (spots * _JUMP < close)), text)


def apply_history(cells: Cells, spots: np.ndarray) -> Events:
    """A trade that has ended is marked as `expired`."""
    names, starts = cells.texts("underlying"), _starts(cells)
    histories: Mapping[str, History] = read_histories(dict.fromkeys(names.tolist()), cells.options)
    begun = (starts <= 0) & (cells.values["contract"] != "exchange")
    wanted = np.zeros(len(names), bool)
    for name in dict.fromkeys(names[begun].tolist()):
        wanted |= _covered(
            cells, rows := begun & (names == name), starts, name, histories.get(name)
        )
        if name in histories:
            _doubt_owner(cells, rows, spots, histories[name])
            onto_trading_days(cells, rows & wanted & ~cells.bad, histories[name])
    earliest = np.nanmin([starts, cells.values["expiry"], _first_of(cells, "dates")], initial=0)
    now = float(math.ceil(-earliest))
    recorder = _Recorder(cells, now)
    recorder.events["paid"][~wanted & cells.has("expired")] = np.nan

    def trades(values: Values) -> tuple[Contract, History]:
        return contract_from(values), histories[values.get("underlying", "")]

    for rows, (contract, history) in build(
        _on_later_clock(cells, now), trades, rebate_cuts(cells), wanted
    ):
        observed = history.observed._replace(times=history.observed.times + now)
        start = np.squeeze(starts[rows]) + now
        recorder.note(rows, outcome(contract, observed, start=start, now=now), history)
    return recorder.events
