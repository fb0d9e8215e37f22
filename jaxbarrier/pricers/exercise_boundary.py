"""Where an American is exercised, by time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier._checks import InputError, Numbers, as_numbers
from jaxbarrier._terms import trade_shapes, with_fields
from jaxbarrier.contracts.american import American
from jaxbarrier.contracts.choices import is_chosen
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.exercise.premium import boundary_of, has_one_boundary, has_two_boundaries
from jaxbarrier.formulas.obstacle.region import INSTANT, exercise_region
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.accuracy import resolution_for
from jaxbarrier.pricers.american import FINENESS, option_of, problem_of
from jaxbarrier.pricers.american_plain import ORDERS, AsPut, sign_of
from jaxbarrier.pricers.by_trade import ByTrade
from jaxbarrier.pricers.measures import require_kind
from jaxbarrier.pricers.methods import Method
from jaxbarrier.pricers.over_trades import over_trades
from jaxbarrier.pricers.price import checked_method
from jaxbarrier.pricers.same_date import is_after, is_same
from jaxbarrier.runtime.unstable import is_traced

_TIMES = 120
_BESIDE = 1e-4  # of the life: how far the times on either side of an ex-date lie from it


class ExerciseBoundary(NamedTuple):
    """At each of the `times`, the option is exercised at prices from `lower` to `upper`.

    Where it is exercised at none, both are 0 for a put and infinity for a call.
    """

    times: Array
    lower: Array
    upper: Array


def _levels(contract: American) -> Array:
    """Those between which it can be exercised."""
    option = option_of(contract, jnp.ones(()))
    return option.plain().levels if contract.knock == "in" else option.levels


def _on_mesh(contract: American, market: Market, resolution: Resolution) -> Array:
    """A first mesh about the strike finds the edges, and one about each of them then places it."""
    is_before_drop, levels = jnp.zeros((), bool), _levels(contract)
    if (paid := market.cash_dividends) is not None:
        is_ex_date = (is_same(paid.times, market.time) & (paid.amounts > 0)).any()
        is_before_drop = is_ex_date & (sign_of(contract) > 0)
    market = with_fields(market, {"time": market.time - INSTANT * is_before_drop})
    fineness = FINENESS[resolution.accuracy]._replace(loops=resolution.loops)

    def region_about(reference: Array) -> Array:
        option = option_of(contract, reference)
        option = option.plain() if contract.knock == "in" else option
        problem = problem_of(option, contract.expiry, market, reference)
        found = exercise_region(problem, fineness, is_before_drop)
        return jnp.where(found == option.levels, levels, reference * found)

    def improve(side: Array, edges: Array) -> Array:
        is_free = (edges[side] > levels[0]) & (edges[side] < levels[1])
        strike = jnp.where(contract.payoff.strike > 0, contract.payoff.strike, market.spot[0])
        reference = jnp.where(side < 0, jnp.clip(strike, *levels), edges[side])
        found = lax.cond((side < 0) | is_free, region_about, lambda _: edges, reference)
        is_better = (np.arange(2) == side) & ~jnp.isnan(found)
        return jnp.where((side < 0) | is_better, found, edges)

    return lax.fori_loop(-1, 2, improve, levels)


def _by_equation(contract: American, market: Market, life: Array) -> tuple[Array, Array]:
    """The edges of a plain trade on a flat market, and whether it has at most one boundary."""
    put = jax.tree.map(jnp.atleast_1d, AsPut.of(contract, market, life).put)
    is_call, (depth,) = sign_of(contract) > 0, boundary_of(put, ORDERS["fine"]).today
    edge = contract.payoff.strike * jnp.exp(jnp.where(is_call, -depth, depth))
    edges = jnp.where(is_call, jnp.array([edge, jnp.inf]), jnp.array([0, edge]))
    return jnp.where(has_one_boundary(put), edges, jnp.nan), ~has_two_boundaries(put)[0]


def _edges(contract: American, market: Market, resolution: Resolution) -> Array:
    """Of one trade at `market.time`, with an axis for its one spot."""
    is_call, strike, levels = sign_of(contract) > 0, contract.payoff.strike, _levels(contract)
    is_running, is_over = (
        is_after(contract.expiry, market.time),
        is_after(market.time, contract.expiry),
    )
    in_the_money = jnp.where(is_call, jnp.array([strike, jnp.inf]), jnp.array([0, strike]))
    edges, is_known = jnp.clip(in_the_money, *levels), ~is_running
    if market._model == "flat":
        life = jnp.where(is_running, contract.expiry - market.time, 1.0)
        found, is_single = _by_equation(contract, market, life)
        is_plain = (levels[0] == 0) & (levels[1] == jnp.inf) & is_single
        if contract.knock == "out":
            is_plain &= option_of(contract, jnp.ones(())).untouched == 0
        edges, is_known = jnp.where(is_running, found, edges), is_known | is_plain
    edges = lax.cond(is_known, lambda: edges, lambda: _on_mesh(contract, market, resolution))
    is_dead = is_over | (~is_chosen(contract.touched, None) & (contract.knock == "out"))
    return jnp.where(~is_dead & (edges[0] < edges[1]), edges, jnp.where(is_call, jnp.inf, 0.0))[
        None
    ]


def _edges_of_batch(
    contract: American, market: Market, resolution: Resolution
) -> tuple[Array, ...]:
    def of_one(contract: American, market: Market) -> tuple[Array, ...]:
        return tuple(_edges(contract, market, resolution).T)

    return over_trades(of_one, contract, market, shares_spots=False)


_by_trade = ByTrade(_edges_of_batch, "exercise boundaries")
_METHOD = Method(_edges, general_is_slower=False)


def _usual_times(contract: American, market: Market) -> np.ndarray:
    """They crowd towards the expiry, where the boundary is steep."""
    if trade_shapes(contract, market):
        problem = "is missing, but a batch has no one life: give times that broadcast with it"
        raise InputError("exercise_boundary", "times", problem)
    now, expiry = float(market.time), float(contract.expiry)
    life = max(expiry - now, 0)
    times = now + life * np.sin(np.linspace(0, np.pi / 2, _TIMES))
    if market.cash_dividends is not None:
        ex_dates = np.asarray(market.cash_dividends.times)
        beside = np.add.outer(ex_dates[ex_dates > now], _BESIDE * life * np.array([-1, 0, 1]))
        times = np.append(times, beside[(beside > now) & (beside < expiry)])
    return np.unique(times)


def exercise_boundary(
    contract: American, market: Market, times: Numbers | None = None
) -> ExerciseBoundary:
    """The prices between which it is best to exercise an `American`, at each of the `times`.

    A put is exercised at or below `upper`, and a call at or above `lower`. The other edge is 0 or
    infinity, unless a barrier or negative rates bring it in. On an ex-date, a call's prices are
    those just before the drop, and a put's those just after. A knock-in has the boundary of the
    plain option that it becomes.

    `times` take the place of `market.time`, and broadcast like it. By default they cover the life
    of one trade, with its ex-dates. It takes concrete numbers.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05)
    >>> print(exercise_boundary(jb.American(jb.Put(100), 1), market, [0, 0.9, 1]).upper.round(2))
    [ 80.88  90.15 100.  ]
    """
    require_kind(contract, American, "an American")
    checked_method(contract, market)
    if any(map(is_traced, jax.tree.leaves((contract, market, times)))):
        raise TypeError("exercise_boundary takes concrete numbers, but one of them is traced")
    if times is None:
        times = _usual_times(contract, market)
    market = market.replace(time=as_numbers("exercise_boundary", "times", times))
    resolution = resolution_for("standard", reversible=False)
    lower, upper = _by_trade(_METHOD, contract, market, resolution, may_share=True)
    return ExerciseBoundary(jax.device_put(np.broadcast_to(market.time, lower.shape)), lower, upper)
