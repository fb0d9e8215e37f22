"""Contracts that expire at a combination of exponential times, for one trade and one spot."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier._terms import with_fields
from jaxbarrier.contracts.barrier import Barrier, FlatBarriers
from jaxbarrier.contracts.base import Expiring
from jaxbarrier.contracts.choices import is_chosen, is_known, may_be, select
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.lookbacks import Lookback
from jaxbarrier.contracts.payoffs import Custom, Payoff
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.exponential import closed_forms, quadrature
from jaxbarrier.formulas.exponential.closed_forms import Half, Stopped
from jaxbarrier.formulas.flat.motion import Corridor
from jaxbarrier.formulas.flat.perpetual import perpetual_touch
from jaxbarrier.formulas.numerics.special import FAR, log_ratio
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.flat import Touch
from jaxbarrier.pricers.lookbacks import Horizon, lookback_value
from jaxbarrier.pricers.payoffs import band_from


class _Mixture:
    """The terms of a lifetime, given survival until now."""

    def __init__(self, contract: Expiring, market: Market) -> None:
        self.market = with_fields(market, {"spot": market.spot[0]})
        self.rates = contract.expiry.rates
        weights = contract.expiry._surviving(market.time)
        self.weights = weights / weights.sum()
        self.drift = market.rate - market.dividend - market.vol * market.vol / 2

    def stopped(self, mortality: Array) -> Stopped:
        return Stopped.at(mortality, self.drift, self.market.vol, self.market.rate)

    def mean(self, value: Callable[[Array], Array]) -> Array:
        """The weighted sum of `value(mortality)`. A loop keeps a batch's trades side by side."""

        def add(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
            return total + term[1] * value(term[0]), None

        return lax.scan(add, jnp.zeros(()), (self.rates, self.weights))[0]

    def expected(self, payoff: Payoff, corridor: Corridor) -> Array:
        spot = self.market.spot
        if not isinstance(payoff, Custom):
            band = band_from(payoff, spot)
            return self.mean(
                lambda rate: closed_forms.band_value(self.stopped(rate), corridor, band)
            )

        def half(side: int, mortality: Array, weight: Array) -> Half:
            found = Half.of(self.stopped(mortality), corridor, side)
            return found._replace(height=weight * found.height)

        halves = (jax.vmap(partial(half, side))(self.rates, self.weights) for side in (1, -1))
        kinks = [log_ratio(kink, spot) for kink in payoff.kinks]
        return quadrature.expectation(payoff._frozen, kinks, spot, *halves)

    def horizon(self, mortality: Array) -> Horizon:
        stopped, market = self.stopped(mortality), self.market

        def plain(payoff: Payoff) -> Array:
            return closed_forms.band_value(stopped, Corridor(), band_from(payoff, market.spot))

        share = market.spot * mortality / (mortality + market.dividend)
        premium = partial(closed_forms.lookback_premium, stopped)
        return Horizon(stopped.discount, share, plain, premium)


def _rebate(contract: Barrier, mixture: _Mixture, touch: Touch, mortality: Array) -> Array:
    """A touch before death is one that never expires, discounted at the mortality too."""
    rebate, market, drift = contract.rebate, mixture.market, mixture.drift
    assert rebate is not None
    below = jnp.asarray(FAR) if touch.corridor.lower is None else -touch.corridor.lower
    above = jnp.asarray(FAR) if touch.corridor.upper is None else touch.corridor.upper
    force = market.rate + mortality
    lower = jnp.where(
        touch.now, touch.on_lower, perpetual_touch(-drift, below, above, market.vol, force)
    )
    upper = jnp.where(
        touch.now, touch.on_upper, perpetual_touch(drift, above, below, market.vol, force)
    )
    at_death = mortality / force
    timing = select(is_chosen(rebate.at, "expiry"), at_death, select(touch.earlier, 0.0, 1.0))
    on_touch = timing * (rebate.lower * lower + rebate.upper * upper)
    return on_touch + at_death * rebate.untouched * (1 - lower - upper)


def european(contract: European, market: Market, resolution: Resolution) -> Array:
    return _Mixture(contract, market).expected(contract.payoff, Corridor())[None]


def flat_barriers(contract: FlatBarriers, market: Market, resolution: Resolution) -> Array:
    barrier, mixture = contract._as_barrier(), _Mixture(contract, market)
    touch = Touch.of(barrier, mixture.market.spot)
    value = jnp.where(touch.now, 0.0, mixture.expected(barrier.payoff, touch.corridor))
    if may_be(knocks_in := is_chosen(barrier.knock, "in")):
        # A knock-out's payoff may have no finite value without its barriers, so it keeps them.
        corridor = Corridor()
        if not is_known(knocks_in):
            lower, upper = touch.corridor
            corridor = Corridor(select(knocks_in, -FAR, lower), select(knocks_in, FAR, upper))
        value = select(knocks_in, mixture.expected(barrier.payoff, corridor) - value, value)
    if barrier.rebate is not None:
        value += mixture.mean(partial(_rebate, barrier, mixture, touch))
    return value[None]


def lookback(contract: Lookback, market: Market, resolution: Resolution) -> Array:
    mixture, spot = _Mixture(contract, market), market.spot[0]
    return mixture.mean(lambda rate: lookback_value(contract, spot, mixture.horizon(rate)))[None]
