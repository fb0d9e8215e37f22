"""Barriers that are live only at times."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Literal

import numpy as np
from jax import Array

from jaxbarrier._checks import (
    InputError,
    Numbers,
    Rule,
    choose,
    finite,
    increasing,
    on_host,
    previous,
)
from jaxbarrier._terms import Names, Terms, unchecked
from jaxbarrier.contracts.barrier import (
    GeneralRebate,
    Rebate,
    both_sides,
    check_sides,
    given_sides,
    level_rules,
)
from jaxbarrier.contracts.base import (
    FEWEST_DATES,
    SIDES,
    SWITCHED_OFF,
    Contract,
    also_by_trade,
    expiry_rules,
)
from jaxbarrier.contracts.choices import Flag, as_number, is_chosen
from jaxbarrier.contracts.dates import SAME_DATE as SAME_DATE
from jaxbarrier.contracts.knocks import knocked
from jaxbarrier.contracts.path import Lived, Path, Touch
from jaxbarrier.contracts.payoffs import Cash, Payoff
from jaxbarrier.contracts.slips import warn_of_idle_rebate
from jaxbarrier.contracts.stretches import Side, Stretches
from jaxbarrier.markets.market import Market
from jaxbarrier.runtime.padding import long_past, padded_size, with_filler_first

SHORTEST_GAP = 100 * SAME_DATE
"""Years. The least length of a window, and the least time between two fixings."""

_FEWEST_WINDOWS = 4


def for_real_dates(rules: Iterable[Rule], count: Array) -> Iterator[Rule]:
    """The `rules` of one trade whose `dates` after the first `count` are padding."""
    for rule in rules:
        if rule.field == "dates":
            rule = rule._replace(holds=rule.holds | (np.arange(len(rule.value)) >= count))
        yield rule


class Windows(Terms):
    """Periods of continuous monitoring, in order, from `starts` to `ends` inclusive.

    A level is one number or one per window, on the last axis; `0` and `inf` switch a side off.
    It moves linearly in log-price to its `_end` value, if that is given.
    """

    starts: Array
    ends: Array
    lower: Array | None
    upper: Array | None
    lower_end: Array | None
    upper_end: Array | None
    _numbers = ("starts", "ends")
    _optional_numbers = ("lower", "upper", "lower_end", "upper_end")
    _dated = _numbers + _optional_numbers

    def __init__(
        self,
        starts: Numbers,
        ends: Numbers,
        *,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        lower_end: Numbers | None = None,
        upper_end: Numbers | None = None,
    ) -> None:
        levels = {"lower": lower, "upper": upper, "lower_end": lower_end, "upper_end": upper_end}
        for side in SIDES:
            if levels[side] is None and levels[f"{side}_end"] is not None:
                raise InputError("Windows", f"{side}_end", f"is given without {side}: give both")
        check_sides("Windows", given_sides(lower, upper))
        self._fill(starts=starts, ends=ends, **levels)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("starts", fields.starts)
        yield finite("ends", fields.ends)
        starts, ends = fields.starts, fields.ends + 0 * fields.starts
        yield increasing("starts", starts)
        yield Rule(
            "ends", ends, ends > starts + SHORTEST_GAP, "must be later than its start", starts
        )
        before = previous(ends, -np.inf)
        demand = "windows must not overlap: it must not precede the end of the one before"
        yield Rule("starts", starts, starts >= before - SAME_DATE, demand, before)
        yield from level_rules(fields.lower, fields.upper)
        finals = []
        for side, off in zip(SIDES, (0, np.inf), strict=True):
            first, final = getattr(fields, side), getattr(fields, f"{side}_end")
            finals.append(first if final is None else final)
            if final is not None:
                demand = f"must be {off} exactly where {side} is, to switch that side off"
                yield Rule(f"{side}_end", final, (final == off) == (first == off), demand)
        yield from level_rules(finals[0], finals[1], "_end")

    @property
    def _has_ends(self) -> bool:
        return self.lower_end is not None or self.upper_end is not None

    def _line(self, side: Side) -> tuple[Array, Array]:
        """The levels of that `side` at the starts and at the ends."""
        first, last = both_sides(self.lower, self.upper)[side], getattr(self, f"{side}_end")
        return first, first if last is None else last

    def _stretches(self) -> Iterator[Stretches]:
        for side in given_sides(self.lower, self.upper):
            yield Stretches.of(side, self.starts, self.ends, *self._line(side))

    def _general(self) -> "Windows":
        """With every level given, after idle windows that closed long ago."""
        count = self.starts.shape[-1]
        size = padded_size(count, _FEWEST_WINDOWS)
        idle = long_past(self.starts, size - count)
        fields = {
            "starts": with_filler_first(self.starts, idle, count, size),
            "ends": with_filler_first(self.ends, idle + 0.5, count, size),
        }
        for side in SIDES:
            for name, level in zip((side, f"{side}_end"), self._line(side), strict=True):
                fields[name] = with_filler_first(level, SWITCHED_OFF[side], count, size)
        return unchecked(Windows, **fields)


class Fixings(Terms):
    """Levels that are looked at on `times` only. Inside a window they are "icicles".

    A level is one number or one per date, on the last axis; `0` and `inf` switch a side off.
    """

    times: Array
    lower: Array | None
    upper: Array | None
    _numbers = ("times",)
    _optional_numbers = ("lower", "upper")
    _dated = _numbers + _optional_numbers

    def __init__(
        self, times: Numbers, *, lower: Numbers | None = None, upper: Numbers | None = None
    ) -> None:
        check_sides("Fixings", given_sides(lower, upper))
        self._fill(times=times, lower=lower, upper=upper)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("times", fields.times)
        yield increasing("times", fields.times, SHORTEST_GAP)
        yield from level_rules(fields.lower, fields.upper)

    def _stretches(self) -> Iterator[Stretches]:
        for side in given_sides(self.lower, self.upper):
            level = getattr(self, side)
            yield Stretches.of(side, self.times, self.times, level, level)

    def _general(self, fewest: int) -> "Fixings":
        """With both sides given, after idle fixings of long ago."""
        count = self.times.shape[-1]
        size = padded_size(count, fewest)
        times = with_filler_first(self.times, long_past(self.times, size - count), count, size)
        levels = {
            side: with_filler_first(level, SWITCHED_OFF[side], count, size)
            for side, level in both_sides(self.lower, self.upper).items()
        }
        return unchecked(Fixings, times=times, **levels)


_NO_FIXINGS = Fixings(long_past(0.0, 1), lower=0)


@also_by_trade
class ScheduledBarrier(Contract):
    """A `Barrier` whose levels are live only in `windows`, on `fixings`, or both.

    A window that opens with the price outside is touched at once.

    >>> import jaxbarrier as jb
    >>> quarterly = jb.Fixings([0.25, 0.5, 0.75, 1], lower=90)
    >>> option = jb.ScheduledBarrier(jb.Call(100), 1, fixings=quarterly)
    """

    payoff: Payoff
    expiry: Array
    windows: Windows | None
    fixings: Fixings | None
    knock: Literal["out", "in"]
    rebate: Rebate | None
    touched: Side | None
    _parts = ("payoff", "windows", "fixings", "rebate")
    _numbers: ClassVar[Names] = ("expiry",)
    _choices: ClassVar[Names] = ("knock", "touched")

    def __init__(
        self,
        payoff: Payoff,
        expiry: Numbers,
        *,
        windows: Windows | None = None,
        fixings: Fixings | None = None,
        knock: Literal["out", "in"] = "out",
        rebate: Rebate | None = None,
        touched: Side | None = None,
    ) -> None:
        self._require("payoff", payoff, Payoff, "Call(100)")
        parts: dict[str, Any] = {"windows": windows, "fixings": fixings, "rebate": rebate}
        for name, kind, example in (
            ("windows", Windows, "Windows([0], [0.5], lower=90)"),
            ("fixings", Fixings, "Fixings([0.5, 1], lower=90)"),
            ("rebate", Rebate, "Rebate(lower=2)"),
        ):
            if parts[name] is not None:
                self._require(name, parts[name], kind, example)
        if windows is None and fixings is None:
            raise InputError(
                "ScheduledBarrier", "windows", "and fixings are both missing: give one"
            )
        sides = [
            s for s in SIDES for part in (windows, fixings) if getattr(part, s, None) is not None
        ]
        check_sides("ScheduledBarrier", sides, touched)
        choose("ScheduledBarrier", "knock", knock, ("out", "in"))
        self._fill(payoff=payoff, expiry=expiry, **parts, knock=knock, touched=touched)
        for side in SIDES if rebate is not None else ():
            levels = (getattr(part, side, None) for part in (windows, fixings))
            warn_of_idle_rebate("ScheduledBarrier", side, getattr(rebate, side), levels)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)
        expiry = fields.expiry[..., None]
        for part, field in ("windows", "ends"), ("fixings", "times"):
            if getattr(fields, part) is not None:
                dates = on_host(getattr(getattr(fields, part), field))
                holds = dates <= expiry + SAME_DATE
                yield Rule(f"{part}.{field}", dates, holds, "must not be after expiry", expiry)

    @property
    def _holds_code(self) -> bool:
        return self.payoff._holds_code

    @property
    def _awaits_touch(self) -> Flag:
        return is_chosen(self.touched, None)

    def _through(self, path: Path) -> Lived:
        return knocked(self, Touch.first(self._stretches(), path), self._settlement(path))

    def _payment_dates(self) -> np.ndarray:
        return np.asarray(self.expiry)[..., None]

    def _stretches(self) -> Iterator[Stretches]:
        for part in self.windows, self.fixings:
            if part is not None:
                yield from part._stretches()

    def _no_touch(self, market: Market) -> "ScheduledBarrier":
        return self.replace(payoff=Cash(), knock="out", rebate=None)

    def _general(self, market: Market) -> "GeneralScheduledBarrier":
        # Beside windows, fixings are few or none. One that is switched off stands for none.
        fixings = self.fixings or _NO_FIXINGS
        fewest = FEWEST_DATES if self.windows is None else _FEWEST_WINDOWS
        is_costly = self.windows is not None or fixings.times.shape[-1] > FEWEST_DATES
        return unchecked(
            GeneralScheduledBarrier,
            payoff=self.payoff._general(),
            expiry=self.expiry,
            windows=None if self.windows is None else self.windows._general(),
            fixings=fixings._general(fewest),
            knock=as_number(self.knock),
            rebate=GeneralRebate.of(self.rebate, is_costly=is_costly),
            touched=as_number(self.touched),
        )


class GeneralScheduledBarrier(ScheduledBarrier):
    """Windows cost far more than fixings, so a trade that has none gets none."""

    _numbers = ("expiry", "knock", "touched")
    _choices = ()
    _is_general = True
