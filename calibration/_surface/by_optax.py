"""Runs one of optax's optimizers on a surface's loss."""

import jax.numpy as jnp
import numpy as np
import optax

from calibration._minimise import first_state, modelled_move
from calibration._surface.descent import Descent, is_minimum

_STEPS_BETWEEN_CHECKS = 50
_STALE, _LONGEST = 0.2, 1.0  # moves in the logarithm of volatility


def _has_converged(descent: Descent) -> bool:
    descent.linearise()
    gradient = descent.linear.gradient(descent.value)
    return is_minimum(descent.value, gradient, -descent.inverse(gradient), descent.objective.unit)


def finish_by_optax(descent: Descent, optimizer: optax.GradientTransformation, most: int) -> bool:
    """Whether it reaches a minimum. `descent` is left at the best point that was seen."""
    point = descent.value.point
    state = first_state(optimizer, jnp.asarray(point))
    while True:
        value, gradient = descent.objective.value_and_gradient(point, descent.smoothness)
        if value.loss <= descent.value.loss:
            descent.value = value
        is_last = descent.steps >= most or not np.isfinite(value.loss + gradient.sum())
        is_stale = abs(descent.value.point - descent.linear.point).max() > _STALE
        is_due = is_last or is_stale or descent.steps % _STEPS_BETWEEN_CHECKS == 0
        if (converged := is_due and _has_converged(descent)) or is_last:
            return converged
        hessian = descent.inverse.matrix
        step, state = modelled_move(optimizer, state, value.point, value.loss, gradient, hessian)
        move = np.asarray(step)
        point, descent.steps = point + move / max(abs(move).max() / _LONGEST, 1), descent.steps + 1
