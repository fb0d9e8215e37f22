"""The discounted chance that one image of the start reaches a straight barrier in time."""

import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.flat.motion import Motion
from jaxbarrier.formulas.flat.perpetual import decay
from jaxbarrier.formulas.numerics.special import (
    INVERSE_ROOT_TWO_PI,
    exp_where,
    mills,
    passage_integrals,
)

# Below this `nu**2 time / vol**2`, derivatives of the square root `nu` would cancel.
_SMALL_DISCRIMINANT = 0.04
# This many deviations out, the power series nears underflow and its weight overflow.
_REMOTE = 30


class Passage:
    """Passages of `motion`, whose drift is taken relative to the barrier.

    With `d` the distance to the barrier, `mu` the drift towards it, `D = d + detour` an image's
    distance, `s` the deviation and `nu**2 = mu**2 + 2 rate vol**2`, an image is worth

        exp((mu d - nu D) / vol**2) N((nu t - D) / s)
            + exp((mu d + nu D) / vol**2) N(-(nu t + D) / s).

    That is an analytic function of `nu**2`. Where `nu**2` is small or negative, as under negative
    rates, its power series stands in. Verified in tests/pricers/test_accuracy.py.
    """

    def __init__(self, motion: Motion) -> None:
        drift, vol, rate, time = self._motion = motion
        self._scale, self._precision = motion.scale, motion.precision
        discriminant = drift * drift + 2 * rate * vol * vol
        scaled = discriminant * time * self._precision
        self._has_root = scaled > _SMALL_DISCRIMINANT
        self._root = jnp.sqrt(jnp.where(self._has_root, discriminant, 1.0))
        self._growth = jnp.where(self._has_root, 0.0, -scaled / 2)

    def arrival(
        self, side: Array, distance: Array, detour: Array | float, log_weight: Array | float = 0.0
    ) -> Array:
        """`exp(-rate t) s` times the image's density at the barrier, above if `side` is 1."""
        motion = self._motion
        squared = (distance - side * motion.mean) ** 2 + detour * (detour + 2 * distance)
        exponent = log_weight - squared * self._scale**2 / 2 - motion.rate * motion.time
        return INVERSE_ROOT_TWO_PI * jnp.exp(exponent)

    def value(
        self, side: Array, distance: Array, detour: Array | float, log_weight: Array | None = None
    ) -> Array:
        """The image's worth, times `exp(log_weight)`. That factor alone may overflow."""
        drift, vol, rate, time = self._motion
        scale, precision, root, has_root = self._scale, self._precision, self._root, self._has_root
        weight = 0.0 if log_weight is None else log_weight
        toward, reach = side * drift, distance + detour
        arrival = self.arrival(side, distance, detour, weight)
        z = (reach - root * time) * scale
        direction = jnp.where(z >= 0, 1.0, -1.0)
        tails = direction * mills(direction * z, 0) + mills((reach + root * time) * scale, 0)
        perpetual = distance * decay(toward, root, rate, vol) - root * detour * precision
        closed = arrival * tails + exp_where(has_root & (z < 0), perpetual + weight)

        near = ~has_root & (reach * scale < _REMOTE)
        series, _ = passage_integrals(jnp.where(near, reach * scale, 0.0), self._growth, 0)
        series *= exp_where(near, toward * distance * precision + weight)
        if log_weight is not None:  # a remote image still counts if its weight is huge
            far, growth = jnp.where(near, _REMOTE, reach * scale), self._growth
            expansion = 2 * mills(far, 0) - 2 * growth * mills(far, 2) + 8 * growth**2 / far**5
            series = jnp.where(near, series, arrival * expansion)
        return jnp.where(has_root, closed, series)
