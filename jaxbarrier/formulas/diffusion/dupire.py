"""Dupire's forward equation, which prices the calls of every strike and expiry in one pass.

For the strike `K`, the local volatility `v(K)` and the `carry` `m`, which is the rate less the
dividend, the call's price `C` before dividends (that is, times `exp(dividend * T)`) obeys

    dC/dT = a C'' - m K C',    a = v**2 K**2 / 2        (Dupire, 1994).

With `w = exp(-integral of m K / a)` that is `(w C')' = (w / a) dC/dT`. Integrating it against a
node's hat, which is linear in the integral of `1 / w`, gives exact differences on the left. On the
right `dC/dT` is taken as quadratic through three nodes, so `M dC/dT = D C` is tridiagonal and of
the fourth order, wherever the knots of `v` lie. A step is a Pade approximant of `exp(dT D / M)`.

The state holds puts below one node, the `pivot`, and calls from it on. Both tails then fall to 0
and keep their relative accuracy. A cash dividend `d` moves every price to another strike:

    C(K) just after its ex-date  =  C(K + d) just before it.

That holds also where the price drops to 0. The puts here are calls less a forward that ignores that
floor, so each is too dear by the one of the strike 0.

Tests compare it with Black's formula and the backward pricer.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import Polynomial, legendre

from jaxbarrier.formulas.numerics.lapack import solve_tridiagonal

STEPS_IN_A_STAGE = 2
_STENCIL = 6
_MOST_PECLET = 6.0  # the drift across a cell, over its diffusion, that the quadrature can follow


def _gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points and weights on [0, 1], and the matrix that integrates from 0 to each point."""
    points, weights = legendre.leggauss(count)
    integrals = legendre.legvander(points, count) @ legendre.legint(np.eye(count), lbnd=-1)
    partial = integrals @ np.linalg.inv(legendre.legvander(points, count - 1))
    return (points[:, None] + 1) / 2, weights[:, None] / 2, partial / 2


def _partial_fractions(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """`exp(x)` is about the real part of the sum of `residue / (pole - x)`: degrees (n - 1, n)."""

    def polynomial(order: int, sign: int) -> Polynomial:
        terms = range(order + 1)
        return Polynomial([sign**j * math.comb(order, j) / math.perm(total, j) for j in terms])

    total = 2 * degree - 1
    above, below = polynomial(degree - 1, 1), polynomial(degree, -1)
    poles = below.roots()[below.roots().imag > 0]
    poles = poles - below(poles) / below.deriv()(poles)
    return poles[:, None], (-2 * above(poles) / below.deriv()(poles))[:, None]


_POINTS, _WEIGHTS, _UP_TO_POINTS = _gauss_rule(4)
_POLES, _RESIDUES = _partial_fractions(6)


class Strikes(NamedTuple):
    """The `nodes`, whose two ends hold a price of 0. The inner node `pivot` is at the spot."""

    nodes: Array
    pivot: Array


class Stage(NamedTuple):
    """A stretch of time of that `length`, over which nothing changes.

    `vols` come from `knot_shares`. At its start, the forward is `growth * (spot - paid)`.
    """

    vols: Array
    carry: Array
    length: Array
    growth: Array
    is_first: Array
    paid: Array


class Drop(NamedTuple):
    """After a dividend, the price at each inner node is a sum of `weights` times those at `nodes`
    before it, plus `shares * spot + cash` where that sum mixes puts with calls.
    """

    nodes: np.ndarray
    weights: np.ndarray
    shares: np.ndarray
    cash: np.ndarray


class Operator(NamedTuple):
    """`mass` is `M` and `flow` is `D`, each as its lower, middle and upper band.

    `below` holds the moments 0 and 1 of `w / a` under the lower half of each hat.
    """

    mass: Array
    flow: Array
    below: Array


def knot_shares(nodes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """By level, point and cell: its share in the `vols` of a stage, which are linear in log-strike.

    A cell's points sample the cubic that is nearest the volatility, not the volatility itself.
    The quadrature then stays exact across the bend at a level.
    """
    cuts = np.union1d(nodes, levels.clip(nodes[0], nodes[-1]))
    firsts, count = np.searchsorted(cuts, nodes[:-1]), len(_POINTS)
    cell = np.searchsorted(nodes, cuts[:-1], side="right") - 1
    lengths, widths = np.diff(cuts)[:, None], np.diff(nodes)[cell, None]
    strikes = cuts[:-1, None] + lengths * _POINTS.T
    knots = np.arange(len(levels))
    places = np.interp(np.log(strikes), np.log(levels), knots)
    hats = np.maximum(1 - abs(places[:, :, None] - knots), 0)
    moments = legendre.legvander(2 * (strikes - nodes[cell, None]) / widths - 1, count - 1)
    moments *= (_WEIGHTS.T * lengths / widths)[:, :, None]
    to_points = legendre.legvander(2 * _POINTS[:, 0] - 1, count - 1) * (2 * np.arange(count) + 1)
    return np.add.reduceat(to_points @ moments.transpose(0, 2, 1) @ hats, firsts).T


def stencils(nodes: np.ndarray, strikes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each strike, the nodes around it and their weights, by Lagrange's interpolation."""
    strikes = strikes.clip(nodes[0], nodes[-1])
    first = (np.searchsorted(nodes, strikes) - _STENCIL // 2).clip(0, len(nodes) - _STENCIL)
    chosen, is_own = first[:, None] + np.arange(_STENCIL), np.eye(_STENCIL, dtype=bool)
    own, other = nodes[chosen][:, :, None], nodes[chosen][:, None, :]
    factors = (strikes[:, None, None] - other) / np.where(is_own, 1, own - other)
    return chosen, np.where(is_own, 1, factors).prod(axis=2)


def drop_of(strikes: Strikes, amount: float, growth: float, paid: float) -> Drop:
    """For a dividend of that `amount`, before which the forward is `growth * (spot - paid)`.

    The lowest node takes the put of the strike 0.
    """
    inner, pivot = np.asarray(strikes.nodes)[1:-1], int(strikes.pivot)
    nodes, weights = stencils(inner, np.append(0, inner[1:]) + amount)
    is_call = np.arange(len(inner))[:, None] >= pivot
    crossings = weights * (1.0 * is_call - (nodes >= pivot))
    cash = -crossings * (inner[nodes] / growth + paid)
    return Drop(nodes, weights, shares=crossings.sum(axis=1), cash=cash.sum(axis=1))


def dropped(prices: Array, drop: Drop, spot: Array) -> Array:
    return jnp.sum(prices[drop.nodes] * drop.weights, axis=1) + drop.shares * spot + drop.cash


def _running_integral(values: Array) -> Array:
    """From the start of each cell to each of its points, in units of its width."""
    return jnp.sum(_UP_TO_POINTS[:, :, None] * values[None], axis=1)


def operator(nodes: Array, vols: Array, carry: Array) -> Operator:
    widths = jnp.diff(nodes)[None]
    strikes = nodes[None, :-1] + _POINTS * widths
    # Where the drift would swamp a cell, the variance is raised, with no bend for a fit to meet.
    swamping = 2 * carry * widths / (strikes * vols**2 * _MOST_PECLET)
    variances = vols**2 * jnp.sqrt(jnp.sqrt(jnp.sqrt(1 + swamping**8)))
    density = 2 * widths / (variances * strikes**2)
    drift = carry * strikes * density
    inverse_w = jnp.exp(_running_integral(drift))
    across = jnp.exp(jnp.sum(_WEIGHTS * drift, axis=0))
    scale = jnp.sum(_WEIGHTS * inverse_w, axis=0)
    rising, weights = _running_integral(inverse_w) / scale[None], _WEIGHTS * density / inverse_w

    def moments(hat: Array, offsets: Array) -> Array:
        return jnp.stack([jnp.sum(hat * weights * offsets**n, axis=0) for n in range(3)])

    below = moments(rising * across[None], (_POINTS - 1) * widths)[:, :-1]
    total, first, second = below + moments(1 - rising, _POINTS * widths)[:, 1:]
    down, up = widths[0, :-1], widths[0, 1:]
    lower = (second - up * first) / (down * (down + up))
    upper = (second + down * first) / (up * (down + up))
    from_below, from_above = (across / scale)[:-1], 1 / scale[1:]
    # The quadrature's error is taken out of the forward, so that put-call parity is exact.
    error = from_above - from_below + carry * (total * nodes[1:-1] + first)
    from_below, from_above = (from_below + error / 2) / down, (from_above - error / 2) / up
    return Operator(
        mass=jnp.stack([lower, total - lower - upper, upper]),
        flow=jnp.stack([from_below, -from_below - from_above, from_above]),
        below=below[:2],
    )


def _times(bands: Array, columns: Array) -> Array:
    padded = jnp.pad(columns, ((1, 1), (0, 0)))
    lower, middle, upper = bands[:, :, None]
    return lower * padded[:-2] + middle * columns + upper * padded[2:]


def _pencils(system: Operator, step: ArrayLike) -> Array:
    """`pole M - step D`, by band, pole and node."""
    return _POLES[None] * system.mass[:, None] - step * system.flow[:, None]


def _summed_solutions(pencils: Array, loads: Array) -> Array:
    """`loads` are by pole and node."""
    solved = solve_tridiagonal(pencils.at[0, :, 0].set(0).at[2, :, -1].set(0), loads)
    return jnp.sum((_RESIDUES * solved).real, axis=0)


def _across_pivot(bands: Array, values: Array, side: Array) -> Array:
    """What the change from puts to calls adds to `bands` times the state, if they differ by
    `values`. `side` counts the nodes from the pivot.
    """
    from_call = jnp.where(side == -1, bands[2] * jnp.roll(values, -1, axis=-1), 0)
    return jnp.where(side == 0, bands[0] * jnp.roll(values, 1, axis=-1), -from_call)


def advanced(prices: Array, stage: Stage, strikes: Strikes, spot: Array) -> Array:
    """The prices at the inner nodes after `stage`. Before the first stage they are 0.

    They are right to the first order in the distance of the `spot` from the pivot.
    """
    system = operator(strikes.nodes, stage.vols, stage.carry)
    step, nodes = stage.length / STEPS_IN_A_STAGE, strikes.nodes[None, 1:-1]
    pencils, side = _pencils(system, step), jnp.arange(len(prices))[None] - strikes.pivot
    # The payoff bends at the pivot, so its hat takes the integral itself, not the quadratic's.
    payoff = jnp.where(side == 0, system.below[:1] * (spot - nodes) - system.below[1:], 0.0)

    def one_step(prices: Array, index: Array) -> tuple[Array, None]:
        cash = nodes * jnp.exp(-stage.carry * step * index) / stage.growth
        parity = _across_pivot(system.mass[:, None], spot - stage.paid - cash, side)
        load = _times(system.mass, prices[:, None]).T
        load += jnp.where(stage.is_first & (index == 0), payoff, parity)
        resolved = (spot - stage.paid) / _POLES - cash / (_POLES + stage.carry * step)
        loads = load - _across_pivot(pencils, resolved, side)
        return _summed_solutions(pencils, loads), None

    return lax.scan(one_step, prices, jnp.arange(STEPS_IN_A_STAGE))[0]


def carried(changes: Array, stage: Stage, strikes: Strikes) -> Array:
    """What becomes of columns of `changes` in the prices: the linear part of `advanced`.

    Thomas's elimination runs across all columns at once, which is several times as fast as LAPACK.
    """
    system = operator(strikes.nodes, stage.vols, stage.carry)
    pencils = _pencils(system, stage.length / STEPS_IN_A_STAGE)
    lower, middle, upper = jnp.moveaxis(pencils, 2, 1)[..., None]

    def eliminate(ratio: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        below, diagonal, above = row
        inverse = 1 / (diagonal - below * ratio)
        return above * inverse, inverse

    def downwards(last: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        ratio, factor, load = row
        reduced = factor * load[None] - ratio * last
        return reduced, reduced

    def upwards(last: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        ratio, reduced = row
        solved = reduced - ratio * last
        return solved, reduce(jnp.add, solved.real)

    inverses = lax.scan(eliminate, jnp.zeros_like(lower[0]), (lower, middle, upper))[1]
    nothing = jnp.zeros((len(_POLES), changes.shape[1]), complex)

    def one_step(_: int, columns: Array) -> Array:
        rows = lower * inverses, _RESIDUES[None] * inverses, _times(system.mass, columns)
        reduced = lax.scan(downwards, nothing, rows)[1]
        return lax.scan(upwards, nothing, (upper * inverses, reduced), reverse=True)[1]

    return lax.fori_loop(0, STEPS_IN_A_STAGE, one_step, changes)
