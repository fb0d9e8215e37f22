"""The path of the Fourier integral for one level `k` of the log-price.

The integrand is `exp(g(z))` times simple poles, where `g(z) = log E exp(z X) - z k`. Its other
singularities all lie on the real axis, beyond the powers whose moments are finite. The path is

    z(y) = centre + scale sin(angle + i y),

a hyperbola along which the integrand falls doubly exponentially: the sinh-acceleration of
Boyarchenko and Levendorskii. The trapezoidal rule in `y` errs by `exp(-2 pi opening / step)` times
the integrand's size on the hyperbolas whose angles differ by up to `opening`. So these must all

- cross the real axis in the valley around the least `g`, which makes the error a relative one;
- leave in directions in which `g` falls, both where it is still a parabola and far out.

The integral does not depend on its path, so nothing here is differentiated.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas.heston.characteristic import Law, log_moment, real_log_moment
from jaxbarrier.formulas.numerics.complex_pairs import Complex
from jaxbarrier.formulas.numerics.special import sin_cos_pi

NODES = 8
"""Those of one run. A path takes as many runs as it needs."""
MOST_RUNS = 64

_DEPTH = 3.0  # how far `g` rises from the valley's floor to its banks
_DECAY = 31.0  # 2 pi opening / step
_MARGIN = 0.9  # the share of the sound directions that is relied on
_FADED = -24.0
_UNDERFLOW = -650.0
_FARTHEST = 40.0  # the logarithm of the largest power that is tried
_FLOOR_HALVINGS, _BANK_HALVINGS = 14, 8


class Path(NamedTuple):
    """The nodes are at `y = step / 2, 3 step / 2, ...`, for so many `runs`; and at their mirrors.

    It has no runs if the integral underflows. Unless it `is_resolved`, they do not suffice.
    """

    centre: Array
    scale: Array
    angle: Array
    opening: Array
    runs: Array
    is_resolved: Array

    @property
    def step(self) -> Array:
        return self.opening * (2 * math.pi / _DECAY)

    def at(self, y: Array) -> tuple[Complex, Complex]:
        """`z`, and `dz / (i dy)`."""
        sine, cosine = (self.scale * x for x in sin_cos_pi(self.angle * (1 / math.pi)))
        rising, falling = jnp.exp(y) / 2, jnp.exp(-y) / 2
        cosh, sinh = rising + falling, rising - falling
        return Complex(self.centre + sine * cosh, cosine * sinh), Complex(
            cosine * cosh, -sine * sinh
        )


def _height(law: Law, level: Array, power: Array) -> Array:
    """`g` on the real axis."""
    logarithm, is_finite = real_log_moment(law, power)
    return jnp.where(is_finite, logarithm - power * level, jnp.inf)


def _floor(law: Law, level: Array) -> tuple[Array, Array]:
    """The power at which the convex `g` is least, and `g` there: by bisection on its slope."""

    def halve(turn: Array, best: tuple[Array, Array, Array, Array]) -> tuple[Array, ...]:
        place, stride, power, height = best
        trial = 0.5 + (jnp.exp(place) - jnp.exp(-place)) / 2
        found, slope = jax.jvp(lambda z: _height(law, level, z), (trial,), (jnp.ones_like(trial),))
        goes_left = jnp.where(found < jnp.inf, slope > 0, place > 0)
        is_lower = found < height
        return (
            place + jnp.where(goes_left, -stride, stride),
            stride / 2,
            jnp.where(is_lower, trial, power),
            jnp.where(is_lower, found, height),
        )

    zero = jnp.zeros_like(level)
    first = zero, jnp.asarray(_FARTHEST / 2), zero, zero + jnp.inf
    return lax.fori_loop(0, _FLOOR_HALVINGS, halve, first)[2:]


def _banks(law: Law, level: Array, power: Array, height: Array) -> tuple[Array, Array]:
    """The powers either side of the floor up to which `g` stays within `_DEPTH` of its `height`."""

    def halve(turn: Array, inside: tuple[Array, Array]) -> tuple[Array, Array]:
        log_distances, stride = inside
        trial = log_distances + stride
        is_low = _height(law, level, power + ways * jnp.exp(trial)) < height + _DEPTH
        return jnp.where(is_low, trial, log_distances), stride / 2

    ways = jnp.array([-1.0, 1.0]).reshape(2, *[1] * level.ndim)
    first = jnp.full((2, *level.shape), -8.0), jnp.asarray((_FARTHEST + 8) / 2)
    left, right = power + ways * jnp.exp(lax.fori_loop(0, _BANK_HALVINGS, halve, first)[0])
    return left, right


def _directions(law: Law, level: Array) -> tuple[Array, Array]:
    """The least and the greatest angle from the vertical, towards the right, in which `g` falls.

    A parabola falls within `pi / 4`. Far out, `g` is linear, and falls within `pi / 2` of its
    steepest descent: with `r` the correlation and `c = variance + reversion long_variance T`,

        g(z) = -z (k + c (r - i sqrt(1 - r**2)) / vol_of_vol).
    """
    mass = law.variance + law.reversion * law.long_variance * law.time
    sideways = level * law.vol_of_vol + mass * law.correlation
    steepest = jnp.arctan2(sideways, mass * jnp.sqrt(1 - law.correlation**2))
    return (
        jnp.maximum(steepest - math.pi / 2, -math.pi / 4),
        jnp.minimum(steepest + math.pi / 2, math.pi / 4),
    )


def _runs_needed(law: Law, level: Array, path: Path, height: Array) -> Array:
    """Until the integrand has faded, even with the factor `z**2` that a gamma brings."""

    def probe(state: tuple[Array, Array]) -> tuple[Array, Array]:
        runs, goes_on = state
        y = ((runs + 1) * NODES + 0.5) * path.step
        z, _ = path.at(y)
        has_faded = log_moment(law, z).real - z.real * level - height + 2 * y < _FADED
        return runs + goes_on, goes_on & ~has_faded & (runs < MOST_RUNS)

    first = jnp.zeros(level.shape, int), height > _UNDERFLOW
    return lax.while_loop(lambda state: state[1].any(), probe, first)[0]


def path_for(law: Law, level: Array) -> Path:
    law, level = lax.stop_gradient((law, level))
    power, height = _floor(law, level)
    left, right = _banks(law, level, power, height)
    least, greatest = _directions(law, level)
    low, high = (sin_cos_pi(angle * (1 / math.pi))[0] for angle in (least, greatest))
    scale = (right - left) / (high - low)
    path = Path(
        centre=left - scale * low,
        scale=scale,
        angle=(least + greatest) / 2,
        opening=_MARGIN * (greatest - least) / 2,
        runs=jnp.zeros(level.shape, int),
        is_resolved=jnp.ones(level.shape, bool),
    )
    runs = _runs_needed(law, level, path, height)
    return path._replace(runs=jnp.minimum(runs, MOST_RUNS), is_resolved=runs <= MOST_RUNS)
