"""Where each period between dates needs its nodes, and how many steps. None is differentiated."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.diffusion.surface import Smile
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.formulas.obstacle.mesh import Crowding
from jaxbarrier.formulas.obstacle.problem import Problem

MOST_EFFORT = 3  # the most steps of a period, over those of a usual life
_REACH = 5.0  # deviations
_LOWEST, _HIGHEST = -15.0, 30.0  # log-prices, beyond which the value is linear in the price
_NARROWEST = 3e-5  # a deviation. On a finer mesh, rounding would spoil gamma
_FEWEST_STEPS = 2


class Plan(NamedTuple):
    """By period: the log-prices that paths `reach`, and the `steps` of the coarsest pass."""

    reach: Array
    crowding: Crowding
    steps: Array


def _before(values: Array) -> Array:
    """By period, the sum over those before it."""
    return jnp.concatenate([jnp.zeros(1), jnp.cumsum(values)[:-1]])


def _from_here(values: Array) -> Array:
    return lax.cumsum(values, reverse=True)


def _drops(problem: Problem) -> Array:
    steps = problem.steps
    return jnp.zeros_like(steps.duration) if steps.drop is None else steps.drop


def _reach(problem: Problem) -> Array:
    """By period and side. It holds under the largest volatility, in cash or in shares."""
    durations, surface = problem.steps.live_duration, problem.surface
    variances = jnp.cumsum(surface.vols.max(axis=1)[surface.rows] ** 2 * durations)
    spread = _REACH * jnp.sqrt(variances + _NARROWEST**2) + variances / 2
    carried = jnp.cumsum(problem.steps.drift * durations)
    low = jnp.minimum(lax.cummin(carried), 0) - spread
    high = jnp.maximum(lax.cummax(carried), 0) + spread
    paid = _before(_drops(problem)) * jnp.exp(high - spread)
    low = jnp.log(jnp.maximum(jnp.exp(low) - paid, np.exp(_LOWEST)))
    return jnp.stack([low, jnp.minimum(high, _HIGHEST)], axis=1)


def _forwards(problem: Problem) -> tuple[Array, Array]:
    """The logarithm of the mean price as each period starts and ends."""
    growths = problem.steps.drift * problem.steps.live_duration
    carried = jnp.cumsum(growths)
    kept = jnp.maximum(1 - _before(_drops(problem) * jnp.exp(-carried)), 0.05)
    return carried - growths + jnp.log(kept), carried + jnp.log(kept)


def _vols_at(problem: Problem, places: Array) -> Array:
    """By period, at one log-price for each."""
    surface = problem.surface
    smiles = Smile(surface.knots[surface.rows], surface.vols[surface.rows])
    return jax.vmap(Smile.at)(smiles, jnp.broadcast_to(places, surface.rows.shape))


def _crowding(problem: Problem) -> Crowding:
    """About the paths, the strike, the price that drops to it, and the barriers."""
    option, durations = problem.option, problem.steps.live_duration

    def about_level(level: Array, weight: float, share: float, *, until_expiry: bool) -> Crowding:
        """Against a strong drift, the value has a layer there of the width `vol**2 / carry`."""
        place = jnp.clip(log_ratio(level, jnp.ones(())), 2 * _LOWEST, 2 * _HIGHEST)
        squares = _vols_at(problem, place) ** 2
        variances = _from_here(squares * durations) if until_expiry else squares * durations
        layer = squares / (2 * abs(problem.steps.drift) + 1e-30)
        return Crowding(place, jnp.minimum(share * jnp.sqrt(variances), layer), weight)

    starts, ends = _forwards(problem)
    variances = _vols_at(problem, ends) ** 2 * durations
    at_start, at_end = jnp.sqrt(_before(variances)), jnp.sqrt(jnp.cumsum(variances))
    cum_dividends = option.strike + _from_here(_drops(problem))
    crowds = [
        Crowding(ends, 0.8 * at_end, weights=1.0),
        Crowding(starts, jnp.maximum(at_start, 0.3 * at_end), weights=0.5),
        about_level(option.strike, weight=0.5, share=0.3, until_expiry=True),
        about_level(cum_dividends, weight=0.25, share=0.3, until_expiry=True),
        *(about_level(level, weight=0.5, share=0.2, until_expiry=False) for level in option.levels),
    ]
    found = jax.tree.map(
        lambda *parts: jnp.stack([jnp.broadcast_to(x, durations.shape) for x in parts], 1), *crowds
    )
    return found._replace(widths=jnp.clip(found.widths, _NARROWEST, 1.0))


def _steps(problem: Problem, usual: int) -> Array:
    """A period gets the largest of three shares of the `usual` count, and more under a drift.

    One is its share of the root of the time back from the expiry or the next dividend. One is its
    share of the time from today, since errors fade on their way. One is its deviation.
    """
    steps = problem.steps
    durations, ends = steps.duration, jnp.cumsum(steps.duration)
    is_rough = (_drops(problem) > 0) | (np.arange(len(ends)) >= steps.length - 1)
    next_rough = lax.cummin(jnp.where(is_rough, ends, jnp.inf), reverse=True)
    age, vols = next_rough - ends, _vols_at(problem, jnp.zeros(()))
    shares = [
        (jnp.sqrt(age + durations) - jnp.sqrt(age)) / jnp.sqrt(next_rough),
        0.7 * durations / ends,
        1.2 * vols * jnp.sqrt(durations),
    ]
    drifts = (abs(steps.drift) / vols + vols / 2) * jnp.sqrt(ends)  # in deviations
    effort = jnp.stack(shares).max(axis=0) * jnp.maximum(drifts / 1.5, 1)
    counts = jnp.ceil(usual * jnp.minimum(effort, MOST_EFFORT) - 1e-6)
    return jnp.where(counts > _FEWEST_STEPS, counts, _FEWEST_STEPS).astype(int)


def plan_of(problem: Problem, usual_steps: int) -> Plan:
    problem = lax.stop_gradient(problem)
    return Plan(_reach(problem), _crowding(problem), _steps(problem, usual_steps))
