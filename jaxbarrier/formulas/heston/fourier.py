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
from jax import Array, lax

from jaxbarrier.formulas.flat.motion import Band
from jaxbarrier.formulas.heston.characteristic import Law, log_moment, real_log_moment
from jaxbarrier.formulas.heston.contour import Path, path_for
from jaxbarrier.formulas.numerics import complex_pairs as pairs
from jaxbarrier.formulas.numerics.complex_pairs import Complex
from jaxbarrier.formulas.numerics.forwards import by_forward_mode
from jaxbarrier.formulas.numerics.loops import Loops, anywhere
from jaxbarrier.formulas.numerics.special import FAR

_MOST_NODES = 512
_FADED = -24.0
_UNDERFLOW = -650.0


class _Terms(NamedTuple):
    """The payoff, the sum of `size exp(power X)`."""

    powers: list[Array]
    sizes: list[Array]


class _Node(NamedTuple):
    """A term of the trapezoidal rule, with its mirror's, is the real part of their product."""

    exponent: Complex
    factor: Complex

    def term_if(self, is_due: Array) -> Array:
        return jnp.where(is_due, (pairs.exp(self.exponent) * self.factor).real, 0.0)


class _Integrand(NamedTuple):
    """`M(z) exp(-z level)` times the sum of `size / (z - power)`, along a `path`."""

    law: Law
    level: Array
    poles: _Terms
    path: Path
    matters: Array

    def at(self, index: Array) -> _Node:
        z, speed = self.path.at((index + 0.5) * self.path.step)
        (power, size), *others = zip(*self.poles, strict=True)
        top, bottom = Complex(size, jnp.zeros(())), z - power
        for power, size in others:
            top, bottom = top * (z - power) + bottom * size, bottom * (z - power)
        exponent = log_moment(self.law, z) - z * self.level
        return _Node(exponent, speed * top * (self.path.step / math.pi) / bottom)


class _Sum(NamedTuple):
    """The `total` of the terms before the `last` node, which has that `index`."""

    total: Array
    index: Array
    last: _Node


def _integral(integrand: _Integrand) -> Array:
    """One node at a time until it has faded, so that the loops that vectorise are over trades.

    Each turn finishes one term and starts the next. XLA would fuse the two halves of one term into
    a loop that is too long to vectorise.
    """

    def goes_on(so_far: _Sum) -> Array:
        # A gamma brings the factor z**2, which grows as exp(2 y).
        size = so_far.last.exponent.real + 2 * so_far.index * integrand.path.step
        has_faded = (size < integrand.path.height + _FADED) & (so_far.index >= 0)
        return integrand.matters & ~has_faded & (so_far.index < _MOST_NODES)

    def add(so_far: _Sum) -> _Sum:
        """In a batch, a trade that has finished stays at its last node."""
        is_due = goes_on(so_far)
        total, index = so_far.total + so_far.last.term_if(is_due), so_far.index + is_due
        return _Sum(total, index, integrand.at(index))

    zero = Complex(jnp.zeros(()), jnp.zeros(()))
    first = _Sum(jnp.zeros(()), index=jnp.asarray(-1.0), last=_Node(zero, zero))
    found = lax.while_loop(lambda so_far: anywhere(goes_on(so_far)), add, first)
    return jnp.where(found.index < _MOST_NODES, found.total, jnp.nan)


def _share(path: Path, power: Array, is_summed: Array) -> Array:
    """Of the residue at `power`. A pole beyond the path's opening does not disturb the rule."""
    sine = jnp.clip((power - path.centre) / path.scale, -0.999, 0.999)
    offset = pairs.log(Complex(jnp.sqrt(1 - sine * sine), sine)).imag - path.angle
    is_near = (abs(offset) < path.opening) & is_summed
    return jnp.where(is_near, jax.nn.sigmoid(2 * math.pi * offset / path.step), offset > 0)


class _Parts(NamedTuple):
    """A value: the `integral`, and by term the `shares` of the residues."""

    integral: Array
    shares: list[Array]


def _above(law: Law, terms: _Terms, level: Array) -> _Parts:
    """The payoff where `X` is above the `level`, which may be `FAR` off."""
    is_open = abs(level) >= FAR
    near = jnp.where(is_open, 0.0, level)
    path = path_for(law, near)
    matters = ~is_open & ~(path.height < _UNDERFLOW)
    at_level = jnp.where(matters, near, 0.0)
    sizes = [size * jnp.exp(power * at_level) for power, size in zip(*terms, strict=True)]
    integrand = _Integrand(law, near, terms._replace(sizes=sizes), path, matters)
    return _Parts(
        _integral(integrand),
        [jnp.where(is_open, level < 0, _share(path, power, matters)) for power in terms.powers],
    )


def _between(law: Law, terms: _Terms, start: Array, end: Array) -> _Parts:
    """`_above` the `start`, less that above the `end`. An open side costs no integral."""
    starts_open = start <= -FAR
    first, second = jnp.where(starts_open, end, start), jnp.where(starts_open, start, end)
    is_closed = abs(second) < FAR

    def side(_: None, is_first: Array) -> tuple[None, _Parts]:
        level = jnp.where(is_first, first, second)
        skipped = _Parts(jnp.zeros(()), [jnp.where(level < 0, 1.0, 0.0)] * len(terms.powers))
        is_due = is_first | anywhere(is_closed)
        return None, lax.cond(is_due, lambda: _above(law, terms, level), lambda: skipped)

    _, sides = lax.scan(side, None, jnp.array([True, False]))
    return jax.tree.map(lambda x: jnp.where(starts_open, x[1] - x[0], x[0] - x[1]), sides)


def _parts(law: Law, terms: _Terms, start: Array | None, end: Array | None) -> _Parts:
    if start is not None:
        return _above(law, terms, start) if end is None else _between(law, terms, start, end)
    if end is None:
        return _Parts(jnp.zeros(()), [jnp.ones(())] * len(terms.powers))
    unpaid = _above(law, terms, end)
    return _Parts(-unpaid.integral, [1 - share for share in unpaid.shares])


def _residue(law: Law, power: Array, share: Array) -> Array:
    """`share M(power)`, or NaN if that is infinite."""
    logarithm, is_finite = real_log_moment(law, jnp.where(share == 0, 0.5, power))
    return jnp.where(is_finite, share * jnp.exp(logarithm), jnp.nan)


def band_value(law: Law, band: Band, loops: Loops) -> Array:
    """The mean of one payoff in `X`; or NaN if it is infinite, or if 512 nodes do not suffice."""
    powers, sizes = zip(*band.terms, strict=True)
    is_martingale = [isinstance(power, int) and power in (0, 1) for power in powers]

    def value(inputs: tuple[Law, _Terms, Array | None, Array | None]) -> Array:
        law, terms, start, end = inputs
        total, shares = _parts(law, terms, start, end)
        for power, size, share, is_one in zip(*terms, shares, is_martingale, strict=True):
            total += size * (share if is_one else _residue(law, power, share))
        return total

    terms = _Terms([jnp.asarray(power, float) for power in powers], list(sizes))
    inputs = law, terms, band.start, band.end
    return by_forward_mode(value, inputs) if loops.reversible else value(inputs)
