"""Normal probabilities in two and three dimensions, by the reduction of Curnow and Dunnett.

Conditioning on the first variable leaves one integral over a probability of one dimension fewer.
Verified against mpmath and the orthant formulas in tests/formulas/test_closed_forms.py.
"""

from collections.abc import Iterator
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier._checks import Numbers, Rule
from jaxbarrier.formulas.numerics.composite import around, integrate
from jaxbarrier.formulas.numerics.special import mills, normal_density
from jaxbarrier.formulas.papers.formula import Formula

_REACH = 9.0
_GRID = np.arange(-6.0, 7.0, 2.0)


def _normal(z: Array) -> Array:
    direction = jnp.where(z > 0, 1.0, -1.0)
    return (z > 0) - direction * normal_density(z) * mills(direction * z, 0)


def _bounded(z: Array) -> Array:
    return jnp.where(abs(z) < _REACH, z, jnp.sign(z) * _REACH)


def _bivariate(x: Array, y: Array, correlation: Array) -> Array:
    x, y, rest = _bounded(x), _bounded(y), jnp.sqrt((1 - correlation) * (1 + correlation))
    return integrate(
        lambda t: normal_density(t) * _normal((y - correlation * t) / rest),
        jnp.asarray(-_REACH),
        x,
        jnp.asarray(_GRID),
        around(y / correlation, rest / correlation),
    )


def _trivariate(x: Array, y: Array, z: Array, xy: Array, xz: Array, yz: Array) -> Array:
    x, y, z = map(_bounded, (x, y, z))
    y_rest, z_rest = (jnp.sqrt((1 - rho) * (1 + rho)) for rho in (xy, xz))
    partial = (yz - xy * xz) / (y_rest * z_rest)

    def given(t: Array) -> Array:
        return normal_density(t) * _bivariate((y - xy * t) / y_rest, (z - xz * t) / z_rest, partial)

    # When the other two are nearly one variable, the integrand bends where their limits meet.
    closing = xy / y_rest - jnp.sign(partial) * xz / z_rest
    meeting = (y / y_rest - jnp.sign(partial) * z / z_rest) / closing
    bend = around(meeting, jnp.sqrt(1 - partial * partial) / closing)
    steps = around(y / xy, y_rest / xy), around(z / xz, z_rest / xz)
    return integrate(jax.vmap(given), jnp.asarray(-_REACH), x, jnp.asarray(_GRID), bend, *steps)


def _rules(given: SimpleNamespace) -> Iterator[Rule]:
    for name, value in vars(given).items():
        if name in ("x", "y", "z"):
            yield Rule(name, value, abs(value) <= np.inf, "must be a number or infinite")
        elif name != "static":
            yield Rule(name, value, abs(value) < 1, "must lie strictly between -1 and 1")
    if hasattr(given, "yz"):
        xy, xz, yz = given.xy, given.xz, given.yz
        holds = (yz - xy * xz) ** 2 < (1 - xy * xy) * (1 - xz * xz)
        yield Rule("yz", yz, holds, "must make a positive definite matrix with xy and xz")


def bivariate_normal(x: Numbers, y: Numbers, correlation: Numbers) -> Array:
    """`P(X < x, Y < y)` for standard normals, to 1e-14 absolute. With `rho` the correlation:

        N2 = integral of phi(t) N((y - rho t) / sqrt(1 - rho**2)) over t < x

    This is (14) of Wang et al.

    >>> print(f"{bivariate_normal(0, 0, 0.5):.6f}")
    0.333333
    """
    return Formula("bivariate_normal", _bivariate, _rules)(x=x, y=y, correlation=correlation)


def trivariate_normal(
    x: Numbers, y: Numbers, z: Numbers, *, xy: Numbers, xz: Numbers, yz: Numbers
) -> Array:
    """`P(X < x, Y < y, Z < z)` for standard normals with those correlations, to 1e-13 absolute.

    It integrates, over `t < x`, `phi(t)` times `bivariate_normal` of `Y` and `Z` given `X = t`.

    >>> print(f"{trivariate_normal(0, 0, 0, xy=0.5, xz=0.5, yz=0.5):.6f}")
    0.250000
    """
    return Formula("trivariate_normal", _trivariate, _rules)(x=x, y=y, z=z, xy=xy, xz=xz, yz=yz)
