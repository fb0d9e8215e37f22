"""Plain payoffs in Heston's model, by Fourier integral.

With `X` the logarithm of the final price over its forward, and `M(z) = E exp(z X)`,

    E[exp(p X); X > k] = integral of M(z) exp((p - z) k) / (z - p) dz / (2 pi i) + share M(p),

upwards along any path that crosses the real axis where `M` is finite. The `share` of the residue is
1 if the path passes left of the pole, and else 0. Near the pole the trapezoidal rule errs by a
known part of that residue, so on its nodes the share is instead

    1 / (1 + exp(-2 pi offset / step)),

where `offset` is the angle from the path to the hyperbola through the pole. One path, that of
`contour.py`, thus serves every power. tests/pricers/test_heston_plain.py holds the results
against quadrature along another path, in extended precision.
"""

import math
from collections.abc import Callable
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

_MOST_NODES, _RUN = 512, 8
_FADED = -24.0
_UNDERFLOW = -650.0

Among = tuple[Array, Array]


class _Terms(NamedTuple):
    """The payoff, the sum of `size exp(power X)`."""

    powers: list[Array]
    sizes: list[Array]


class _Node(NamedTuple):
    """What all levels share of a term of the trapezoidal rule: `factors` has one for each pole."""

    number: Array
    z: Complex
    log_moment: Complex
    factors: list[Complex]

    @classmethod
    def at(cls, number: Array, law: Law, path: Path, powers: list[Array]) -> "_Node":
        z, speed = path.at((number + 0.5) * path.step)
        factors = [speed * (path.step / math.pi) / (z - power) for power in powers]
        return cls(number, z, log_moment(law, z), factors)

    def term(self, level: Array, sizes: list[Array], is_due: Array) -> Array:
        """With that of its mirror below the real axis; or 0 unless it `is_due`."""
        first, *rest = (factor * size for factor, size in zip(self.factors, sizes, strict=True))
        exponent = pairs.where(is_due, self.log_moment - self.z * level, -1e3)
        return (pairs.exp(exponent) * sum(rest, first)).real


_State = tuple[Array, _Node]


def _repeated(
    step: Callable[[_State], _State],
    first: _State,
    goes_on: Callable[[_State], Array],
    loops: Loops,
) -> _State:
    """`step`, while any trade `goes_on`. Reverse mode needs a fixed count of runs, mostly idle."""
    if not loops.reversible:
        return lax.while_loop(lambda state: anywhere(goes_on(state)), step, first)

    def run(state: _State) -> _State:
        return lax.fori_loop(0, _RUN, lambda _, state: step(state), state)

    def run_or_skip(turn: Array, state: _State) -> _State:
        return lax.cond(anywhere(goes_on(state)), run, lambda same: same, state)

    return lax.fori_loop(0, _MOST_NODES // _RUN + 1, loops.checkpoint(run_or_skip), first)


def _integral(
    law: Law, path: Path, level: Array, poles: _Terms, matters: Array, loops: Loops
) -> Array:
    """Of `M(z) exp(-z level)` times the sum of `size / (z - power)`; or 0 unless it `matters`.

    It takes one node at a time, so the loops that vectorise are those over trades. Each turn
    finishes one term and starts the next: XLA would fuse both halves into too long a loop.
    """

    def goes_on(node: _Node) -> Array:
        # A gamma brings the factor z**2, which grows as exp(2 y).
        rise = path.floor.rise(node.z, node.log_moment) + 2 * node.number * path.step
        return matters & ~((rise < _FADED) & (node.number >= 0)) & (node.number < _MOST_NODES)

    def add(state: _State) -> _State:
        """In a batch, a trade that has finished stays at its last node."""
        total, node = state
        is_due = goes_on(node)
        total += node.term(level, poles.sizes, is_due)
        return total, _Node.at(node.number + is_due, law, path, poles.powers)

    zero = Complex(jnp.zeros(()), jnp.zeros(()))
    first = jnp.zeros(()), _Node(jnp.asarray(-1.0), zero, zero, [zero] * len(poles.powers))
    total, last = _repeated(add, first, lambda state: goes_on(state[1]), loops)
    return jnp.where(last.number < _MOST_NODES, total, jnp.nan)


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


def _above(
    law: Law, terms: _Terms, level: Array, loops: Loops, among: Among | None = None
) -> _Parts:
    """The payoff where `X` is above the `level`, which may be `FAR` off."""
    lowest, highest = among or (level, level)
    is_open = (lowest <= -FAR) | (highest >= FAR)
    path = path_for(law, jnp.where(is_open, 0.0, lowest), jnp.where(is_open, 0.0, highest))
    matters = ~is_open & ~(path.floor.height < _UNDERFLOW) & path.serves_all
    near = jnp.where(matters, level, 0.0)
    sizes = [size * jnp.exp(power * near) for power, size in zip(*terms, strict=True)]
    integral = _integral(law, path, near, terms._replace(sizes=sizes), matters, loops)
    return _Parts(
        jnp.where(jnp.where(is_open, lowest == highest, path.serves_all), integral, jnp.nan),
        [jnp.where(is_open, level < 0, _share(path, power, matters)) for power in terms.powers],
    )


def _between(law: Law, terms: _Terms, start: Array, end: Array, loops: Loops) -> _Parts:
    """`_above` the `start`, less that above the `end`. An open side costs no integral."""
    starts_open = start <= -FAR
    first, second = jnp.where(starts_open, end, start), jnp.where(starts_open, start, end)
    is_closed = abs(second) < FAR

    def side(_: None, is_first: Array) -> tuple[None, _Parts]:
        level = jnp.where(is_first, first, second)
        skipped = _Parts(jnp.zeros(()), [jnp.where(level < 0, 1.0, 0.0)] * len(terms.powers))
        is_due = is_first | anywhere(is_closed)
        return None, lax.cond(is_due, lambda: _above(law, terms, level, loops), lambda: skipped)

    _, sides = lax.scan(side, None, jnp.array([True, False]))
    return jax.tree.map(lambda x: jnp.where(starts_open, x[1] - x[0], x[0] - x[1]), sides)


def _parts(
    law: Law,
    terms: _Terms,
    start: Array | None,
    end: Array | None,
    loops: Loops,
    among: Among | None,
) -> _Parts:
    if start is not None and end is not None:
        return _between(law, terms, start, end, loops)
    if start is not None:
        return _above(law, terms, start, loops, among)
    if end is None:
        return _Parts(jnp.zeros(()), [jnp.ones(())] * len(terms.powers))
    unpaid = _above(law, terms, end, loops, among)
    return _Parts(-unpaid.integral, [1 - share for share in unpaid.shares])


def _residue(law: Law, power: Array, share: Array) -> Array:
    """`share M(power)`, or NaN if that is infinite."""
    logarithm, is_finite = real_log_moment(law, jnp.where(share == 0, 0.5, power))
    return jnp.where(is_finite, share * jnp.exp(logarithm), jnp.nan)


def band_value(law: Law, band: Band, loops: Loops, among: Among | None = None) -> Array:
    """The mean of one payoff in `X`; or NaN if it is infinite, or if 512 nodes do not suffice.

    Under `vmap`, payoffs with one edge that lies `among` the same two levels share their path and
    its moments. They are NaN if those levels are too far apart.
    """
    powers, sizes = zip(*band.terms, strict=True)
    is_martingale = [isinstance(power, int) and power in (0, 1) for power in powers]

    def value(inputs: tuple[Law, _Terms, Array | None, Array | None]) -> Array:
        law, terms, start, end = inputs
        total, shares = _parts(law, terms, start, end, loops, among)
        for power, size, share, is_one in zip(*terms, shares, is_martingale, strict=True):
            total += size * (share if is_one else _residue(law, power, share))
        return total

    terms = _Terms([jnp.asarray(power, float) for power in powers], list(sizes))
    inputs = law, terms, band.start, band.end
    return by_forward_mode(value, inputs) if loops.reversible else value(inputs)
