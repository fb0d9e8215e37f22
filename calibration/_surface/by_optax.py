"""Runs one of optax's optimizers on a surface's loss."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from calibration._minimise import first_state
from calibration._surface.descent import Descent, is_minimum

_STEPS_BETWEEN_CHECKS = 50


def finish_by_optax(descent: Descent, optimizer: optax.GradientTransformation, most: int) -> bool:
    """Whether it reaches a minimum. `descent` is left at the best point that was seen."""
    objective, smoothness = descent.objective, descent.smoothness

    @jax.custom_jvp
    def loss(point: Array) -> Array:
        return jnp.asarray(objective.value(np.asarray(point), smoothness).loss)

    @loss.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = objective.value_and_gradient(np.asarray(primals[0]), smoothness)
        return jnp.asarray(value.loss), jnp.asarray(gradient) @ tangents[0]

    def has_converged() -> bool:
        descent.linearise()
        gradient = descent.linear.gradient(descent.value)
        return is_minimum(descent.value, gradient, -descent.inverse(gradient), objective.unit)

    point = jnp.asarray(descent.value.point)
    state = first_state(optimizer, point)
    update = optax.with_extra_args_support(optimizer).update
    while True:
        value, gradient = objective.value_and_gradient(np.asarray(point), smoothness)
        if value.loss <= descent.value.loss:
            descent.value = value
        is_last = descent.steps >= most or not np.isfinite(value.loss + gradient.sum())
        is_due = is_last or descent.steps % _STEPS_BETWEEN_CHECKS == 0
        if (converged := is_due and has_converged()) or is_last:
            return converged
        slope = jnp.asarray(gradient)
        with jax.disable_jit():  # a line search calls the loss, which takes concrete numbers
            step, state = update(
                slope, state, point, value=jnp.asarray(value.loss), grad=slope, value_fn=loss
            )
        point, descent.steps = point + step, descent.steps + 1
