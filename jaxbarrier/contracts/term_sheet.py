"""An autocallable from the words of its term sheet."""

from typing import Any, Literal

import numpy as np

from jaxbarrier._checks import InputError, Numbers, Rule, as_numbers, enforce, on_host, positive
from jaxbarrier.contracts.autocallable import Autocallable, Watch

TRADING_DAYS = 252
_OWNER = "from_term_sheet"
_LEAST_PERCENT = 3.0  # a level below it was meant as a share
_SLACK = 1e-9  # years, or periods


def _count_of_dates(maturity: float, frequency: float) -> int:
    enforce(_OWNER, [positive("maturity", maturity), positive("frequency", frequency)])
    count = round(periods := maturity * frequency)
    if abs(periods - count) > _SLACK or not count:
        problem = f"is {maturity!r}, which is {periods:g} periods at a frequency of {frequency:g}"
        raise InputError(_OWNER, "maturity", f"{problem}: make that whole, or use Autocallable")
    return count


def _in_percent(name: str, given: Numbers) -> Any:
    level = on_host(as_numbers(_OWNER, name, given))
    holds = (level <= 0) | (level >= _LEAST_PERCENT)
    enforce(_OWNER, [Rule(name, level, holds, "must be in percent of initial: 70 for 70%")])
    return level


def _call_levels(upper: Any, step_down: Any, count: int, idle: int) -> Any:
    """In percent, for `count` dates of which the first are `idle`. A list may leave those out."""
    order = np.maximum(np.arange(count) - idle, 0)
    if np.shape(upper)[-1:] == (count - idle,):
        upper = upper[..., order]
    elif np.shape(upper)[-1:] not in ((), (1,), (count,)):
        problem = f"has {upper.shape[-1]} entries, but there are {count} dates, {idle} with no call"
        raise InputError(_OWNER, "upper", f"{problem}: give one number, or one for each")
    return upper - step_down * order + np.where(np.arange(count) < idle, np.inf, 0.0)


def from_term_sheet(
    *,
    initial: Numbers,
    maturity: float,
    frequency: float = 4,
    no_call: float = 0,
    upper: Numbers = 100,
    step_down: Numbers = 0,
    coupon: Numbers = 0,
    coupon_level: Numbers = 0,
    lower: Numbers | None = None,
    strike: Numbers = 100,
    watched: Watch | Literal["daily"] | Numbers = "expiry",
    start: float = 0,
    **terms: Any,
) -> Autocallable:
    """An `Autocallable` with `frequency` dates a year, for `maturity` years from its `start`.

    Levels are in percent of the `initial` price. The first call is `no_call` years on, and each
    later one is `step_down` points lower. `coupon` is a year's, as a fraction. `"daily"` is 252
    evenly spaced dates a year. Other `terms` go to `Autocallable` as they stand.

    >>> note = from_term_sheet(initial=50, maturity=1, no_call=0.5, step_down=5, coupon=0.08)
    >>> print(note.dates, note.upper, note.coupon)
    [0.25 0.5  0.75 1.  ] [ inf 50.  47.5 45. ] 0.02
    """
    count = _count_of_dates(maturity, frequency)
    ages, initial = np.arange(1, count + 1) / frequency, as_numbers(_OWNER, "initial", initial)
    no_call_rule = Rule("no_call", no_call, 0 <= no_call <= maturity, "must be years, to maturity")
    yearly = on_host(as_numbers(_OWNER, "coupon", coupon))
    coupon_rule = Rule("coupon", yearly, abs(yearly) < 1, "must be a fraction a year: 0.08 for 8%")
    enforce(_OWNER, [positive("initial", on_host(initial)), no_call_rule, coupon_rule])
    if isinstance(watched, str) and watched == "daily":
        days = max(round(maturity * TRADING_DAYS), 1)
        watched = start + ages[-1] * np.arange(1, days + 1) / days
    steps, idle = as_numbers(_OWNER, "step_down", step_down), int(np.sum(ages < no_call - _SLACK))
    calls = _call_levels(_in_percent("upper", upper), steps, count, idle)
    by_date = initial[..., None] if np.ndim(initial) else initial
    return Autocallable(
        start + ages,
        strike=initial * (_in_percent("strike", strike) / 100),
        upper=by_date * (calls / 100),
        coupon=yearly / frequency,
        coupon_level=by_date * (_in_percent("coupon_level", coupon_level) / 100),
        lower=None if lower is None else initial * (_in_percent("lower", lower) / 100),
        watched=watched,
        start=start,
        **terms,
    )
