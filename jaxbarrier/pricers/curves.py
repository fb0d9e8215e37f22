"""Reads the curves of one trade's market."""

import jax.numpy as jnp
from jax import Array

from jaxbarrier._terms import with_fields
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.market import CURVED, Market


def search(ascending: Array, values: Array, side: str = "left") -> Array:
    """`searchsorted`, without its loop for the few dates that most trades have."""
    method = "compare_all" if len(ascending) <= 32 else "scan"
    return jnp.searchsorted(ascending, values, side=side, method=method)


def value_up_to(curve: Curve | Array, times: Array) -> Array:
    """The values that hold just before `times`."""
    if not isinstance(curve, Curve):
        return jnp.broadcast_to(curve, times.shape)
    return curve.values[jnp.minimum(search(curve.times, times), len(curve.times) - 1)]


def _average(curve: Curve, power: int, start: Array, end: Array) -> Array:
    """The root mean of `power` from `start` to `end`. With no time between, the value at `end`."""
    knots = curve.times[:-1]
    knots = jnp.where(knots <= start, start, jnp.where(knots >= end, end, knots))
    lengths = jnp.diff(jnp.concatenate([start[None], knots, end[None]]))
    running = end > start
    mean = curve.values**power @ lengths / jnp.where(running, end - start, 1.0)
    mean = jnp.where(running, mean, value_up_to(curve, end) ** power)
    return jnp.sqrt(mean) if power == 2 else mean


def flattened(market: Market, expiry: Array) -> Market:
    """The flat market with the same law at `expiry`, with all fields in the shape of the spot."""
    fields = {"time": market.time}
    for name in CURVED:
        fields[name] = value = getattr(market, name)
        if isinstance(value, Curve):
            fields[name] = _average(value, 2 if name == "vol" else 1, market.time, expiry)
    shape = market.spot.shape
    return with_fields(market, {name: jnp.broadcast_to(v, shape) for name, v in fields.items()})
