"""Where each period between two dates needs its nodes, and how many steps. None is differentiated."""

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
TUNE = np.array([1.0, 0.5, 0.5, 0.25, 0.5, 0.8, 0.3, 0.3, 0.2])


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
    """By period and side. It holds under the largest volatility, with cash or stock as numeraire."""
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
    """For `places` by period."""
    surface = problem.surface
    return jax.vmap(Smile.at)(
        Smile(surface.knots[surface.rows], surface.vols[surface.rows]), places
    )


def _crowding(problem: Problem) -> Crowding:
    """About the paths, the strike and the barriers. Against a strong drift, the value has a layer
    of the width `vol**2 / carry` at a barrier or an exercise boundary."""
    option, durations = problem.option, problem.steps.live_duration
    starts, ends = _forwards(problem)
    strike, lower, upper = jnp.clip(
        log_ratio(jnp.append(option.strike, option.levels), 1.0), -50, 50
    )
    later_strike = jnp.log(jnp.exp(strike) + _from_here(_drops(problem)))
    places = jnp.stack(jnp.broadcast_arrays(ends, starts, strike, later_strike, lower, upper), 1)

    vols = _vols_at(problem, places)
    of_paths, _, of_strike, _, of_lower, of_upper = (vols**2 * durations[:, None]).T
    so_far, to_come = jnp.sqrt(jnp.cumsum(of_paths)), jnp.sqrt(_from_here(of_strike))
    widths = jnp.stack(
        [
            TUNE[5] * so_far,
            jnp.maximum(jnp.sqrt(_before(of_paths)), TUNE[6] * so_far),
            TUNE[7] * to_come,
            TUNE[7] * to_come,
            TUNE[8] * jnp.sqrt(of_lower),
            TUNE[8] * jnp.sqrt(of_upper),
        ],
        axis=1,
    )
    layers = vols**2 / (2 * abs(problem.steps.drift)[:, None] + 1e-30)
    widths = jnp.where(np.arange(6)[None] < 2, widths, jnp.minimum(widths, layers))
    weights = jnp.broadcast_to(TUNE[np.array([0, 1, 2, 3, 4, 4])][None], places.shape)
    return Crowding(places, jnp.clip(widths, _NARROWEST, 1.0), weights)


def _steps(problem: Problem, usual: int) -> Array:
    """They are even in the root of the time back from the expiry or the next dividend.

    Errors fade on their way to today, so a period also needs steps if it is long beside its wait.
    """
    steps = problem.steps
    durations, ends = steps.duration, jnp.cumsum(steps.duration)
    is_rough = (_drops(problem) > 0) | (np.arange(len(ends)) >= steps.length - 1)
    next_rough = lax.cummin(jnp.where(is_rough, ends, jnp.inf), reverse=True)
    age = next_rough - ends
    after_rough = (jnp.sqrt(age + durations) - jnp.sqrt(age)) / jnp.sqrt(next_rough)
    share = jnp.maximum(after_rough, durations / ends / 2)

    vols = _vols_at(problem, jnp.zeros_like(ends))
    drifts = (abs(steps.drift) / vols + vols / 2) * jnp.sqrt(ends)  # in deviations
    effort = jnp.minimum(share * jnp.maximum(drifts / 1.5, 1), MOST_EFFORT)
    return jnp.maximum(jnp.ceil(usual * effort - 1e-6), _FEWEST_STEPS).astype(int)


def plan_of(problem: Problem, usual_steps: int) -> Plan:
    problem = lax.stop_gradient(problem)
    return Plan(_reach(problem), _crowding(problem), _steps(problem, usual_steps))
