"""The calls and puts among the quotes, as one table in which all are implied volatilities."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration import _black
from calibration._surface.part import CLOSE, Misses
from jaxbarrier import Call, European, Market, Put
from jaxbarrier._internal import (
    SAME_DATE,
    SMALLEST_VOL,
    Batch,
    Program,
    Quote,
    forwards_in,
    growth_in,
    integral,
    joined,
    paid_in,
    with_last_repeated,
)

# A quote this many deviations from the forward starts to lose its weight, and one more ends it.
# Its time value is then under 1e-15 of the spot.
FADES_FROM = 7.0
_ROUNDING = 1e-13  # of a price in the money, as a share of the forward
_FEWEST = 256

Column = np.ndarray
"""An entry for each option. Within a program it is traced."""


def is_option(quotes: Quote) -> bool:
    return quotes.contract._is_plain and quotes.contract._horizon == "date"


class Options(NamedTuple):
    """By option. `level` is the quoted price or volatility, and a `spread` of 0 stands for none.

    `right` is 1 for a call and -1 for a put, and `side` is the right that is out of the money.
    The forward is `growth * (spot - paid)`, and its value today `share * (spot - paid)`.
    A volatility here is Black's on that forward, also under cash dividends.
    """

    strike: Column
    life: Column
    right: Column
    side: Column
    growth: Column
    share: Column
    paid: Column
    level: Column
    is_price: Column
    weight: Column
    spread: Column

    def moneyness(self, spot: Array) -> Array:
        """How far the strike is from the forward, in log-price."""
        return self.side * jnp.log(self.strike / ((spot - self.paid) * self.growth))

    def unit(self, spot: Array) -> Array:
        """The price that `_black` takes as 1."""
        return self.share * jnp.sqrt((spot - self.paid) * self.strike / self.growth)

    def intrinsic(self, spot: Array) -> Array:
        forward = self.right * self.share * (spot - self.paid - self.strike / self.growth)
        return jnp.where(self.right == self.side, 0.0, forward)


def _table(quotes: Quote, market: Market) -> Options:
    contract = cast(European, quotes.contract)
    payoff = cast(Call | Put, contract.payoff)
    strike, expiry = np.asarray(payoff.strike), np.asarray(contract.expiry)
    forwards, now = forwards_in(market, expiry), float(market.time)
    if np.any(forwards <= 0):
        raise ValueError(
            f"the cash dividends up to the expiry {expiry[forwards <= 0].min():g} are worth more "
            "than the spot, so there is no forward: give their amounts in the spot's unit"
        )
    is_live = expiry > now + SAME_DATE
    return Options(
        strike=strike,
        life=np.where(is_live, expiry - now, 0.0),
        right=np.full(len(strike), 1.0 if payoff._right == "call" else -1.0),
        side=np.where(strike >= forwards, 1.0, -1.0),
        growth=growth_in(market, expiry),
        paid=paid_in(market, expiry),
        share=np.exp(-integral(market.dividend, now, expiry)),
        level=quotes._level,
        is_price=np.full(len(strike), quotes.vol is None),
        weight=np.asarray(quotes.weight) * is_live,
        spread=np.zeros(len(strike)) if quotes.spread is None else np.asarray(quotes.spread),
    )


def options_among(batches: Sequence[Batch], market: Market) -> Batch | None:
    """Those that have not expired, in the order of the quotes."""
    tables = [Batch(rows, _table(quotes, market)) for rows, quotes in batches if is_option(quotes)]
    if not tables:
        return None
    found = joined(tables)
    order = np.argsort(found.rows)
    order = order[(found.terms.life[order] > 0) & (found.terms.strike[order] > 0)]
    return jax.tree.map(lambda column: column[order], found) if len(order) else None


def padded(options: Options) -> Options:
    """With idle entries, up to one of a few lengths."""
    size = _FEWEST
    while size < len(options.strike):
        size *= 4
    longer = Options(*(with_last_repeated(column, size) for column in options))
    return longer._replace(weight=longer.weight * (np.arange(size) < len(options.strike)))


class Implied(NamedTuple):
    """By option: the quoted `vol`, and the `scale` of a miss of it, which is 0 if it is left out.

    `leeway` is half its spread, as a volatility, and `distance` counts deviations from the forward.
    `vega` is the quote's derivative in `vol`.
    """

    vol: Column
    scale: Column
    leeway: Column
    distance: Column
    vega: Column

    @property
    def is_near(self) -> np.ndarray:
        """Whether it has a volatility, and a time value that can tell it."""
        return self.distance < FADES_FROM + 1


def _ramp(x: Array) -> Array:
    """From 0 at 0 to 1 at 1, with two smooth derivatives."""
    x = jnp.clip(x, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


def implied(options: Options, spot: Array, usual_leeway: Array) -> Implied:
    """A quote with no spread takes the `usual_leeway`. A price with no volatility is left out."""
    x, unit, root_life = options.moneyness(spot), options.unit(spot), jnp.sqrt(options.life)
    value = (options.level - options.intrinsic(spot)) / unit
    noise = jnp.where(options.right == options.side, 1e-300, _ROUNDING * jnp.exp(x / 2))
    inverts = options.is_price & (value > noise) & (value < jnp.exp(-x / 2))
    deviation = _black.deviation(jnp.where(inverts, x, 0.0), jnp.where(inverts, value, 0.1))
    deviation = jnp.where(options.is_price, deviation, options.level * root_life)
    distance = jnp.where(inverts | ~options.is_price, x / deviation, jnp.inf)
    is_near = distance < FADES_FROM + 1
    slope = unit * root_life * _black.scaled_vega(jnp.where(is_near, x, 0.0), deviation)
    vega = jnp.where(options.is_price, slope, 1.0)
    leeway = jnp.where(options.spread > 0, options.spread / 2 / vega, usual_leeway)
    scale = jnp.sqrt(options.weight) * _ramp(FADES_FROM + 1 - distance) / leeway
    return Implied._make((deviation / root_life, scale, leeway, distance, vega))


_implied = Program(implied)


def implied_now(options: Options, market: Market, usual_leeway: float = 1.0) -> Implied:
    """The same, as concrete numbers."""
    found = _implied(padded(options), np.float64(market.spot), np.float64(usual_leeway))
    return Implied(*(np.asarray(column)[: len(options.strike)] for column in found))


@Program
def _prices(options: Options, spot: Array) -> Array:
    deviation = jnp.maximum(options.level, SMALLEST_VOL) * jnp.sqrt(options.life)
    value = _black.scaled_value(options.moneyness(spot), deviation)
    return options.intrinsic(spot) + options.unit(spot) * value


def prices_at(options: Options, market: Market, vols: np.ndarray) -> np.ndarray:
    """By Black's formula."""
    prices = _prices(padded(options._replace(level=vols)), np.float64(market.spot))
    return np.asarray(prices)[: len(vols)]


def misses_of(
    options: Options, quoted: Implied, market: Market, time_values: np.ndarray, vols: np.ndarray
) -> Misses:
    """Of a model with these `time_values` and implied `vols`.

    A volatility so far out that it has no time value has a residual of 0.
    """
    forward = market.spot - options.paid - options.strike / options.growth
    forward *= options.right * options.share
    # Where dividends may take the price to 0, a put is worth less than on this forward.
    prices = np.where(options.paid > 0, time_values, np.maximum(time_values, 0))
    prices += np.maximum(forward, 0)
    in_vol = np.where(quoted.is_near, vols - options.level, 0.0)
    close = CLOSE * quoted.vega * quoted.is_near + 1e-12 * market.spot
    return Misses(
        residuals=np.where(options.is_price, prices - options.level, in_vol),
        allowances=np.where(options.spread > 0, options.spread / 2, close),
    )
