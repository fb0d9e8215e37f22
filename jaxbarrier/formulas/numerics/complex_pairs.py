"""Complex numbers as pairs of real arrays.

XLA's own complex `exp`, `log`, `sqrt` and division are scalar calls on a CPU. These are plain
arithmetic, so the loops around them vectorise. They are for moduli from 1e-150 to 1e150.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.numerics.special import divide, horner, log_ratio, sin_cos_pi

Real = Array | float


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Complex:
    real: Array
    imag: Array

    def __add__(self, other: "Complex | Real") -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.real + other.real, self.imag + other.imag)
        return Complex(self.real + other, self.imag)

    def __sub__(self, other: "Complex | Real") -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.real - other.real, self.imag - other.imag)
        return Complex(self.real - other, self.imag)

    def __mul__(self, other: "Complex | Real") -> "Complex":
        if isinstance(other, Complex):
            return Complex(
                self.real * other.real - self.imag * other.imag,
                self.real * other.imag + self.imag * other.real,
            )
        return Complex(self.real * other, self.imag * other)

    def __truediv__(self, other: "Complex") -> "Complex":
        # XLA stores a quotient, but would repeat a product in each loop that uses it.
        top = self * Complex(other.real, -other.imag)
        return Complex(divide(top.real, other.norm), divide(top.imag, other.norm))

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    @property
    def norm(self) -> Array:
        """The square of the modulus."""
        return self.real * self.real + self.imag * self.imag


def where(condition: Array, chosen: Complex | float, other: Complex | float) -> Complex:
    return Complex(
        jnp.where(condition, chosen.real, other.real), jnp.where(condition, chosen.imag, other.imag)
    )


def exp(z: Complex) -> Complex:
    sine, cosine = sin_cos_pi(z.imag * (1 / math.pi))
    return Complex(cosine, sine) * jnp.exp(z.real)


@jax.custom_jvp
def sqrt(z: Complex) -> Complex:
    """The principal root. That of a negative number has a positive imaginary part."""
    larger = jnp.sqrt((jnp.sqrt(z.norm) + abs(z.real)) / 2)
    smaller = abs(z.imag) / (2 * larger)
    is_right = z.real >= 0
    height = jnp.where(is_right, smaller, larger)
    return Complex(jnp.where(is_right, larger, smaller), jnp.where(z.imag < 0, -height, height))


@sqrt.defjvp
def _sqrt_jvp(primals: tuple[Complex], tangents: tuple[Complex]) -> tuple[Complex, Complex]:
    root = sqrt(*primals)
    return root, tangents[0] / (root * 2.0)


def angle(z: Complex) -> Array:
    """By the arctangent's series, about the nearest multiple of pi / 8. Not for derivatives."""
    run, rise = abs(z.real), abs(z.imag)
    long, short = jnp.maximum(run, rise), jnp.minimum(run, rise)
    is_low, is_high = (
        short < math.tan(math.pi / 16) * long,
        short > math.tan(3 * math.pi / 16) * long,
    )
    slope = jnp.where(is_low, 0.0, jnp.where(is_high, 1.0, math.tan(math.pi / 8)))
    found = jnp.where(is_low, 0.0, jnp.where(is_high, math.pi / 4, math.pi / 8))
    rest = (short - slope * long) / (long + slope * short)
    found += rest * horner([(-1) ** n / (2 * n + 1) for n in range(10, -1, -1)], rest * rest)
    found = jnp.where(rise > run, math.pi / 2 - found, found)
    found = jnp.where(z.real < 0, math.pi - found, found)
    return jnp.where(z.imag < 0, -found, found)


@jax.custom_jvp
def log(z: Complex) -> Complex:
    """The principal logarithm, for moduli from 1e-75 to 1e75."""
    return Complex(log_ratio(z.norm, jnp.ones(())) / 2, angle(z))


@log.defjvp
def _log_jvp(primals: tuple[Complex], tangents: tuple[Complex]) -> tuple[Complex, Complex]:
    return log(*primals), tangents[0] / primals[0]


def polynomial(coefficients: list[float], z: Complex) -> Complex:
    """With real coefficients, highest power first."""
    total = z * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * z + coefficient
    return total
