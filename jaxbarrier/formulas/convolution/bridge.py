"""A driftless motion between two straight lines, over one step (Lee, Ha and Lee's single period).

`a` and `c` are the distances to the lower and the upper line at the start, `b` and `d` those at the
end, `w0 = a + c` and `w1 = b + d` the widths, and `v` the variance. A side that is switched off is
`FAR` away. Verified against the flat barriers and a Monte Carlo in tests/pricers/test_schedules.py.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.flat.motion import Motion
from jaxbarrier.formulas.flat.passage import Passage
from jaxbarrier.formulas.flat.series import MODES, SWITCH
from jaxbarrier.formulas.numerics.special import fading, sin_cos_pi

# By `v / (w0 w1) = 7` all but 1e-15 of the paths have touched. Until then 22 images suffice.
_EXHAUSTED = 7.0
_IMAGES = np.arange(-11.0, 11.0)


def stay_on_one_side(a: Array, b: Array, variance: Array) -> Array:
    """The chance that a Brownian bridge does not touch one line: `1 - exp(-2 a b / v)`."""
    return 1 - fading(a * (2 / variance) * b)


def stay_between(
    a: Array, c: Array, b: Array, d: Array, w0: Array, w1: Array, variance: Array, apart: Array
) -> Array:
    """The chance that a Brownian bridge touches neither line: the sum over all integers `k` of

        exp(-2 k (k w0 w1 + w0 b - w1 a) / v) - exp(-2 (k w0 + a) (k w1 + b) / v).

    It equals that for a flat corridor of width 1 at `tau = v / (w0 w1)`, from `a / w0` to `b / w1`.
    So the flat term counts hold, and for large `tau` the Fourier series takes over.
    If the lines are `apart`, no path that matters touches both.
    """
    tau = variance / (w0 * w1)

    def separately() -> Array:
        return stay_on_one_side(a, b, variance) + stay_on_one_side(c, d, variance) - 1

    def images() -> Array:
        once = a * b, c * d
        twice = w0 * b + w1 * c, w0 * d + w1 * a
        thrice = (w0 + a) * (w1 + b), (w0 + c) * (w1 + d)
        terms = [fading(product * (2 / variance)) for product in (*once, *twice, *thrice)]
        return 1 - terms[0] - terms[1] + terms[2] + terms[3] - terms[4] - terms[5]

    def fourier() -> Array:
        start, end, wide = a / w0, b / w1, jnp.maximum(tau, SWITCH / 2)
        k = np.arange(1.0, MODES + 1).reshape(-1, *[1] * start.ndim)
        modes = jnp.exp(-((k * math.pi) ** 2) * wide / 2) * sin_cos_pi(k * start[None])[0]
        sine, cosine = sin_cos_pi(end)
        last, before = modes[-1], jnp.zeros_like(start)
        for index in reversed(range(MODES - 1)):  # Clenshaw's recurrence for a sum of sines
            last, before = modes[index] + 2 * cosine * last - before, last
        gap = jnp.minimum((start - end) ** 2, 2.0)
        return 2 * jnp.sqrt(2 * math.pi * wide) * jnp.exp(gap / (2 * wide)) * last * sine

    return lax.switch(jnp.where(apart, 0, 1 + (tau > SWITCH)), [separately, images, fourier])


def touch_one_line(motion: Motion, distance: Array) -> Array:
    """The value of 1 paid on touching a line, which `motion.drift` approaches."""
    motion = Motion(*(jnp.broadcast_to(number, distance.shape) for number in motion))
    return Passage(motion).value(jnp.ones(()), distance, 0.0)


def touch_first(motion: Motion, distance: Array, behind: Array, w0: Array, w1: Array) -> Array:
    """The value of 1 paid on touching a line before the other one, which is `behind` the start.

    The hitting density is that of flat barriers, with the image at `D = distance + 2 k w0` weighted
    by `exp(-2 k (k w0 + distance) (w1 - w0) / v)`.
    """
    variance, k = motion.variance, _IMAGES[:, None]
    exhausted = variance > _EXHAUSTED * w0 * w1
    room = jnp.where(exhausted, variance - _EXHAUSTED * w0 * (w1 - w0), 1.0)
    motion = motion._replace(
        time=motion.time * jnp.where(exhausted, _EXHAUSTED * w0 * w0 / room, 1)
    )
    distance, behind = distance[None, :], behind[None, :]
    half_detour = jnp.where(k >= 0, k * w0, behind - (k + 1) * w0)
    across = jnp.where(k >= 0, k * w0 + distance, half_detour)
    log_weight = -2 * abs(k) * across * (w1 - w0) / variance
    motion = Motion(*(jnp.broadcast_to(number, half_detour.shape) for number in motion))
    values = Passage(motion).value(jnp.ones(()), distance, 2 * half_detour, log_weight)
    return jnp.where(_IMAGES >= 0, 1.0, -1.0) @ values
