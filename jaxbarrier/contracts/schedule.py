"""Barriers that are live only at times."""

from collections.abc import Iterator
from typing import Any, Literal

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
from jaxbarrier.contracts.barrier import SIDES, Rebate, Side, check_sides, given_sides, level_rules
from jaxbarrier.contracts.european import Contract, expiry_rules
from jaxbarrier.contracts.payoffs import Payoff
from jaxbarrier.contracts.terms import Terms

SAME_DATE = 1e-12
"""Years. Dates this close are one date, so that `0.1 * 3` and `0.3` agree."""

SHORTEST_GAP = 100 * SAME_DATE
"""Years. The least length of a window, and the least time between two fixings."""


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
    _numbers = ("expiry",)
    _choices = ("knock", "touched")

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

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)
        expiry = fields.expiry[..., None]
        for part, field in ("windows", "ends"), ("fixings", "times"):
            if getattr(fields, part) is not None:
                dates = on_host(getattr(getattr(fields, part), field))
                holds = dates <= expiry + SAME_DATE
                yield Rule(f"{part}.{field}", dates, holds, "must not be after expiry", expiry)
