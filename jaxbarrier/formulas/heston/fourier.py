"""Plain payoffs in Heston's model, by Fourier integral.

With `X` the logarithm of the final price over its forward, and `M(z) = E exp(z X)`,

    E[exp(p X); X > k] = integral of M(z) exp((p - z) k) / (z - p) dz / (2 pi i) + share M(p),

upwards along any path that crosses the real axis where `M` is finite. The `share` of the residue is
1 if the path passes left of the pole, and else 0. Near the pole the trapezoidal rule errs by a
known part of that residue, so on its nodes the share is instead

    1 / (1 + exp(-2 pi offset / step)),

where `offset` is the angle from the path to the hyperbola through the pole. One path, that of
`contour.py`, thus serves every power. tests/formulas/test_heston_fourier.py holds the results
against mpmath's quadrature along another path.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.flat.motion import Band
from jaxbarrier.formulas.heston.characteristic import Law, log_moment, real_log_moment
from jaxbarrier.formulas.heston.contour import MOST_RUNS, NODES, Path, path_for
from jaxbarrier.formulas.numerics import complex_pairs as pairs
from jaxbarrier.formulas.numerics.complex_pairs import Complex
from jaxbarrier.formulas.numerics.loops import Loops
from jaxbarrier.formulas.numerics.special import FAR, exp_where


class _Integrand(NamedTuple):
    """`M(z) exp(-z level)` times the sum of `weight / (z - power)`, along a `path`."""

    law: Law
    level: Array
    powers: list[Array]
    weights: list[Array]
    path: Path


def _run_of_nodes(run: Array, integrand: _Integrand) -> Array:
    """The terms of the trapezoidal rule, each with its mirror's, on a last axis."""
    law, level, powers, weights, path = jax.tree.map(lambda x: x[..., None], integrand)
    is_due = run < path.runs
    nodes = jnp.where(is_due, run * NODES, 0) + (jnp.arange(NODES) + 0.5).reshape(
        *[1] * (level.ndim - 1), NODES
    )
    z, speed = path.at(nodes * path.step)
    top, bottom = Complex(weights[0], jnp.zeros_like(level)), z - powers[0]
    for power, weight in zip(powers[1:], weights[1:], strict=True):
        top, bottom = top * (z - power) + bottom * weight, bottom * (z - power)
    exponent = pairs.where(is_due, log_moment(law, z) - z * level, -1e3)
    return (pairs.exp(exponent) * speed * top / bottom).real * (path.step / math.pi)


def _share(path: Path, power: Array) -> Array:
    """Of the residue at `power`. A pole beyond the path's opening does not disturb the rule."""
    sine = (power - path.centre) / path.scale
    offset = jnp.arcsin(jnp.clip(sine, -0.999, 0.999)) - path.angle
    is_near = (abs(offset) < path.opening) & (path.runs > 0)
    return jnp.where(is_near, jax.nn.sigmoid(2 * math.pi * offset / path.step), offset > 0)


def _above(law: Law, powers: list[Array], sizes: list[Array], level: Array, loops: Loops) -> Array:
    """The integral for the payoff above `level`; and then the share of each term's residue."""
    is_open = abs(level) >= FAR
    near = jnp.where(is_open, 0.0, level)
    path = path_for(law, near)
    path = path._replace(runs=jnp.where(is_open, 0, path.runs))
    weights = [
        size * exp_where(path.runs > 0, power * near)
        for power, size in zip(powers, sizes, strict=True)
    ]
    integrand = _Integrand(law, near, powers, weights, path)
    terms = loops.sum(
        _run_of_nodes, (*level.shape, NODES), MOST_RUNS, 0, path.runs.max(), integrand
    )
    integral = jnp.where(path.is_resolved | is_open, terms.sum(axis=-1), jnp.nan)
    return jnp.stack([integral, *(jnp.where(is_open, level < 0, _share(path, p)) for p in powers)])


def _between(
    law: Law, powers: list[Array], sizes: list[Array], start: Array, end: Array, loops: Loops
) -> Array:
    """`_above` the `start`, less that above the `end`. An open side costs no integral."""
    starts_open = start <= -FAR
    levels = jnp.where(starts_open, jnp.stack([end, start]), jnp.stack([start, end]))
    sign = jnp.where(starts_open, -1.0, 1.0)

    def side(index: Array, data: tuple[Law, list[Array], list[Array], Array]) -> Array:
        law, powers, sizes, levels = data
        return _above(law, powers, sizes, levels[index], loops) * jnp.where(index == 0, 1.0, -1.0)

    is_closed = jnp.any(abs(levels[1]) < FAR)
    shape = 1 + len(powers), *start.shape
    found = loops.sum(side, shape, 2, 0, 1 + is_closed, (law, powers, sizes, levels))
    skipped = ~is_closed & (levels[1] < 0)
    return sign * found.at[1:].add(-1.0 * skipped)


def _residue(law: Law, power: Array | float, share: Array) -> Array:
    """`share M(power)`, or NaN if that is infinite."""
    if isinstance(power, int) and power in (0, 1):
        return share
    logarithm, is_finite = real_log_moment(law, jnp.where(share == 0, 0.5, power))
    return jnp.where(is_finite, share * jnp.exp(logarithm), jnp.nan)


def band_value(law: Law, band: Band, shape: tuple[int, ...], loops: Loops) -> Array:
    """The mean of a payoff in `X`, of that `shape`; or NaN if it is infinite or out of reach."""

    def spread(number: Array | float) -> Array:
        return jnp.broadcast_to(jnp.asarray(number, float), shape)

    law = Law(*map(spread, law))
    powers, sizes = ([spread(x) for x in column] for column in zip(*band.terms, strict=True))
    if band.start is not None and band.end is not None:
        integral, *shares = _between(
            law, powers, sizes, spread(band.start), spread(band.end), loops
        )
    elif band.start is not None:
        integral, *shares = _above(law, powers, sizes, spread(band.start), loops)
    elif band.end is not None:
        integral, *shares = -_above(law, powers, sizes, spread(band.end), loops)
        shares = [1 + share for share in shares]
    else:
        integral, shares = jnp.zeros(shape), [jnp.ones(shape)] * len(powers)
    for (power, size), share in zip(band.terms, shares, strict=True):
        integral += size * _residue(law, power, share)
    return integral
