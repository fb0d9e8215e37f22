"""The exercise boundary of an American put with the strike 1, where there is a single one.

With `tau` to go, the put is exercised below `B(tau)`. That starts from `X = min(1, r / q)`, or from
1 if `q <= r`. Delta is -1 on the boundary, which gives

    exp(-q tau) N(d(tau, B(tau))) + q integral of exp(-q t) N(d(t, B(tau) / B(tau - t))) dt
        = integral of (r / B(tau - t) - q) exp(-q t) phi(d(t, B(tau) / B(tau - t)))
            / (vol sqrt(t)) dt

over `0 < t < tau`, where `d(t, z) = (log z + (r - q + vol**2 / 2) t) / (vol sqrt(t))`.

As in Andersen, Lake and Offengenden, High-Performance American Option Pricing, the square of the
*depth* `log(X / B)` is a polynomial in `sqrt(tau)`, and the equation is held at Chebyshev nodes.
They iterate to a fixed point. Newton's method on the logarithm of the ratio of the two sides
takes fewer rounds, and converges also where the drift dominates.

Trades lie on the last axis. Verified in tests/pricers/test_american_plain.py.
"""

from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev, legendre

from jaxbarrier.formulas.numerics.implicit import Equations, root_of
from jaxbarrier.formulas.numerics.special import log_ratio, normal_cdf, normal_density

_SETTLED = 10.0  # after so many times of decay, the boundary is the perpetual one
_MOST_ROUNDS = 40
_LAST_STEP = 1e-3  # of a depth. Newton's method then leaves about its square
_SHALLOWEST = 0.01  # of the depth at a node: the least at its points, where a polynomial may dip


class Orders(NamedTuple):
    """The counts of the boundary's `nodes`, of the `points` of each one's integrals, and of the
    points on each of the three panels of the `premium`."""

    nodes: int
    points: int
    premium: int


class Put(NamedTuple):
    """By trade: `r`, `q`, the volatility and the years to go."""

    rate: Array
    dividend: Array
    vol: Array
    life: Array

    @property
    def start(self) -> Array:
        """`log X`."""
        is_low = (self.dividend > self.rate) & (self.rate > 0)
        return log_ratio(jnp.where(is_low, self.rate, 1.0), jnp.where(is_low, self.dividend, 1.0))

    @property
    def horizon(self) -> Array:
        """The time to go beyond which the boundary no longer moves, or the life if that is less."""
        drift = self.rate - self.dividend - self.vol**2 / 2
        decay = (drift / self.vol) ** 2 / 2 + self.rate
        settles = decay * self.life > _SETTLED
        return jnp.where(settles, _SETTLED / jnp.where(settles, decay, 1.0), self.life)


class _Rule(NamedTuple):
    """Times are shares of the horizon. The axes run over nodes, points and, last, trades.

    `to_points` and `to_series` take the squared depths at the nodes to those at `tau - t`, and to
    their Chebyshev coefficients.
    """

    times: np.ndarray
    waits: np.ndarray
    weights: np.ndarray
    to_points: np.ndarray
    to_series: np.ndarray


@cache
def _rule(orders: Orders) -> _Rule:
    """With `t = tau cos(angle)**2`, which takes away the roots at both ends of an integral."""
    places = chebyshev.chebpts2(orders.nodes + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(places, orders.nodes))[:, 1:]  # depth(0) = 0
    times = ((1 + places[1:, None]) / 2) ** 2
    points, weights = legendre.leggauss(orders.points)
    angles = (1 + points) * np.pi / 4
    earlier = 2 * np.sqrt(times) * np.sin(angles) - 1
    return _Rule(
        times=times,
        waits=(times * np.cos(angles) ** 2)[..., None],
        weights=(times * np.sin(2 * angles) * weights * np.pi / 4)[..., None],
        to_points=chebyshev.chebvander(earlier, orders.nodes) @ to_series,
        to_series=to_series,
    )


class _Terms(NamedTuple):
    """What the equation needs of a put. It is the same in every round.

    The sides are `final_weight N(d) + sum of owed N(d)`, and `sum of gain density phi(d)`, with the
    gain from exercise `r / B - q = first_gain + gain_growth (X / B - 1)`.
    """

    final_lead: Array
    final_sharpness: Array
    final_weight: Array
    lead: Array
    sharpness: Array
    weight: Array
    dividend: Array
    gain_growth: Array

    @classmethod
    def of(cls, put: Put, rule: _Rule) -> "_Terms":
        horizon, dividend = put.horizon[None], put.dividend[None]
        deviation = put.vol[None] * jnp.sqrt(horizon)
        carried = (put.rate - put.dividend + put.vol**2 / 2)[None] * horizon
        return cls(
            final_lead=put.start[None] + carried * rule.times,
            final_sharpness=(1 / deviation) * rule.times**-0.5,
            final_weight=jnp.exp(-dividend * horizon * rule.times),
            lead=carried[None] * rule.waits,
            sharpness=(1 / deviation)[None] * rule.waits**-0.5,
            weight=jnp.exp(-(dividend * horizon)[None] * rule.waits) * horizon[None] * rule.weights,
            dividend=dividend,
            gain_growth=jnp.where(put.dividend > put.rate, put.dividend, put.rate)[None],
        )


def _mismatch(depths: Array, squares: Array, terms: _Terms) -> Array:
    """The logarithm of the left side over the right. A negative `q` takes its term to the right."""
    earlier = jnp.sqrt(jnp.maximum(squares, (_SHALLOWEST * depths[:, None]) ** 2))
    d = (earlier - depths[:, None] + terms.lead) * terms.sharpness
    gain = terms.gain_growth[None] * jnp.expm1(earlier) + (terms.gain_growth - terms.dividend)[None]
    gained = (terms.weight * gain * terms.sharpness * normal_density(d)).sum(axis=1)
    owed = terms.dividend * (terms.weight * normal_cdf(d)).sum(axis=1)
    final = terms.final_weight * normal_cdf((terms.final_lead - depths) * terms.final_sharpness)
    is_paid = terms.dividend > 0
    left, right = final + jnp.where(is_paid, owed, 0.0), gained - jnp.where(is_paid, 0.0, owed)
    return log_ratio(left, right)


def _residual(rule: _Rule, depths: Array, terms: _Terms) -> Array:
    return _mismatch(depths, jnp.tensordot(rule.to_points, depths**2, 1), terms)


def _linearised(rule: _Rule, depths: Array, terms: _Terms) -> tuple[Array, Array]:
    """The residual and its Jacobian. Each node has points of its own, so one pull-back serves."""
    squares = jnp.tensordot(rule.to_points, depths**2, 1)
    residual, pull_back = jax.vjp(partial(_mismatch, terms=terms), depths, squares)
    own, by_point = pull_back(jnp.ones_like(residual))
    through_points = jnp.einsum("ipk,ipt->ikt", rule.to_points, by_point) * 2 * depths[None]
    return residual, through_points + np.eye(len(depths))[..., None] * own[:, None]


def _solved(matrix: Array, columns: Array) -> Array:
    """Gauss-Jordan, for all trades at once. The matrix is nearly triangular, and needs no pivot."""
    size = len(matrix)

    def eliminate(index: Array, rows: Array) -> Array:
        pivot_row = rows[index] / rows[index, index][None]
        others = rows - rows[:, index][:, None] * pivot_row[None]
        return jnp.where((jnp.arange(size) == index)[:, None, None], pivot_row[None], others)

    return lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, columns], axis=1))[:, size:]


def _divide(rule: _Rule, depths: Array, terms: _Terms, vector: Array) -> Array:
    _, matrix = _linearised(rule, depths, terms)
    identity = jnp.broadcast_to(np.eye(len(matrix))[..., None], matrix.shape)
    return (_solved(matrix, identity) * vector[None]).sum(axis=1)


class _Search(NamedTuple):
    depths: Array
    is_open: Array
    rounds: Array


def _search(rule: _Rule, guess: Array, terms: _Terms) -> Array:
    """Each trade stops as it converges, whatever the others do. It is NaN if it never does."""

    def improve(search: _Search) -> _Search:
        depths = search.depths
        residual, matrix = _linearised(rule, depths, terms)
        step = _solved(matrix, residual[:, None])[:, 0]
        moved = jnp.clip(depths - step, depths / 2, depths * 2)
        goes_on = (abs(step) > _LAST_STEP * depths).any(axis=0)
        depths = jnp.where(search.is_open[None], moved, depths)
        return _Search(depths, search.is_open & goes_on, search.rounds + 1)

    first = _Search(guess, jnp.ones(guess.shape[1], bool), jnp.zeros((), int))
    last = lax.while_loop(lambda x: x.is_open.any() & (x.rounds < _MOST_ROUNDS), improve, first)
    return jnp.where(last.is_open[None], jnp.nan, last.depths)


def _guess(put: Put, times: Array) -> Array:
    """The depth's law for short times, bent towards the depth of the perpetual boundary."""
    rate, dividend, vol, start = (x[None] for x in (put.rate, put.dividend, put.vol, put.start))
    deviation = vol * jnp.sqrt(times)
    gain = times * (abs(rate - dividend) + jnp.maximum(dividend, 0) * deviation * 2 + 1e-30)
    deviations = jnp.sqrt(2 * jnp.log(1.5 + deviation / (5 * gain)))
    short = jnp.maximum(deviations * deviation + start, 0.64 * deviation)
    short += jnp.maximum(deviation**2 / 2 - abs(rate - dividend) * times, 0)
    drift = rate - dividend - vol**2 / 2
    root = jnp.sqrt(drift**2 + 2 * rate * vol**2)
    power = jnp.where(drift > 0, (drift + root) / vol**2, 2 * rate / (root - drift + 1e-300))
    perpetual = jnp.maximum(jnp.log1p(1 / (power + 1e-30)) + start, vol**2 / (vol**2 + 4 * root))
    return short * perpetual / jnp.hypot(short, perpetual)


class Boundary(NamedTuple):
    """`log B`, up to the `horizon`: its `start`, and the Chebyshev `series` of its depth**2."""

    start: Array
    series: Array
    horizon: Array

    @classmethod
    def of(cls, put: Put, orders: Orders) -> "Boundary":
        rule = _rule(orders)
        equations = Equations(*(partial(part, rule) for part in (_residual, _search, _divide)))
        guess = _guess(*lax.stop_gradient((put, put.horizon[None] * rule.times)))
        depths = root_of(equations, guess, _Terms.of(put, rule))
        return cls(put.start, rule.to_series @ depths**2, put.horizon)

    @property
    def today(self) -> Array:
        return self.start - jnp.sqrt(self.series.sum(axis=0))

    def at(self, to_go: Array) -> Array:
        """For positive times, by point and trade. The sum is Clenshaw's."""
        share = to_go / self.horizon[None]
        share = jnp.where(share < 1, share, 1.0)
        place = 2 * jnp.sqrt(share) - 1
        last = before = jnp.zeros_like(place)
        for coefficient in self.series[:0:-1]:
            last, before = coefficient[None] + 2 * place * last - before, last
        squares = self.series[:1] + place * last - before
        least = _SHALLOWEST**2 * share * self.series.sum(axis=0)[None]
        return self.start[None] - jnp.sqrt(jnp.maximum(squares, least))
