"""One period of a Brownian motion between two straight lines, by the method of images.

Each image is a huge exponential times a tiny normal density. Here the two are merged on paper.
"""

import math
from collections.abc import Callable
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

    def over_end(self, exponent: Callable[[Array], Array], variance: Array) -> Array:
        """The integral over the end of `exp(exponent)`, a Gaussian of this `variance`."""
        deviation = jnp.sqrt(variance)
        peak = variance * jax.grad(exponent)(jnp.zeros(()))
        inside = (self.above <= peak) & (peak < self.below)
        total = math.sqrt(2 * math.pi) * exp_where(
            inside, exponent(jnp.where(inside, peak, self.above))
        )
        for edge, side in (self.above, -1), (self.below, 1):
            direction = jnp.where(edge > peak, 1.0, -1.0)
            tail = mills(direction * (edge - peak) / deviation, 0)
            total -= side * direction * tail * exp_where(self.above < self.below, exponent(edge))
        return deviation * total

    def chance(self, images: Array, start: Array) -> Array:
        """That of lasting through the period from `start`, as the sum of those `images`."""

        def term(k: Array) -> Array:
            return self.over_end(lambda end: self.log_kernel(k, start, end), self.variance)

        return _alternating_sum(images, term)

    def density_after(self, second: "Period", images: Array, start: Array, end: Array) -> Array:
        """That at `end`, of the paths from `start` that last through this period and a `second`."""
        variance = self.variance * second.variance / (self.variance + second.variance)

        def term(j: Array, k: Array) -> Array:
            return self.over_end(
                lambda x: self.log_kernel(j, start, x) + second.log_kernel(k, x, end), variance
            )

        return _alternating_sum(images, lambda j: _alternating_sum(images, lambda k: term(j, k)))


def _alternating_sum(images: Array, term: Callable[[Array], Array]) -> Array:
    return jnp.where(images % 2 == 0, 1.0, -1.0) @ jax.vmap(term)(images)
