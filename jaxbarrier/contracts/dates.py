"""When two dates are one, and how a date that is settled becomes past."""

from typing import Any

from jaxbarrier._checks import Rule, not_negative

SAME_DATE = 1e-12
"""Years. Dates this close are one date, so that `0.1 * 3` and `0.3` agree."""

JUST_BEFORE = 4 * SAME_DATE
"""Years. A price holds what is due today, so a date that is settled today moves back this far."""


def from_time_zero(field: str, dates: Any, advice: str = "") -> Rule:
    """Dates are not negative, but one that was settled at time 0 lies just before it."""
    return not_negative(field, dates + 2 * JUST_BEFORE, advice)._replace(value=dates)
