"""The value of a payoff at expiry, on all paths or on those that touch or avoid barriers."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier.contracts.choices import Flag, is_known, select
from jaxbarrier.contracts.payoffs import Call, Cash, Custom, Digital, GeneralPayoff, Payoff, Put
from jaxbarrier.formulas.flat import barriers, quadrature
from jaxbarrier.formulas.flat.motion import Band, Corridor
from jaxbarrier.formulas.flat.quadrature import Paths
from jaxbarrier.formulas.numerics.payoff_function import evaluate_where
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.time_left import TimeLeft


def powers(payoff: Payoff, price: Array) -> Band:
    """The payoff as powers of the final price over `price`. The band's ends are still levels."""
    match payoff:
        case Call():
            return Band([(1, price), (0, -payoff.strike)], payoff.strike, None)
        case Put():
            return Band([(1, -price), (0, payoff.strike)], None, payoff.strike)
        case Cash():
            return Band([(0, payoff.amount)], None, None)
        case Digital():
            size = payoff.amount * price**payoff.power
            return Band([(payoff.power, size)], payoff.above, payoff.below)
        case GeneralPayoff():
            size = payoff.scale * price**payoff.power
            return Band([(payoff.power, size), (0, payoff.cash)], payoff.above, payoff.below)
    raise TypeError(f"cannot price the payoff {type(payoff).__name__}: wrap its function in Custom")


def band_from(payoff: Payoff, spot: Array) -> Band:
    """The payoff in the logarithm of the final price over `spot`."""
    terms, above, below = powers(payoff, spot)
    return Band(terms, *(None if x is None else log_ratio(x, spot) for x in (above, below)))


def paid(payoff: Payoff, price: Array, due: Array) -> Array:
    """What the payoff pays at the final `price`, where it is `due`."""
    if isinstance(payoff, Custom):
        return evaluate_where(due, payoff._frozen, price)
    terms, above, below = powers(payoff, price)
    due &= True if above is None else price > above
    due &= True if below is None else price < below
    return jnp.where(due, sum(amount for _, amount in terms), 0.0)


def _convexity(payoff: Payoff, price: Array, due: Array) -> Array:
    """`price**2` times the second derivative of `paid`."""

    def slope(price: Array) -> Array:
        return jax.jvp(lambda S: paid(payoff, S, due), (price,), (jnp.ones_like(price),))[1]

    return jax.jvp(slope, (price,), (price * price,))[1]


def _expected(
    payoff: Payoff, spot: Array, life: TimeLeft, corridor: Corridor, paths: Paths, touched: Array
) -> Array:
    if isinstance(payoff, Custom):
        kinks = [log_ratio(kink, spot) for kink in payoff.kinks]
        return quadrature.expectation(
            payoff._frozen, kinks, spot, life.motion, corridor, paths, touched
        )
    band = band_from(payoff, spot)
    if paths == "all":
        return barriers.free_value(life.motion, band)
    if paths == "in":
        return barriers.knock_in_value(life.motion, corridor, band, touched)
    return jnp.where(touched, 0.0, barriers.knock_out_value(life.motion, corridor, band))


def settled_value(payoff: Payoff, market: Market, life: TimeLeft, due: Array) -> Array:
    """The value of `payoff` on expiry day, where it is `due`."""
    due &= ~life.running
    # On that day `instant` is 0. Its terms are there to give theta its limit.
    instant = jnp.where(life.running, 0.0, life.remaining)
    forward = market.spot * (1 + (market.rate - market.dividend) * instant)
    value = (1 - market.rate * instant) * paid(payoff, forward, due)
    if isinstance(payoff, Digital | GeneralPayoff | Custom):
        value += instant * market.vol**2 / 2 * _convexity(payoff, market.spot, due)
    return value


def plain_value(payoff: Payoff, market: Market, life: TimeLeft) -> Array:
    """The value of `payoff` with no barrier, up to and on expiry day."""
    always = jnp.ones_like(life.running)
    expected = _expected(payoff, market.spot, life, Corridor(), "all", ~always)
    return jnp.where(life.running, expected, settled_value(payoff, market, life, always))


def barrier_value(
    payoff: Payoff,
    market: Market,
    life: TimeLeft,
    corridor: Corridor,
    touched: Array,
    knocks_in: Flag,
) -> Array:
    """The same under barriers. `touched` is the state so far."""
    if is_known(knocks_in):
        paths: Paths = "in" if knocks_in else "out"
        expected = _expected(payoff, market.spot, life, corridor, paths, touched)
    else:
        band = band_from(payoff, market.spot)
        expected = barriers.knock_in_or_out_value(
            life.motion, corridor, band, touched, jnp.asarray(knocks_in)
        )
    settled = settled_value(payoff, market, life, select(knocks_in, touched, ~touched))
    return jnp.where(life.running, expected, settled)
