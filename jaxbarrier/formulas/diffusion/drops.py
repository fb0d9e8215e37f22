"""A cash dividend `d`, which takes the price `S` to `max(S - d, 0)`.

Going back, the value just before it is `V(S) = V_after(max(S - d, 0))`. So every place `x` of the
later value, such as a vertex or a level, moves up to `log(exp(x) + d)`, and nothing is approximated
but the price 0: a price of `LEAST_KEPT` times its size without dividends stands in for it. See
Haug, Haug and Lewis, Back to Basics. Verified in tests/pricers/test_dividends.py.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas.numerics.special import FAR

LEAST_KEPT = 1e-9
ZERO = -300.0
"""The log-price of a feature that lies at the price 0."""

_RUINED = -14.0  # below this log-price, a slope of the value is all rounding and no risk


def _inverse_price(places: Array) -> Array:
    return jnp.exp(-jnp.where(places > ZERO, places, ZERO))


def before_drop(places: Array, drop: Array) -> Array:
    """The log-prices that drop to these `places`. A level that is switched off stays so."""
    is_on = abs(places) < FAR / 2
    return places + is_on * jnp.log1p(drop * _inverse_price(places))


def after_drop(places: Array, drop: Array) -> Array:
    """The log-prices to which these `places` drop, with `-FAR` for the price 0."""
    lost = jnp.where(places > _RUINED, drop, lax.stop_gradient(drop)) * _inverse_price(places)
    is_left = lost < 1
    return jnp.where(is_left, places + jnp.log1p(-jnp.where(is_left, lost, 0.0)), -FAR)
