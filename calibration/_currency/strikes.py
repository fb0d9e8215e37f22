"""The strike at a delta, in a market with or without a smile."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from calibration._currency.forwards import Expiry, implied_vols, integral
from calibration._quotes import refuse_cash_dividends
from calibration._solve import require_market
from jaxbarrier import Call, Curve, European, Market
from jaxbarrier._internal import (
    CONVENTIONS,
    SAME_DATE,
    Convention,
    InputError,
    Numbers,
    Program,
    Rule,
    SmileModel,
    all_rules,
    as_numbers,
    batch_shapes,
    choose,
    common_shape,
    deltas,
    enforce,
    is_traced,
    method_for,
    nan_unless,
    on_host,
    positive,
    with_full_dates,
)

_OWNER = "strike_at_delta"
_PERCENT_FROM = 5.0  # a premium-adjusted put's delta may pass 1, but hardly this
_MOST_STEPS, _LAST_STEP, _LONGEST_STEP = 30, 1e-7, 0.4  # the last two are shares of the volatility
_NEAR_PEAK = 1 - 1e-9


class _Asked(NamedTuple):
    """`delta` and `expiry` have the shape of the whole batch."""

    delta: Array
    expiry: Array
    market: Market

    def strike_at(self, vol: Array, convention: str) -> Array:
        ahead = Expiry.of(self.expiry, self.market)
        deviation = vol * jnp.sqrt(ahead.life)
        return deltas.delta_strike(
            self.delta, ahead.forward, deviation, ahead.foreign_discount, convention
        )

    def largest_at(self, vol: Array, convention: str) -> Array:
        ahead = Expiry.of(self.expiry, self.market)
        deviation = vol * jnp.sqrt(ahead.life)
        return deltas.largest_call_delta(deviation, ahead.foreign_discount, convention)

    def gap_at(self, vol: Array, convention: str, *, reversible: bool = True) -> Array:
        """The smile's volatility at the strike that `vol` gives, less `vol`."""
        strike = self.strike_at(vol, convention)
        return implied_vols(strike, self.expiry, self.market, reversible=reversible) - vol


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _own_vol(asked: _Asked, convention: str) -> Array:
    """The root of `gap_at`, by the secant method; or NaN."""
    delta, expiry, market = asked

    def gap_at(vol: Array) -> Array:
        """A trial may be so high that no call has the delta. Then the peak stands in."""
        peak = _NEAR_PEAK * asked.largest_at(vol, convention)
        nearest = asked._replace(delta=jnp.minimum(delta, peak))
        return nearest.gap_at(vol, convention, reversible=False)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, vol, last_step, last_gap = state
        gap = gap_at(vol)
        slope = (gap - last_gap) / last_step
        step = -gap / jnp.where(slope < -0.05, slope, -1.0)
        step = jnp.clip(step, -_LONGEST_STEP * vol, _LONGEST_STEP * vol)
        return count + 1, vol + step, step, gap

    def unfinished(state: tuple[Array, ...]) -> Array:
        count, vol, step, _ = state
        return (count < _MOST_STEPS) & jnp.any(abs(step) > _LAST_STEP * vol)

    # The guess is a small deviation, at which a call of that delta is likely to exist.
    guess = jnp.full_like(delta, 0.15) / jnp.sqrt(jnp.maximum(expiry - market.time, 1))
    first: tuple[Array, ...] = jnp.asarray(0), guess, guess, jnp.full_like(guess, jnp.nan)
    _, vol, step, _ = lax.while_loop(unfinished, improve, first)
    return jnp.where(abs(step) <= _LAST_STEP * vol, vol, jnp.nan)


@partial(_own_vol.defjvp, symbolic_zeros=True)
def _own_vol_jvp(
    convention: str, primals: tuple[_Asked], tangents: tuple[_Asked]
) -> tuple[Array, Array]:
    """The implicit function theorem. The pricer is differentiated once, in only what moves."""
    vol, (numbers, structure) = _own_vol(*primals, convention), jax.tree.flatten(*primals)
    changes = dict(enumerate(jax.tree.leaves(tangents)))
    changes = {index: x for index, x in changes.items() if not isinstance(x, SymbolicZero)}

    def gap(vol: Array, moved: dict[int, Array]) -> Array:
        asked = jax.tree.unflatten(structure, [moved.get(i, x) for i, x in enumerate(numbers)])
        return asked.gap_at(vol, convention)

    moving = {index: numbers[index] for index in changes}
    _, linear = jax.linearize(gap, vol, moving)
    slope = linear(jnp.ones_like(vol), jax.tree.map(jnp.zeros_like, moving))
    return vol, -linear(jnp.zeros_like(vol), changes) / slope


def _rules(delta: Any, expiry: Any, market: Market) -> Iterator[Rule]:
    demand = "must be a fraction, such as 0.25 for a 25-delta call or -0.25 for the put"
    yield Rule("delta", delta, (delta != 0) & (abs(delta) < _PERCENT_FROM), demand)
    time = on_host(market.time)
    is_ahead = (expiry > time + SAME_DATE) & (expiry < np.inf)
    yield Rule("expiry", expiry, is_ahead, "must be finite and later than market.time", time)


def _market_rules(market: Market) -> Iterator[Rule]:
    """By element of the batch. Those of a smile are left to its pricer."""
    market = with_full_dates(market)
    for rule in Market._rules(market):
        is_curve = isinstance(getattr(market, rule.field), Curve)
        yield rule._replace(holds=rule.holds.all(axis=-1)) if is_curve else rule
    for rule in all_rules(*market._curves()):
        yield rule._replace(holds=rule.holds.all(axis=-1))


def _shape(delta: Any, expiry: Any, market: Market) -> tuple[int, ...]:
    own = [("delta", np.shape(delta)), ("expiry", np.shape(expiry))]
    return common_shape(own + batch_shapes("market", market))


@Program
def _strikes(
    delta: Array, expiry: Array, market: Market, *, convention: str
) -> tuple[Array, Array]:
    """With the largest delta that a call has at their volatilities."""
    with jax.numpy_rank_promotion("allow"):
        shape = _shape(delta, expiry, market)
        asked = _Asked(jnp.broadcast_to(delta, shape), jnp.broadcast_to(expiry, shape), market)
        if isinstance(market.vol, SmileModel):
            vol = _own_vol(asked, convention)
        else:
            variance = integral(market.vol, market.time, asked.expiry, power=2)
            vol = jnp.sqrt(variance / (expiry - market.time))
        strike = asked.strike_at(vol, convention)
        rules = positive("strike", strike), *_rules(delta, expiry, market), *_market_rules(market)
        return nan_unless(rules, strike, (delta, expiry)), asked.largest_at(vol, convention)


def _refuse_missing(
    strikes: Array, delta: Array, largest: Array, market: Market, convention: str
) -> None:
    index = tuple(np.argwhere(np.isnan(strikes))[0].tolist())
    found = float(np.broadcast_to(delta, strikes.shape)[index])
    place = f" at index {index[0] if len(index) == 1 else index}" if index else ""
    bound, is_adjusted = float(np.asarray(largest)[index]), deltas.is_adjusted(convention)
    if is_adjusted and found > 0 and not isinstance(market.vol, SmileModel):
        cause = f"a premium-adjusted call's delta is at most {bound:.6g} there"
    elif not is_adjusted and abs(found) >= bound:
        named = "the foreign discount factor, " * (convention == "spot")
        cause = f"the size of a {convention} delta is less than {named}{bound:.6g}"
    else:
        cause = f"no strike with that delta is found under this {market._model}"
        cause += ", as a premium-adjusted call's has a peak" * (is_adjusted and found > 0)
    raise InputError(_OWNER, "delta", f"is {found!r}{place}, but {cause}: give one nearer 0.25")


def strike_at_delta(
    delta: Numbers, expiry: Numbers, market: Market, *, convention: Convention = "spot"
) -> Array:
    """The strike of the call with that `delta`, or of the put if it is negative.

    The `convention` is `"spot"`, `"forward"`, `"spot_premium"` or `"forward_premium"`. The delta is
    Black's, at the market's own implied volatility for that strike and `expiry`. A premium-adjusted
    call has two strikes for one delta, and this is the higher. A delta that no strike has is an
    error, or NaN if it is traced. It is batched and differentiable.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=1.25, vol=0.1, rate=0.03, dividend=0.01)
    >>> print(strike_at_delta([-0.25, 0.25], 1, market).round(4))
    [1.199 1.37 ]
    """
    require_market(_OWNER, market)
    refuse_cash_dividends(_OWNER, market)
    choose(_OWNER, "convention", convention, CONVENTIONS)
    method_for(European(Call(1), 1), market)
    delta, expiry = as_numbers(_OWNER, "delta", delta), as_numbers(_OWNER, "expiry", expiry)
    _shape(delta, expiry, market)
    enforce(_OWNER, _rules(on_host(delta), on_host(expiry), market))
    is_concrete = not any(map(is_traced, jax.tree.leaves(market)))
    general = market._general() if is_concrete else market  # so that counts of knots share code
    strikes, largest = _strikes(delta, expiry, general, convention=convention)
    if not is_traced(strikes) and np.isnan(strikes).any():
        _refuse_missing(strikes, delta, largest, market, convention)
    return strikes
