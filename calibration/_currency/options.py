"""The plain options that an expiry's quotes stand for.

The pillars are the option at the money, and at each delta a call and a put with the volatilities

    atm + bf + excess +- rr / 2,

each struck at that delta under its own volatility. A smile strangle has no `excess`. A market
strangle has two legs of its own, struck and priced at the one volatility `atm + bf`. Its `excess`
is that at which a smile through the pillars gives the legs that total price.
Source: Reiswich and Wystup (2012), FX volatility smile construction.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from calibration import _black
from calibration._currency.tenors import ATM, BUTTERFLIES, REVERSALS, Tenors
from jaxbarrier._internal import Program, deltas, padded_size, with_last_repeated

Result = TypeVar("Result")

DELTAS = np.array([0.25, -0.25, 0.1, -0.1])
PILLARS, WINGS, LEGS = slice(0, 5), slice(1, 5), slice(5, 9)
"""Places among an expiry's nine options. Wings and legs are both in the order of the `DELTAS`."""
_FEWEST_TENORS = 16
_NEWTON_STEPS = 5


class Options(NamedTuple):
    """By expiry and place."""

    strikes: Array
    vols: Array


def are_quoted(tenors: Tenors) -> np.ndarray:
    """By expiry and place, whether there is such an option."""
    at_the_money = np.ones((len(tenors.expiry), 1), bool)
    return np.hstack([at_the_money, *(x.repeat(2, 1) for x in (tenors.has_wings, tenors.has_legs))])


def _strikes(tenors: Tenors, vols: Array) -> Array:
    deviations, forward = (
        vols * jnp.sqrt(tenors.life)[:, None],
        jnp.asarray(tenors.forward)[:, None],
    )
    wanted, is_adjusted = jnp.tile(DELTAS, 2)[None], jnp.asarray(tenors.is_adjusted)[:, None]
    # An option that is not there gets terms that have a strike, since a NaN would spread.
    is_there = jnp.repeat(jnp.hstack([tenors.has_wings, tenors.has_legs]), 2, axis=1)
    unit = jnp.where(is_there, tenors.unit[:, None], 1.0)

    def struck(convention: str, applies: Array) -> Array:
        own = jnp.where(applies & is_there, deviations[:, 1:], 0.1)
        away = deltas.delta_strike(wanted, forward, own, jnp.where(applies, unit, 1), convention)
        straddle = deltas.straddle_strike(forward, deviations[:, :1], convention)
        return jnp.hstack([jnp.where(tenors.is_at_forward[:, None], forward, straddle), away])

    return jnp.where(is_adjusted, struck("spot_premium", is_adjusted), struck("spot", ~is_adjusted))


def _options(tenors: Tenors, excess: Array) -> Options:
    atm = tenors.quotes[:, ATM, None]
    single = jnp.repeat(atm + tenors.quotes[:, BUTTERFLIES], 2, axis=1)
    skews = jnp.repeat(tenors.quotes[:, REVERSALS], 2, axis=1) * np.sign(DELTAS)[None] / 2
    vols = jnp.hstack([atm, single + jnp.repeat(excess, 2, axis=1) + skews, single])
    return Options(_strikes(tenors, vols), vols)


def _strangle_misses(tenors: Tenors, options: Options, vols: Array) -> Array:
    """By expiry and delta: the one volatility that gives the legs their total price at these
    `vols`, less the quoted one.
    """
    strikes, root_life = options.strikes[:, LEGS], jnp.sqrt(tenors.life)[:, None]
    distances = abs(jnp.log(strikes / tenors.forward[:, None]))

    def time_value(vols: Array) -> Array:
        legs = jnp.sqrt(strikes) * _black.scaled_value(distances, vols * root_life)
        return legs[:, ::2] + legs[:, 1::2]

    def improved(single: Array) -> Array:
        """At the root, one step of Newton's has the root's own derivative."""
        both = jnp.repeat(single, 2, axis=1)
        value, vega = jax.jvp(time_value, (both,), (jnp.ones_like(both),))
        return single + (wanted - value) / lax.stop_gradient(vega)

    wanted, quoted = time_value(vols), options.vols[:, LEGS][:, ::2]
    near = lax.fori_loop(0, _NEWTON_STEPS, lambda _, single: improved(single), quoted)
    single = improved(lax.stop_gradient(near))
    return jnp.where(tenors.has_legs, single - quoted, 0.0)


def _gaps(tenors: Tenors, excess: Array, model_vols: Array) -> Array:
    """By expiry and delta, about how much too high the `excess` is.

    A model may miss the pillars, so it lends only its shape: a leg has its pillar's volatility,
    plus the model's rise from that pillar's strike to its own.
    """
    options = _options(tenors, excess)
    rises = model_vols[:, LEGS] - model_vols[:, WINGS]
    return _strangle_misses(tenors, options, options.vols[:, WINGS] + rises)


def _residuals(tenors: Tenors, excess: Array, model_vols: Array) -> Array:
    """By expiry and point, the model less the quote, at the options' strikes."""
    options = _options(tenors, excess)
    misses = model_vols - options.vols
    atm, calls, puts = misses[:, :1], misses[:, WINGS][:, ::2], misses[:, WINGS][:, 1::2]
    strangles = _strangle_misses(tenors, options, model_vols[:, LEGS])
    butterflies = jnp.where(tenors.has_legs, strangles, (calls + puts) / 2) - atm
    return jnp.hstack([atm, jnp.stack([calls - puts, butterflies], axis=2).reshape(len(atm), -1)])


class Slopes(NamedTuple):
    """Derivatives by expiry: in its `quotes`, its `excess` and its `model_vols`."""

    quotes: Array
    excess: Array
    model_vols: Array


def _slopes(
    tenors: Tenors, excess: Array, model_vols: Array, in_options: Options, in_gaps: Array
) -> Slopes:
    """Of a value with those slopes in the options and in the gaps."""

    def both(quotes: np.ndarray, excess: Array, model_vols: Array) -> tuple[Options, Array]:
        moved = tenors._replace(quotes=quotes)
        return _options(moved, excess), _gaps(moved, excess, model_vols)

    _, pull_back = jax.vjp(both, tenors.quotes, excess, model_vols)
    return Slopes(*pull_back((in_options, in_gaps)))


def _for_any_count(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function` of concrete numbers by expiry, as one program for most counts of expiries."""
    program = Program(function)

    def on_host(tenors: Tenors, *others: object) -> Result:
        count = len(tenors.expiry)
        size = padded_size(count, _FEWEST_TENORS)
        padded = jax.tree.map(lambda x: with_last_repeated(x.T, size).T, (tenors, *others))
        return jax.tree.map(lambda x: np.array(x)[:count], program(*padded))

    return on_host


options_of = _for_any_count(_options)
gaps_of = _for_any_count(_gaps)
residuals_of = _for_any_count(_residuals)
slopes_of = _for_any_count(_slopes)
