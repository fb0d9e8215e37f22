"""Compares dates, of which two within `SAME_DATE` are one.

Every test is made on the difference of the two dates. So however that rounds, a date is exactly one
of past, today and to come.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.formulas.flat.motion import INSTANT
from jaxbarrier.markets.market import Market


def is_after(date: Any, other: Any) -> Any:
    return date - other > SAME_DATE


def is_same(date: Array, other: Array) -> Array:
    return abs(date - other) <= SAME_DATE


def vanished(wait: Array) -> Array:
    """0, with the derivatives of `wait`. They give theta on a date its limit from before."""
    return wait - lax.stop_gradient(wait)


def instant_until(dates: Array, now: Array) -> Array:
    """The `vanished` wait for the one of `dates` that is today. A plain 0 if none is."""
    nearest = dates[jnp.argmin(abs(dates - now))]
    return jnp.where(is_same(nearest, now), vanished(nearest - now), 0.0)


class ExactMarket(Market):
    """For expiries that are nodes of a quadrature, not dates: however near, they lie ahead."""


def tolerance_in(market: Market) -> float:
    """The years within which an expiry is today."""
    return INSTANT if isinstance(market, ExactMarket) else SAME_DATE
