"""The value of an American put with the strike 1, from its exercise boundary `B`.

Above the boundary it is the European put and the premium of Kim (1990),

    integral over 0 < t < T of  r exp(-r t) N(-d_2) - q S exp(-q t) N(-d_1)  dt,

where `d_1` and `d_2` are those of Black and Scholes for the strike `B(T - t)` and the life `t`.
Trades lie on the last axis. Verified in tests/pricers/test_american_plain.py.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jaxbarrier.formulas.exercise.boundary import Boundary, Orders, Put
from jaxbarrier.formulas.numerics.special import normal_cdf

_NO_RATE = 1e-14  # a rate so small earns no premium that a price could show
_NEAREST = 1e-5  # of the boundary's depth. Nearer to it, the time value is that at this distance
_REACH = 7.0  # deviations
_DRIFTING = 10.0  # deviations of drift, beyond which paths meet the boundary at a known time
_FARTHEST = 200.0  # a log-price


def has_one_boundary(put: Put) -> Array:
    return (put.rate > _NO_RATE) | ((put.rate >= 0) & (put.dividend < -_NO_RATE))


def has_two_boundaries(put: Put) -> Array:
    """Exercise then pays only above `r / q`. A put with neither one nor two is never exercised."""
    return (put.rate < 0) & (put.dividend < put.rate)


def boundary_of(put: Put, orders: Orders) -> Boundary:
    """That of a stand-in, for a put that does not have one boundary."""
    usual = Put(rate=0.05, dividend=0.0, vol=0.2, life=1.0)  # type: ignore[arg-type]
    is_real = has_one_boundary(put)
    return Boundary.of(Put(*(jnp.where(is_real, *x) for x in zip(put, usual, strict=True))), orders)


def _legs(put: Put, position: Array, wait: Array) -> tuple[Array, Array]:
    """The chances of ending below a level that is `position` below the log-price, discounted.

    They are `exp(-r t) N(-d_2)` and `exp(-q t) N(-d_1)`, by point and trade.
    """
    rate, dividend, vol = put.rate[None], put.dividend[None], put.vol[None]
    deviation = vol * jnp.sqrt(wait)
    middle = (position + (rate - dividend) * wait) / deviation
    return (
        jnp.exp(-rate * wait) * normal_cdf(deviation / 2 - middle),
        jnp.exp(-dividend * wait) * normal_cdf(-deviation / 2 - middle),
    )


def _quadrature(put: Put, distance: Array, count: int) -> tuple[Array, Array]:
    """Times and weights as shares of the life, for a spot at that `distance` from the boundary.

    Two panels in log-time cover the first arrivals at the boundary, where gamma gathers. The last
    is in the root of the time to go, like the boundary itself.
    """
    deviation = put.vol * jnp.sqrt(put.life)
    drift, reach = abs(put.rate - put.dividend) * put.life, (_REACH + deviation) * deviation
    spread = reach + jnp.sqrt(reach**2 + 4 * drift * distance)
    is_drifting = drift > _DRIFTING * deviation
    first = jnp.minimum((2 * distance / spread) ** 2, jnp.where(is_drifting, 0.99, 1 / 32))
    last = jnp.minimum((spread / (2 * drift)) ** 2, jnp.where(is_drifting, 0.999, 1 / 2))

    points, weights = legendre.leggauss(count)
    points, weights = (1 + points[:, None]) / 2, weights[:, None] / 2
    span, rest = jnp.log(last / first)[None] / 2, 1 - last[None]
    early = first[None] * jnp.exp(span * np.concatenate([points, 1 + points]))
    return (
        jnp.concatenate([early, 1 - rest * points**2]),
        jnp.concatenate([early * span * np.tile(weights, (2, 1)), rest * 2 * points * weights]),
    )


def _premium(put: Put, boundary: Boundary, position: Array, count: int) -> Array:
    distance = abs(position - boundary.today)
    shares, weights = _quadrature(*lax.stop_gradient((put, distance)), count)
    life = put.life[None]
    cash, stock = _legs(put, position[None] - boundary.at(life * (1 - shares)), life * shares)
    flow = put.rate[None] * cash - (put.dividend * jnp.exp(position))[None] * stock
    return put.life * (weights * flow).sum(axis=0)


def put_value(put: Put, position: Array, orders: Orders) -> tuple[Array, Array]:
    """The value if it is held at the log-price `position`, and whether it is exercised instead.

    The value is NaN if the boundary was not found, and the European one if there are two.
    """
    position = jnp.where(abs(position) < _FARTHEST, position, jnp.sign(position) * _FARTHEST)
    boundary, is_early = boundary_of(put, orders), has_one_boundary(put)
    distance, depth = position - boundary.today, boundary.start - boundary.today
    is_exercised = is_early & (distance <= 0)
    shortfall = jnp.where(is_early, jnp.maximum(_NEAREST * depth - distance, 0), 0.0)
    held = position + lax.stop_gradient(shortfall)

    cash, stock = _legs(put, held[None], put.life[None])
    european = cash[0] - jnp.exp(held) * stock[0]
    premium = _premium(put, boundary, jnp.where(is_early, held, 1.0), orders.premium)
    value = european + jnp.where(is_early, premium, 0.0) + (jnp.exp(held) - jnp.exp(position))
    return value, is_exercised
