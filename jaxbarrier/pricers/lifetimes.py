"""Contracts that expire at a combination of exponential times, for one trade and one spot."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.contracts.barrier import Barrier, FlatBarriers
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.market import Market
from jaxbarrier.contracts.payoffs import Custom, Payoff
from jaxbarrier.contracts.terms import with_fields
from jaxbarrier.formulas import _exponential, _stopped_quadrature
from jaxbarrier.formulas._exponential import Half, Stopped
from jaxbarrier.formulas._motion import Corridor
from jaxbarrier.formulas._special import FAR, log_ratio
from jaxbarrier.formulas._transform import perpetual_touch
from jaxbarrier.pricers.flat import Touch, as_barrier
from jaxbarrier.pricers.lookbacks import Horizon, lookback_value
from jaxbarrier.pricers.payoffs import band_from


class _Mixture:
    """The terms of a lifetime, given survival until now."""

    def __init__(self, contract: Any, market: Market) -> None:
        self.market, self.rates = market, contract.expiry.rates
        weights = contract.expiry._surviving(market.time)
        self.weights = weights / weights.sum()
        self.drift = market.rate - market.dividend - market.vol * market.vol / 2

    def stopped(self, mortality: Array) -> Stopped:
        return Stopped.at(mortality, self.drift, self.market.vol, self.market.rate)

    def mean(self, value: Any) -> Array:
        """The weighted sum of `value(mortality)`. A loop keeps a batch's trades side by side."""

        def add(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
            return total + term[1] * value(term[0]), None

        return lax.scan(add, jnp.zeros(()), (self.rates, self.weights))[0]

    def expected(self, payoff: Payoff, corridor: Corridor) -> Array:
        spot = self.market.spot
        if not isinstance(payoff, Custom):
            band = band_from(payoff, spot)
            return self.mean(
                lambda rate: _exponential.band_value(self.stopped(rate), corridor, band)
            )

        def half(side: int, mortality: Array, weight: Array) -> Half:
            found = Half.of(self.stopped(mortality), corridor, side)
            return found._replace(height=weight * found.height)

        halves = (jax.vmap(partial(half, side))(self.rates, self.weights) for side in (1, -1))
        kinks = [log_ratio(kink, spot) for kink in payoff.kinks]
        return _stopped_quadrature.expectation(payoff._frozen, kinks, spot, *halves)

    def horizon(self, mortality: Array) -> Horizon:
        stopped, market = self.stopped(mortality), self.market

        def plain(payoff: Payoff) -> Array:
            return _exponential.band_value(stopped, Corridor(), band_from(payoff, market.spot))

        share = market.spot * mortality / (mortality + market.dividend)
        premium = partial(_exponential.lookback_premium, stopped)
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
    timing = at_death if rebate.at == "expiry" else float(contract.touched is None)
    on_touch = timing * (rebate.lower * lower + rebate.upper * upper)
    return on_touch + at_death * rebate.untouched * (1 - lower - upper)


def _barrier(contract: Barrier, mixture: _Mixture) -> Array:
    touch = Touch.of(contract, mixture.market.spot)
    value = jnp.where(touch.now, 0.0, mixture.expected(contract.payoff, touch.corridor))
    if contract.knock == "in":
        value = mixture.expected(contract.payoff, Corridor()) - value
    if contract.rebate is not None:
        value += mixture.mean(partial(_rebate, contract, mixture, touch))
    return value


def at_lifetime(contract: Any, market: Market) -> Array:
    spot = market.spot[0]
    mixture = _Mixture(contract, with_fields(market, {"spot": spot}))
    if isinstance(contract, European):
        return mixture.expected(contract.payoff, Corridor())[None]
    if isinstance(contract, FlatBarriers):
        return _barrier(as_barrier(contract), mixture)[None]
    return mixture.mean(lambda rate: lookback_value(contract, spot, mixture.horizon(rate)))[None]
