"""Europeans and flat barriers by the vanna-volga rule. All fields come in one shape.

A claim is worth its value at the at-the-money volatility, plus the smile's cost of its vega, vanna
and volga. Under barriers that cost counts only by the chance of no touch. The rule is no model, so
each result is then held within the bounds that any model would respect.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier._terms import with_fields
from jaxbarrier.contracts.barrier import Barrier, NoTouch, OneTouch, Timing
from jaxbarrier.contracts.choices import is_chosen, select
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.payoffs import Payoff
from jaxbarrier.formulas.currency.vanna_volga import (
    Charges,
    Costed,
    Deviations,
    costed_band,
    costed_touch,
)
from jaxbarrier.formulas.flat.motion import Band, Corridor, Motion
from jaxbarrier.formulas.numerics.special import FAR
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.flat import Touch, touch_value_given
from jaxbarrier.pricers.payoffs import band_from, settled_value
from jaxbarrier.pricers.same_date import vanished
from jaxbarrier.pricers.time_left import TimeLeft

_NO_CUSTOM = "a Custom payoff has no method under a VannaVolga: give it as calls, puts and digitals"
_STAND_IN_DEVIATION = 0.1
_ROUNDING = 1e-12


def _held(
    value: Array, floor: Array | float, cap: Array | float, slack: Array | float = 0.0
) -> Array:
    """Within the `slack` of a bound it keeps its own derivatives, which rounding must not switch.

    Not `jnp.clip`, which halves the derivative at a tie.
    """
    kept = jnp.where(value < floor - slack, floor, jnp.where(value > cap + slack, cap, value))
    return lax.stop_gradient(jnp.clip(kept, floor, cap)) + vanished(kept)


def _ordered(one: Array, other: Array | float) -> tuple[Array, Array]:
    return jnp.where(one < other, one, other), jnp.where(one < other, other, one)


class _Desk(NamedTuple):
    """A market at the at-the-money volatility, and the smile's charges over the time left."""

    market: Market
    life: TimeLeft
    charges: Charges
    nan_or_one: Array

    @classmethod
    def of(cls, expiry: Array, market: Market) -> Self:
        smile = market.vol
        market = with_fields(market, {"vol": smile.atm})
        life = TimeLeft.until(expiry, market)
        running, root_life = life.running, jnp.sqrt(life.motion.time)
        # With no time left, a flat stand-in charges nothing.
        vols = smile.put, smile.atm, smile.call
        deviations = (jnp.where(running, vol * root_life, _STAND_IN_DEVIATION) for vol in vols)
        foreign_discount = jnp.exp(jnp.where(running, -market.dividend * life.remaining, 0.0))
        charges, has_pillars = Charges.of(
            Deviations(*deviations), root_life, foreign_discount, smile.convention
        )
        return cls(market, life, charges, jnp.where(has_pillars, 1.0, jnp.nan))

    def costed(self, band: Band, corridor: Corridor | None) -> Costed:
        """Undiscounted."""
        motion = self.life.motion._replace(rate=jnp.zeros_like(self.market.spot))
        return costed_band(self.charges, motion, corridor, band)

    def costed_unit(self, corridor: Corridor) -> Costed:
        """That of 1, whose flat value is the chance of no touch."""
        return self.costed(Band([(0, jnp.ones_like(self.market.spot))], None, None), corridor)

    def band_of(self, payoff: Payoff) -> Band:
        if payoff._holds_code:
            raise ValueError(_NO_CUSTOM)
        return band_from(payoff, self.market.spot)

    def result(self, value: Array) -> Array:
        return self.life.unless_expired(value) * self.nan_or_one


def _plain_bounds(band: Band, desk: _Desk) -> tuple[Array, Array]:
    """From the forwards of the payoff's terms. Other powers than 0 and 1 have no known forward."""
    growth = jnp.exp((desk.market.rate - desk.market.dividend) * desk.life.motion.time)
    gains = losses = jnp.zeros_like(growth)
    for power, amount in band.terms:
        forward = amount * jnp.where(power == 0, 1.0, growth)
        endless = jnp.where(amount == 0, 0.0, jnp.where(amount < 0, -jnp.inf, jnp.inf))
        loss, gain = _ordered(jnp.where((power == 0) | (power == 1), forward, endless), 0.0)
        gains, losses = gains + gain, losses + loss
    is_option = (gains > 0) & (losses < 0)  # a call or a put, which is never negative
    return jnp.where(is_option, _ordered(gains + losses, 0.0)[1], losses), gains


def _plain(band: Band, desk: _Desk) -> Array:
    """Undiscounted, with time to go."""
    flat, cost = desk.costed(band, None)
    return _held(flat + cost, *_plain_bounds(band, desk))


def _survival(unit: Costed, life: TimeLeft, touch: Touch) -> Array:
    """The rule's chance of no touch, from the knock-out of a `unit`."""
    chance = _held(unit.flat + unit.flat * unit.cost, 0.0, 1.0, _ROUNDING)
    return jnp.where(touch.now, 0.0, jnp.where(life.running, chance, 1.0))


def _rebates(
    amounts: tuple[Array, Array], at: Timing, desk: _Desk, touch: Touch, unit: Costed
) -> Array:
    """Held between the least and the most that a touch can pay, times the rule's chance of one."""
    life, (lower, upper) = desk.life, touch.corridor
    on_lower = amounts[1] if lower is None else jnp.where(lower > -FAR, *amounts)
    on_upper = amounts[0] if upper is None else jnp.where(upper < FAR, amounts[1], on_lower)
    chance = 1 - _survival(unit, life, touch)

    def to_come(motion: Motion) -> Array:
        flat, cost = costed_touch(desk.charges, motion, touch.corridor, amounts)
        least, most = _ordered(on_lower, on_upper)
        latest = jnp.exp(-motion.rate * motion.time)
        least, most = _ordered(least, least * latest)[0], _ordered(most, most * latest)[1]
        # The two bounds may be one number, as at a rate of 0. Rounding must not choose among them.
        slack = _ROUNDING * (abs(least) + abs(most))
        held = _held(flat + unit.flat * cost, least * chance, most * chance, slack)
        return _held(held, _ordered(least, 0.0)[0], _ordered(most, 0.0)[1], slack)

    return touch_value_given(to_come, amounts, at, life, touch)


def european(contract: European, market: Market) -> Array:
    desk = _Desk.of(contract.expiry, market)
    life, to_come = desk.life, _plain(desk.band_of(contract.payoff), desk)
    settled = settled_value(contract.payoff, desk.market, life, jnp.ones_like(life.running))
    return desk.result(jnp.where(life.running, life.discount * to_come, settled))


def barrier(contract: Barrier, market: Market) -> Array:
    desk, touch = _Desk.of(contract.expiry, market), Touch.of(contract, market.spot)
    life, band, knocks_in = (
        desk.life,
        desk.band_of(contract.payoff),
        is_chosen(contract.knock, "in"),
    )
    plain = _plain(band, desk)
    (flat, cost), unit = desk.costed(band, touch.corridor), desk.costed_unit(touch.corridor)
    slack = _ROUNDING * sum(abs(amount) for _, amount in band.terms)
    knock_out = _held(flat + unit.flat * cost, *_ordered(plain, 0.0), slack)
    knock_out = jnp.where(touch.now, 0.0, knock_out)
    to_come = life.discount * select(knocks_in, plain - knock_out, knock_out)
    is_due = select(knocks_in, touch.now, ~touch.now)
    value = jnp.where(
        life.running, to_come, settled_value(contract.payoff, desk.market, life, is_due)
    )
    if (rebate := contract.rebate) is not None:
        value += _rebates((rebate.lower, rebate.upper), rebate.at, desk, touch, unit)
        value += rebate.untouched * life.discount * _survival(unit, life, touch)
    return desk.result(value)


def no_touch(contract: NoTouch, market: Market) -> Array:
    desk, touch = _Desk.of(contract.expiry, market), Touch.of(contract, market.spot)
    unit = desk.costed_unit(touch.corridor)
    return desk.result(contract.amount * desk.life.discount * _survival(unit, desk.life, touch))


def one_touch(contract: OneTouch, market: Market) -> Array:
    desk, touch = _Desk.of(contract.expiry, market), Touch.of(contract, market.spot)
    unit = desk.costed_unit(touch.corridor)
    return desk.result(_rebates((contract.amount, contract.amount), contract.at, desk, touch, unit))
