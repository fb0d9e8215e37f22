"""One period of a Brownian motion between two straight lines, by the method of images.

Each image is a huge exponential times a tiny normal density. Here the two are merged on paper.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.numerics.special import exp_where, mills


class Period(NamedTuple):
    """The motion and the lines over a period, and the interval in which it must end."""

    mean: Array
    variance: Array
    lower: Array
    upper: Array
    lower_end: Array
    upper_end: Array
    above: Array
    below: Array

    def log_kernel(self, k: Array, start: Array, end: Array) -> Array:
        """The log-density from `start` to `end` of the image of `|k|` reflections."""
        a, c = start - self.lower, self.upper - start
        b, d = end - self.lower_end, self.upper_end - end
        w0, w1, j = self.upper - self.lower, self.upper_end - self.lower_end, abs(k) // 2
        odd = jnp.where(k > 0, (j * w0 + c) * (j * w1 + d), (j * w0 + a) * (j * w1 + b))
        even = j * ((j - 1) * w0 * w1 + jnp.where(k > 0, w0 * b + w1 * c, w0 * d + w1 * a))
        exponent = (end - start - self.mean) ** 2 / 2 + 2 * jnp.where(k % 2 == 1, odd, even)
        return -exponent / self.variance - jnp.log(2 * math.pi * self.variance) / 2

    def over_end(self, exponent: Callable[[Array], Array], variance: Array, like: Array) -> Array:
        """The integral over the end of `exp(exponent)`: Gaussians of this `variance`, one for each
        element of `like`.
        """
        deviation, zeros = jnp.sqrt(variance), jnp.zeros_like(like)
        _, slope = jax.jvp(exponent, (zeros,), (zeros + 1,))
        peak = variance * slope
        inside = (self.above <= peak) & (peak < self.below)

        def part(side: Array) -> Array:
            """The tail from the lower edge (-1) or the upper (1), or the whole Gaussian (0)."""
            is_whole = side == 0
            point = jnp.where(is_whole & inside, peak, jnp.where(side > 0, self.below, self.above))
            direction = jnp.where(point > peak, 1.0, -1.0)
            tail = -side * direction * mills(direction * (point - peak) / deviation, 0)
            counts = jnp.where(is_whole, inside, self.above < self.below)
            width = jnp.where(is_whole, math.sqrt(2 * math.pi), tail)
            return width * exp_where(counts, exponent(point))

        return deviation * jax.vmap(part)(jnp.arange(-1.0, 2.0)).sum(axis=0)

    def chance(self, images: Array, start: Array) -> Array:
        """That of lasting through the period from each `start`, as the sum of those `images`."""

        def term(k: Array) -> Array:
            return self.over_end(partial(self.log_kernel, k, start), self.variance, start)

        return _alternating_sum(images, term)

    def density_after(self, second: "Period", images: Array, start: Array, end: Array) -> Array:
        """That at each `end`, of the paths from `start` that last this period and a `second`."""
        variance = self.variance * second.variance / (self.variance + second.variance)

        def term(j: Array, k: Array) -> Array:
            def exponent(between: Array) -> Array:
                return self.log_kernel(j, start, between) + second.log_kernel(k, between, end)

            return self.over_end(exponent, variance, end)

        return _alternating_sum(images, lambda j: _alternating_sum(images, partial(term, j)))


def _alternating_sum(images: Array, term: Callable[[Array], Array]) -> Array:
    return jnp.where(images % 2 == 0, 1.0, -1.0) @ jax.vmap(term)(images)
