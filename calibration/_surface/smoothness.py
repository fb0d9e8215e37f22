"""Chooses how much roughness weighs, by going down a ladder of powers of 10.

The rungs are far apart so that a small move of the quotes leaves the choice alone.
"""

import numpy as np

from calibration._surface.descent import Descent

_TOP, _BOTTOM = -3, -9  # the powers, for quotes whose errors are in volatility
_SETTLED, _STEPS_ON_A_RUNG = 0.05, 4
_CLEAN = 5e-4  # scatter, in volatility
_OUTLIER = 25e-4  # a miss, likewise
_EXACT = 0.01  # scatter, in half spreads
_INSIDE = 0.99  # the share of the quotes that is within bid and ask


def _rung(descent: Descent, power: int) -> float:
    return float(f"{descent.objective.unit * 10.0**power:.0e}")


def _share_left(descent: Descent) -> float:
    """Of the squared errors, on the next rung down."""
    smoothness, linear = descent.smoothness / 10, descent.linear
    value = descent.objective.reweighed(descent.value, smoothness)
    errors = value.errors - linear.jacobian @ linear.inverse(smoothness)(linear.gradient(value))
    return errors @ errors / (value.errors @ value.errors)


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
    excess = penalty * (count - used) / max((used - 1) * (errors @ errors), 1e-300)
    return int(excess > 1) + int(excess > 10)


def top_rung(unit: float) -> float:
    return float(f"{unit * 10.0**_TOP:.0e}")


def descend_to_choice(descent: Descent) -> None:
    """From the top rung, to the one that suits the quotes."""
    power = _TOP
    while power > _BOTTOM:
        descent.approach(_SETTLED, _STEPS_ON_A_RUNG)
        if not (rungs := _rungs_to_go(descent)):
            return
        power = max(power - rungs, _BOTTOM)
        descent.reweigh(_rung(descent, power))


def descend_to(descent: Descent, smoothness: float) -> None:
    """By stages, since a smoother fit is a safe start for a tighter one."""
    while descent.smoothness > smoothness:
        descent.approach(_SETTLED, _STEPS_ON_A_RUNG)
        lower = descent.smoothness / 100
        descent.reweigh(smoothness if lower < _rung(descent, _BOTTOM) else max(lower, smoothness))
