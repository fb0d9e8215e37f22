"""Chooses how much roughness weighs, by going down a ladder of powers of 10.

The rungs are far apart so that a small move of the quotes leaves the choice alone.
"""

from typing import NamedTuple

import numpy as np

from calibration._surface.arbitrage import arbitrage_among
from calibration._surface.descent import Descent
from calibration._surface.objective import Objective
from calibration._surface.options import is_option

_TOP, _STIFF, _BOTTOM = -3, -5, -9  # the powers, for quotes whose errors are in volatility
_SETTLED, _STEPS_ON_A_RUNG = 0.05, 4
_STEPS_TO_MEET = 20
_ANCHORS = 1e-3, 1e-5, 1e-7, 1e-9
_SPARSE, _MOST_SPARSE = 5, 100  # quotes in a row, and in all
_CLEAN = 5e-4  # scatter, in volatility
_UNMET, _OUTLIER = 15e-4, 25e-4  # misses, likewise
_EXACT = 0.01  # scatter, in half spreads
_INSIDE = 0.99  # the share of the quotes that is within bid and ask


def _rung(objective: Objective, power: int) -> float:
    return float(f"{objective.unit * 10.0**power:.0e}")


class _Forecast(NamedTuple):
    """The `squared_errors` at some smoothness, and -2 times the logarithm of its evidence."""

    squared_errors: float
    surprise: float


def _forecast(descent: Descent, smoothness: float) -> _Forecast:
    """As if the errors were linear in the point."""
    objective, linear = descent.objective, descent.linear
    value, inverse = objective.reweighed(descent.value, smoothness), linear.inverse(smoothness)
    step = -inverse(linear.gradient(value))
    errors = value.errors + linear.jacobian @ step
    loss = (
        errors @ errors + smoothness * objective.roughness.value_and_product(value.point + step)[0]
    )
    misfit = (np.count_nonzero(objective.scales) - 1) * np.log(loss + 1e-300)
    freedom = inverse.log_determinant - (len(step) - 1) * np.log(smoothness)
    return _Forecast(errors @ errors, misfit + freedom)


def _share_left(descent: Descent) -> float:
    """Of the squared errors, on the next rung down."""
    errors = descent.value.errors
    return _forecast(descent, descent.smoothness / 10).squared_errors / (errors @ errors)


def _has_better_rung(descent: Descent) -> bool:
    """A stiff surface takes a fine smile for noise, so the evidence may peak again further down."""
    rungs = (_rung(descent.objective, power) for power in range(_TOP, _BOTTOM - 1, -1))
    here, *below = (_forecast(descent, x).surprise for x in rungs if x <= descent.smoothness)
    return min(below) < here


def _rungs_to_go(descent: Descent) -> int:
    """Noisy quotes go down while the evidence rises. Clean ones go on while they can be met.

    With `n` quotes, of which the fit uses up `g` degrees of freedom, the evidence rises while
    `penalty / (g - 1) > squared errors / (n - g)` (MacKay, 1992).
    """
    objective, value = descent.objective, descent.value
    counts = objective.scales > 0
    errors, count = abs(value.errors[counts]), np.count_nonzero(counts)
    used = descent.linear.degrees_of_freedom(descent.inverse)
    to_scatter = 1.48 / np.sqrt(max(1 - used / count, 1e-6))  # from the median error
    scatter, misses = to_scatter * np.median(errors), errors / np.sqrt(objective.unit)
    is_inside = objective.has_spreads and np.mean(errors <= objective.roots[counts]) >= _INSIDE
    if is_inside and scatter > _EXACT * np.median(objective.roots[counts]):
        return int(_share_left(descent) < 0.5)
    if scatter < _CLEAN * np.sqrt(objective.unit):
        if misses.max() < _OUTLIER:
            return 1 if objective.has_spreads and not is_inside else 2
        if _share_left(descent) < 0.75:
            return 1
    penalty = descent.smoothness * objective.roughness.value_and_product(value.point)[0]
    excess = penalty * (count - used) / max((used - 1) * float(errors @ errors), 1e-300)
    return 2 if excess > 10 else int(excess > 1 or _has_better_rung(descent))


def top_rung(objective: Objective) -> float:
    return _rung(objective, _TOP)


def stiff_rung(objective: Objective) -> float:
    """One that follows a smile, but not a single quote."""
    return _rung(objective, _STIFF)


def _misses_by(descent: Descent, vol: float) -> bool:
    """Whether any quote is missed by more than that."""
    return bool(np.any(abs(descent.value.errors) > vol * descent.objective.scales))


def _has_arbitrage(objective: Objective) -> bool:
    return any(arbitrage_among(objective.batches, objective.market, np.ones(objective.count)))


def may_chase_a_wrong_quote(descent: Descent) -> bool:
    """Whether it is tight enough to bend to one quote, and yet misses some."""
    objective = descent.objective
    is_tight = descent.smoothness < stiff_rung(objective) and not objective.has_spreads
    return is_tight and _misses_by(descent, _UNMET)


def follows_a_clean_smile(descent: Descent) -> bool:
    """Whether it is on the bottom rung, with over a few quotes an expiry and no arbitrage."""
    objective = descent.objective
    return bool(
        np.isclose(descent.smoothness, _rung(objective, _BOTTOM), atol=0)
        and np.count_nonzero(objective.scales) > _SPARSE * len(objective.market.vol.times)
        and not _has_arbitrage(objective)
    )


def _is_sparse_and_sound(objective: Objective, *, are_pillars: bool) -> bool:
    """A few quotes an expiry cannot tell noise from shape, so they are met unless they conflict.

    So are the pillars of a currency smile, however many its tenors.
    """
    most = _SPARSE * len(objective.market.vol.times)
    most = most if are_pillars else min(most, _MOST_SPARSE)
    if objective.has_spreads or np.count_nonzero(objective.scales) > most:
        return False
    return not _has_arbitrage(objective)


def _conflict(descent: Descent) -> bool:
    """Whether other quotes are at odds with the rest. No bound tells that, but only a tight fit."""
    if all(is_option(quotes) for _, quotes in descent.objective.batches):
        return False
    descent.approach(_SETTLED, _STEPS_TO_MEET)
    return _misses_by(descent, _CLEAN)


def descend_to_choice(descent: Descent, *, are_pillars: bool = False) -> None:
    """From the top rung, to the one that suits the quotes."""
    if _is_sparse_and_sound(descent.objective, are_pillars=are_pillars):
        start = descent.value
        descend_to(descent, _rung(descent.objective, _BOTTOM))
        if not _conflict(descent):
            return
        descent.value = start
        descent.linearise()
        descent.reweigh(top_rung(descent.objective))
    power = _TOP
    while True:
        descent.approach(_SETTLED, _STEPS_ON_A_RUNG)
        if power == _BOTTOM or not (rungs := _rungs_to_go(descent)):
            return
        power = max(power - rungs, _BOTTOM)
        descent.reweigh(_rung(descent.objective, power))


def descend_to(descent: Descent, smoothness: float) -> None:
    """By stages, since a smoother fit is a safe start for a tighter one."""
    while descent.smoothness > smoothness:
        descent.approach(_SETTLED, _STEPS_ON_A_RUNG)
        lower = descent.smoothness / 100
        is_last = lower < max(smoothness, _rung(descent.objective, _BOTTOM))
        descent.reweigh(smoothness if is_last else lower)
    descent.approach(_SETTLED, _STEPS_ON_A_RUNG)


def loosen_anchor(descent: Descent) -> None:
    """By stages, so that values on which the quotes barely depend stay near their start."""
    objective = descent.objective
    for anchor in (*_ANCHORS, objective.anchor):
        objective.anchor = anchor
        descent.reweigh(descent.smoothness)
        descent.approach(_SETTLED, _STEPS_ON_A_RUNG)
