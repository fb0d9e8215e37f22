"""Runs one of optax's optimizers on a surface's loss."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from calibration._minimise import first_state
from calibration._surface.descent import Descent, is_minimum

_STEPS_BETWEEN_CHECKS = 50


_Update = Callable[[Array, Array, Array, optax.OptState], tuple[Array, optax.OptState]]
"""From the point, the loss, its gradient and the state, to the step and the next state."""


def _updater(
    optimizer: optax.GradientTransformation,
    point: Array,
    state: optax.OptState,
    loss: Callable[[Array], Array],
) -> _Update:
    """Compiled, unless the optimizer itself calls the `loss`, which takes only concrete numbers."""
    calls: list[Array] = []

    def probe(point: Array) -> Array:
        calls.append(point)
        return point.sum()

    def update(
        loss: Callable[[Array], Array],
        point: Array,
        value: Array,
        grad: Array,
        state: optax.OptState,
    ) -> tuple[Array, optax.OptState]:
        extended = optax.with_extra_args_support(optimizer)
        return extended.update(grad, state, point, value=value, grad=grad, value_fn=loss)

    jax.eval_shape(partial(update, probe), point, point.sum(), point, state)
    return jax.disable_jit()(partial(update, loss)) if calls else jax.jit(partial(update, loss))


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
    update = _updater(optimizer, point, state, loss)
    while True:
        value, gradient = objective.value_and_gradient(np.asarray(point), smoothness)
        if value.loss <= descent.value.loss:
            descent.value = value
        is_last = descent.steps >= most or not np.isfinite(value.loss + gradient.sum())
        is_due = is_last or descent.steps % _STEPS_BETWEEN_CHECKS == 0
        if (converged := is_due and has_converged()) or is_last:
            return converged
        step, state = update(point, jnp.asarray(value.loss), jnp.asarray(gradient), state)
        point, descent.steps = point + step, descent.steps + 1
