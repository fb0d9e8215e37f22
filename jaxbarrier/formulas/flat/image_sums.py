"""The method of images for one or two flat barriers: the reflection principle, repeated.

With `m` the mean and `v = s**2` the variance of the free motion, the killed density is

    p(y) = phi((y - m) / s) / s * sum of sign * exp(-c (c - 2 y) / (2 v))

over the images of the start, at centres `c`. Inside the corridor no exponent is positive, which
keeps every formula here finite at any volatility. Verified in tests/pricers/test_accuracy.py.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.flat.motion import Band, Corridor, Motion
from jaxbarrier.formulas.flat.passage import Passage
from jaxbarrier.formulas.flat.series import REFLECTIONS, sum_terms
from jaxbarrier.formulas.numerics.special import INVERSE_ROOT_TWO_PI, divide, exp_where, mills


class Image(NamedTuple):
    """A mirror image of the start, at `lowers * lower + uppers * upper`."""

    sign: float
    lowers: float
    uppers: float


START = Image(1, 0, 0)


def reflections(corridor: Corridor) -> list[Image]:
    """Every image but the start itself that the error bound asks for."""
    if corridor.lower is None or corridor.upper is None:
        return [Image(-1, 0, 2) if corridor.lower is None else Image(-1, 2, 0)]
    images: list[Image] = []
    pair = START, START
    for _ in range(REFLECTIONS):
        above, below = pair
        pair = (
            Image(-below.sign, -below.lowers, 2 - below.uppers),
            Image(-above.sign, 2 - above.lowers, -above.uppers),
        )
        images += pair
    return images


def _centre(corridor: Corridor, lowers: Array | float, uppers: Array | float) -> Array | float:
    counts = zip((lowers, uppers), corridor, strict=True)
    return sum(count * level for count, level in counts if level is not None)


def weight(motion: Motion, corridor: Corridor, images: Sequence[Image], end: Array) -> Array:
    """The part of `p(end)` that `images` make up, over the free density there."""
    scale = motion.scale

    def ratio(sign: Array, lowers: Array, uppers: Array) -> Array:
        centre = _centre(corridor, lowers, uppers)
        return sign * jnp.exp(centre * (end - centre / 2) * scale * scale)

    return sum_terms(ratio, images, end)


class _Edge(NamedTuple):
    """An end of a band: its start if `side` is -1. There is a height for each of the terms."""

    position: Array
    side: int
    score: Array
    heights: list[Array]


def _edge(motion: Motion, band: Band, position: Array, side: int) -> _Edge:
    # A call's two terms nearly cancel at low volatility, so they must share this one rounding.
    score = divide(position - motion.mean, motion.deviation)
    exponent = -motion.rate * motion.time - score * score / 2
    heights = [
        amount * INVERSE_ROOT_TWO_PI * jnp.exp(power * position + exponent)
        for power, amount in band.terms
    ]
    return _Edge(position, side, score, heights)


def band_value(
    motion: Motion,
    corridor: Corridor,
    images: Sequence[Image],
    band: Band,
    with_start: Array | None = None,
) -> Array:
    """The discounted integral of a band that lies in the corridor against those `images` of `p`.

    For the power `n`, let `m_n = m + n v` and `z = (y - c - m_n) / s`. One image integrates to

        exp(n m + n**2 v / 2 + c m_n / v) N(z)
            = [z > 0] exp(n m + n**2 v / 2 + c m_n / v) - sign(z) exp(n y) s p_c(y) R(|z|),

    with `p_c` that image's density and `R` the Mills ratio. The first part survives only where the
    image peaks inside the band, and there its exponent is small. So `inf * 0` never arises.

    If `with_start` is given, the start itself counts only where that is set.
    """
    mean, variance, deviation = motion.mean, motion.variance, motion.deviation
    scale, discounting = motion.scale, motion.rate * motion.time
    edges = [
        _edge(motion, band, position, side)
        for position, side in ((band.start, -1), (band.end, 1))
        if position is not None
    ]

    def integral(sign: Array, lowers: Array, uppers: Array) -> Array:
        centre = _centre(corridor, lowers, uppers)
        shift = centre * scale
        tilt = shift * scale
        peaks_inside = [jnp.ones(mean.shape, bool) for _ in band.terms]
        total = jnp.zeros_like(mean)
        for position, side, score, heights in edges:
            tails = jnp.zeros_like(mean)
            for index, (power, _) in enumerate(band.terms):
                z = score - shift - power * deviation
                direction = jnp.where(z > 0, 1.0, -1.0)
                tails += direction * heights[index] * mills(direction * z, 0)
                peaks_inside[index] &= side * direction > 0
            total -= side * tails * jnp.exp(tilt * (position - centre / 2))
        for (power, amount), inside in zip(band.terms, peaks_inside, strict=True):
            growth = power * (mean + power * variance / 2) - discounting
            total += amount * exp_where(inside, growth + tilt * (mean + power * variance))
        if with_start is not None:
            total = jnp.where(with_start | (lowers != 0) | (uppers != 0), total, 0.0)
        return sign * total

    return sum_terms(integral, images, mean)


def _passages(corridor: Corridor) -> list[tuple[float, ...]]:
    """For each side, the images that make up its hitting density.

    A row is `(side, sign, lowers, uppers)`: `side` is 1 for the upper barrier and -1 for the lower,
    and the image lies `lowers * lower + uppers * upper` further from that barrier than the start.
    """
    if corridor.lower is None or corridor.upper is None:
        return [(1 if corridor.lower is None else -1, 1, 0, 0)]
    rows: list[tuple[float, ...]] = []
    for n in range(REFLECTIONS):
        own, other = n // 2 * 2, (n + 1) // 2 * 2
        rows += [(1, (-1) ** n, -other, own), (-1, (-1) ** n, -own, other)]
    return rows


def _facing(corridor: Corridor, side: Array) -> Array:
    """The distance from the start to the barrier on `side`."""
    return jnp.asarray(_centre(corridor, (side - 1) / 2, (side + 1) / 2))


def _by_side(amounts: tuple[Array, Array], side: Array) -> Array:
    return jnp.where(side > 0, amounts[1], amounts[0])


def touch_density(motion: Motion, corridor: Corridor, amounts: tuple[Array, Array]) -> Array:
    """The rate at which `touch_value` grows with time: the sum of `sign * D p_c / t`.

    `D` is an image's distance from the barrier, at which its density `p_c` is taken.
    """

    def flux(side: Array, sign: Array, lowers: Array, uppers: Array) -> Array:
        distance, detour = _facing(corridor, side), _centre(corridor, lowers, uppers)
        arrival = Passage(motion).arrival(side, distance, detour)
        return sign * _by_side(amounts, side) * (distance + detour) * arrival

    return sum_terms(flux, _passages(corridor), motion.time) / (motion.time * motion.deviation)


def touch_value(motion: Motion, corridor: Corridor, amounts: tuple[Array, Array]) -> Array:
    """The value of `amounts`, for the lower and upper side, paid at the first touch."""
    passage = Passage(motion)

    def value(side: Array, sign: Array, lowers: Array, uppers: Array) -> Array:
        distance, detour = _facing(corridor, side), _centre(corridor, lowers, uppers)
        return sign * _by_side(amounts, side) * passage.value(side, distance, detour)

    return sum_terms(value, _passages(corridor), motion.time)
