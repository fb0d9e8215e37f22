"""The time that a Brownian motion spends in a corridor, by Laplace inversion in two variables.

Distances are in units of `vol`, and the drift `m` is made positive by reflection. Let `H(a, b)` be
the chance of more than `a` years inside within `a + b` years. Its transform is `v / q`, where

    v'' / 2 + m v' - p v = -1 inside,    v'' / 2 + m v' - q v = 0 outside,

and that of a call struck at `a` comes from `v / (q (p - q))`. Both are elementary in
`P = sqrt(m**2 + 2 p)` and `Q = sqrt(m**2 + 2 q)`, and along a vertical line in each they decay like
a Gaussian, so the trapezoidal rule converges fast.

Under strong drift the inversion would cancel. So `v` is split into two waves: one that arrives at
once, and one that arrives when the motion leaves at the far side. Long after a wave has passed it
changes no more, and it is inverted at a time just after. Verified in
tests/formulas/test_occupation.py.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.flat.motion import INSTANT

_PASSED = 7.0  # deviations after which a wave counts as passed
_LEAST_ABSCISSA = 3.2  # clears the poles of a narrow corridor
_NEARER, _FURTHER = 0.6, 1.3  # from the pole at zero; two lines must also keep off `p = q`
_SPACING = 0.15
_HEIGHTS = _SPACING * (np.arange(-64, 64) + 0.5)


class Wave(NamedTuple):
    """The start is `outside` the corridor by that distance, and with the drift if `downstream`.

    From the nearest point of the corridor, the side `ahead` is the one that the drift leads to.
    """

    drift: Array
    behind: Array
    ahead: Array
    outside: Array
    downstream: Array
    leaving: Array

    @classmethod
    def both(cls, drift: Array, vol: Array, lower: Array, upper: Array) -> Self:
        """The two waves on a first axis, for a start at 0."""
        back, front = (
            jnp.where(drift >= 0, a, -b) / vol for a, b in ((lower, upper), (upper, lower))
        )
        upstream, downstream = back > 0, front < 0
        nearest = jnp.where(upstream, back, jnp.where(downstream, front, 0.0))
        speed, outside = (x * jnp.where(x >= 0, 1, -1) for x in (drift / vol, nearest))
        parts = speed, nearest - back, front - nearest, outside, downstream, jnp.arange(2) == 1
        return cls(*jnp.broadcast_arrays(*parts))

    @property
    def delays(self) -> tuple[Array, Array]:
        """The distances that it travels inside and outside the corridor."""
        return self.leaving * self.ahead, ~self.downstream * self.outside

    @property
    def size(self) -> Array:
        """Its part of `H` once it has passed."""
        comes_back = jnp.exp(-2 * self.drift * self.downstream * self.outside)
        return jnp.where(self.leaving, -comes_back, comes_back)

    def capped(self, time: Array, delay: Array) -> Array:
        """`time`, or the earlier one by which a wave has passed the distance `delay`."""
        drift, delay = lax.stop_gradient((self.drift, delay))
        passed = ((_PASSED + jnp.sqrt(_PASSED**2 + 4 * drift * delay)) / (2 * drift)) ** 2
        return jnp.where(time > passed, passed, time)

    def line(self, time: Array, delay: Array, margin: Array | float) -> tuple[Array, Array]:
        """The nodes `P - m`, and weights with the factor `exp(p time - (P - m) delay) / p`."""
        root, drift = lax.stop_gradient((jnp.sqrt(time), self.drift))
        node = (jnp.maximum(_LEAST_ABSCISSA - drift * root, 0) + margin + 1j * _HEIGHTS) / root
        growth = jnp.exp(node * (self.drift * time - delay + node * time / 2))
        measure = _SPACING / (math.pi * root) * (node + self.drift) / (node + 2 * self.drift)
        return node, growth * measure / node

    def shape(self, inner: Array, outer: Array) -> Array:
        """Its part of `p v` without the delays, at `inner = P - m` and `outer = Q - m`."""
        drift, width = self.drift, self.behind + self.ahead
        share = 1 / (inner + outer + 2 * drift)
        echo, back, front = (inner - outer) * share, outer * share, (outer + 2 * drift) * share
        against, twice = -(inner + 2 * drift), -2 * (inner + drift)
        echoes = 1 / (1 - echo * echo * jnp.exp(twice * width))
        entering = 1 - back * jnp.exp(against * self.behind) * echoes
        reflected = back * jnp.exp(against * width) + front * jnp.exp(twice * self.behind)
        part = jnp.where(self.leaving, -(front + echo * reflected) * echoes, entering)
        return part * jnp.exp(-(outer + 2 * drift) * (self.downstream * self.outside))

    def inverse(self, inside: Array, outside: Array) -> tuple[Array, Array]:
        """Its part of `H`, and of the call less the mean if `inside` is the shorter time."""
        shorter, (within, without) = inside < outside, self.delays
        inner, across = self.line(inside, within, jnp.where(shorter, _FURTHER, _NEARER))
        outer, down = self.line(outside, without, jnp.where(shorter, _NEARER, _FURTHER))
        half = len(_HEIGHTS) // 2  # the other half is the complex conjugate
        inner, outer, down = inner[None, :], outer[half:, None], down[half:]
        shape = self.shape(inner, outer)
        integrated = shape * 2 / ((outer - inner) * (inner + outer + 2 * self.drift))
        return 2 * (down @ shape @ across).real, 2 * (down @ integrated @ across).real

    def mean(self, time: Array) -> Array:
        """Its part of the mean time inside."""
        delay = jnp.add(*self.delays)
        until = self.capped(time, delay)
        node, weights = self.line(until, delay, _NEARER)
        transform = self.shape(node, node) * 2 / (node * (node + 2 * self.drift))
        return (weights @ transform).real + self.size * (time - until)

    def chance(self, inside: Array, outside: Array) -> Array:
        return self.inverse(*map(self.capped, (inside, outside), self.delays))[0]

    def call(self, strike: Array, rest: Array) -> Array:
        """A call stays put once the wave has passed inside, and a put once it has outside."""
        inside, outside = map(self.capped, (strike, rest), self.delays)
        means = jax.vmap(self.mean)(inside + jnp.stack([rest, outside]))
        return self.inverse(inside, outside)[1] + means[0] - (inside >= outside) * means[1]


def _above_instant(time: Array) -> Array:
    return jnp.where(time > INSTANT, time, INSTANT)


def chance_above(waves: Wave, years: Array, time: Array) -> Array:
    """The chance of more than `years` inside by `time`."""
    times = _above_instant(years), _above_instant(time - years)
    chance = jax.vmap(lambda wave: wave.chance(*times))(waves).sum()
    return jnp.where(years < 0, 1.0, jnp.where(years >= time, 0.0, chance))


def call_and_mean(waves: Wave, strike: Array, time: Array) -> tuple[Array, Array]:
    """The expectations of `(A - strike)+` and of `A`, the years inside by a positive `time`."""
    between = (strike > INSTANT) & (time - strike > INSTANT)
    times = jnp.where(between, strike, 1.0), jnp.where(between, time - strike, 1.0)
    parts = jax.vmap(lambda wave: (wave.call(*times), wave.mean(time)))(waves)
    call, mean = (part.sum() for part in parts)
    return jnp.where(between, call, jnp.where(strike > INSTANT, 0.0, mean - strike)), mean
