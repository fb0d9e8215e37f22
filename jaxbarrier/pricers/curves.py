"""Reads the curves of one trade's market."""

import jax.numpy as jnp
from jax import Array

from jaxbarrier._terms import unchecked, with_fields
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.formulas.diffusion.surface import Smile
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.heston import Heston
from jaxbarrier.markets.local_vol import BEYOND_REACH, LocalVol
from jaxbarrier.markets.market import CURVED, Market
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.pricers.same_date import tolerance_in


def search(ascending: Array, values: Array, side: str = "left") -> Array:
    """`searchsorted`, without its loop for the few dates that most trades have."""
    method = "compare_all" if len(ascending) <= 32 else "scan"
    return jnp.searchsorted(ascending, values, side=side, method=method)


def value_up_to(curve: Curve | Array, times: Array) -> Array:
    """The values that hold just before `times`."""
    if not isinstance(curve, Curve):
        return jnp.broadcast_to(curve, times.shape)
    return curve.values[jnp.minimum(search(curve.times, times), len(curve.times) - 1)]


def row_up_to(vol: LocalVol, times: Array) -> Array:
    """The rows that hold just before `times`."""
    return jnp.minimum(search(vol.times, times), len(vol.times) - 1)


def with_local_vol(market: Market) -> Market:
    """With a flat volatility, or a curve of them, as a `LocalVol` that is the same at any price."""
    if isinstance(vol := market.vol, SmileModel):
        return market
    times, values = (vol.times, vol.values) if isinstance(vol, Curve) else (jnp.zeros(1), vol[None])
    levels = jnp.full((1, 1), BEYOND_REACH)
    surface = unchecked(LocalVol, times=times, levels=levels, values=values[:, None])
    return with_fields(market, {"vol": surface})


def vol_at_spot(market: Market, time: Array) -> Array:
    """The local volatility just before `time`."""
    levels, values = (jnp.asarray(x)[row_up_to(market.vol, time)] for x in market.vol._grid())
    return Smile(log_ratio(levels, levels[0]), values).at(log_ratio(market.spot, levels[0]))


def _average(curve: Curve, power: int, start: Array, end: Array, tolerance: float) -> Array:
    """The root mean of `power` from `start` to `end`. On one date, the value just before it."""
    knots = curve.times[:-1]
    knots = jnp.where(end - knots > tolerance, knots, end)
    knots = jnp.where(knots - start > tolerance, knots, start)
    lengths = jnp.diff(jnp.concatenate([start[None], knots, end[None]]))
    running = end - start > tolerance
    mean = curve.values**power @ lengths / jnp.where(running, end - start, 1.0)
    mean = jnp.where(running, mean, value_up_to(curve, end - tolerance) ** power)
    return jnp.sqrt(mean) if power == 2 else mean


def flattened(market: Market, expiry: Array) -> Market:
    """The flat market with the same law at `expiry`, with all fields in the shape of the spot.

    A `LocalVol` has no such market. It gives its volatility at the spot just before `expiry`.
    A `Heston` gives today's.
    """
    fields = {"time": market.time}
    for name in CURVED:
        fields[name] = value = getattr(market, name)
        if isinstance(value, Curve):
            power = 2 if name == "vol" else 1
            fields[name] = _average(value, power, market.time, expiry, tolerance_in(market))
        elif isinstance(value, LocalVol):
            fields[name] = vol_at_spot(market, expiry - SAME_DATE)
        elif isinstance(value, Heston):
            fields[name] = value._as_vol(value.variance)
    shape = market.spot.shape
    return with_fields(market, {name: jnp.broadcast_to(v, shape) for name, v in fields.items()})


def integral_over(curve: Curve | Array, starts: Array, length: Array) -> Array:
    """From each of the `starts`, over that `length` of time."""
    if not isinstance(curve, Curve):
        return jnp.broadcast_to(curve * length, starts.shape)
    waits = curve.times[None, :-1] - starts[:, None]
    shares = jnp.where(waits <= SAME_DATE, length, jnp.where(waits < length, length - waits, 0.0))
    return curve.values[0] * length + shares @ jnp.diff(curve.values)


def with_spread(market: Market, spread: Array) -> Market:
    """With `spread` added to the rate, and to the dividend so that the forward stays."""

    def raised(curve: Curve | Array) -> Curve | Array:
        if isinstance(curve, Curve):
            return with_fields(curve, {"values": curve.values + spread})
        return curve + spread

    return with_fields(market, {"rate": raised(market.rate), "dividend": raised(market.dividend)})


def discount_over(instant: Array, market: Market) -> Array:
    """For a payment that is due today, seen from an `instant` before."""
    return 1 - value_up_to(market.rate, market.time - SAME_DATE) * instant


def variance_from_before(instant: Array, market: Market) -> Array:
    """What `seen_from_before` leaves out under a `LocalVol`, whose clock differs by spot."""
    before, after = (vol_at_spot(market, market.time + x) for x in (-SAME_DATE, SAME_DATE))
    return instant * (before**2 - after**2)


def seen_from_before(
    instant: Array, market: Market, discounting: Array | float = 1.0
) -> tuple[Market, Array | float]:
    """A market, and a factor for values in it, that give theta its limit from before a knot.

    Pricers step from today under the values that follow a knot. If `L` is the Black-Scholes
    operator of those, then that of the values before it is `clock * L + carry * S d/dS - rate`.
    So an `instant` of it is a move of the time, a move of the spot, and a discount.
    """
    if not market._curves():
        return market, 1.0
    either_side = market.time + jnp.array([-SAME_DATE, SAME_DATE])
    rates, dividends = (value_up_to(x, either_side) for x in (market.rate, market.dividend))
    vols = value_up_to(
        jnp.ones(()) if isinstance(market.vol, SmileModel) else market.vol, either_side
    )
    clock = (vols[0] / vols[1]) ** 2
    rate, dividend = (before - clock * after for before, after in (rates, dividends))
    time = market.time - (clock - 1) * instant
    spot = market.spot * (1 + (rate - dividend) * instant)
    return with_fields(market, {"time": time, "spot": spot}), 1 - discounting * rate * instant
