"""Runs one of optax's optimizers on a surface's loss."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from calibration._minimise import first_state
from calibration._surface.descent import Descent, is_minimum
from calibration._surface.objective import Value

_STEPS_BETWEEN_CHECKS = 50
_STALE, _LONGEST = 0.2, 1.0  # moves in the logarithm of volatility


@partial(jax.jit, static_argnums=0)
def _step(
    optimizer: optax.GradientTransformation,
    state: optax.OptState,
    value: Value,
    gradient: Array,
    hessian: Array,
) -> tuple[Array, optax.OptState]:
    """The loss is steered from the host, so a line search is given its quadratic model."""

    def model(point: Array) -> Array:
        move = point - value.point
        return value.loss + gradient @ move + move @ hessian @ move / 2

    known = {"value": value.loss, "grad": gradient, "value_fn": model}
    return optax.with_extra_args_support(optimizer).update(gradient, state, value.point, **known)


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
        step, state = _step(optimizer, state, value, gradient, descent.inverse.matrix)
        move = np.asarray(step)
        point, descent.steps = point + move / max(abs(move).max() / _LONGEST, 1), descent.steps + 1
