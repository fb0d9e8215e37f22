"""The implied volatility of a plain call or put, which is unique.

With `x = |log(forward / strike)|`, the deviation `s` and `a = x / s`, the time value over the
discounted geometric mean of forward and strike is

    b(s) = v(s) (R(a - s / 2) - R(a + s / 2)),    v = b' = exp(-a**2 / 2 - s**2 / 8) / sqrt(2 pi),

for the Mills ratio `R`. Halley's method solves for `log b`, or for the logarithm of its distance
from the bound `exp(-x / 2)` if that is the smaller.
"""

import math
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier import Call, European, Market, Put
from jaxbarrier._internal import INVERSE_ROOT_TWO_PI, SAME_DATE, SMALLEST_VOL, log_ratio, mills

_ROUNDING = 1e-15


def scaled_value(x: Array, s: Array) -> Array:
    """`b(s)`, to about 1e-13 of itself unless `s` is tiny."""
    a = x / s
    up, down = (lax.erfc(d / math.sqrt(2)) / 2 for d in (a - s / 2, a + s / 2))
    return jnp.exp(-x / 2) * up - jnp.exp(x / 2) * down


def scaled_vega(x: Array, s: Array) -> Array:
    """`v(s)`."""
    return INVERSE_ROOT_TWO_PI * jnp.exp(-((x / s) ** 2) / 2 - s * s / 8)


@jax.custom_jvp
def deviation(x: Array, value: Array) -> Array:
    """The `s` at which `b(s)` is `value`."""
    bound, one = jnp.exp(-x / 2), jnp.ones_like(x)
    high = value > bound / 2
    wanted = jnp.where(high, bound - value, value)
    # Bachelier's limit gives the first guess, to about a tenth.
    log = log_ratio(jnp.where(high, bound, value + 0.1 * x), wanted).clip(max=700)
    low_guess = math.sqrt(2 * math.pi) * value / bound + x * lax.rsqrt(0.64 + 2 * log)
    guess = jnp.where(high, jnp.sqrt(2 * x + 5 * log), low_guess)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        iteration, s, _ = state
        a, way = x / s, jnp.where(high, -1.0, 1.0)
        vega = INVERSE_ROOT_TWO_PI * jnp.exp(-a * a / 2 - s * s / 8)
        side = jnp.where(a > s / 2, 1.0, -1.0)
        tails = side * mills(abs(a - s / 2), 0) - mills(a + s / 2, 0)
        reached = way * vega * tails + jnp.where(side == way, 0.0, bound)
        run = way * reached / vega  # one over the logarithm's slope
        gap = log_ratio(reached, wanted).clip(-300, 300)
        bend = (gap * run * (a * a / s - s / 4) - gap) / 2
        step = jnp.clip(gap * run / (one - bend).clip(0.5, 2) / s, -1, 0.5)
        step = jnp.where(vega > 0, step, -0.1 * side)
        return iteration + 1, s * (1 - step), step

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[0] < 50) & jnp.any(abs(state[2]) > 2e-5)

    first: tuple[Array, ...] = jnp.asarray(0), guess, one
    return lax.while_loop(unfinished, improve, first)[1]


@deviation.defjvp
def _deviation_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The implicit function theorem."""
    x, s = primals[0], deviation(*primals)
    _, at_fixed_s = jax.jvp(lambda x: scaled_value(x, s), (x,), (tangents[0],))
    return s, (tangents[1] - at_fixed_s) / scaled_vega(x, s)


class Parts(NamedTuple):
    """An option's `life`, and the values today of the `share`, the strike's `cash`, and of the
    `forward` contract that it would be if it had to be exercised.
    """

    life: Array
    share: Array
    cash: Array
    forward: Array

    @classmethod
    def of(cls, option: European, market: Market) -> "Parts":
        life, payoff = option.expiry - market.time, cast(Call | Put, option.payoff)
        share = market.spot * jnp.exp(-market.dividend * life)
        cash = payoff.strike * jnp.exp(-market.rate * life)
        return cls(life, share, cash, share - cash if payoff._right == "call" else cash - share)

    @property
    def intrinsic(self) -> Array:
        """The price as volatility goes to 0."""
        return self.forward.clip(0)

    @property
    def most_time_value(self) -> Array:
        """What the price gains over that as volatility grows without bound."""
        return jnp.minimum(self.share, self.cash)

    @property
    def noise(self) -> Array:
        """Deep in the money, all volatilities give one price until the time value exceeds this."""
        return (self.forward > 0) * _ROUNDING * (self.share + self.cash)


def lacks_time_value(option: European, market: Market, price: Array) -> Array:
    parts = Parts.of(option, market)
    return price - parts.intrinsic <= parts.noise


def implied(option: European, market: Market, price: Array) -> Array:
    """NaN where there is none. All fields come in one shape."""
    parts = Parts.of(option, market)
    time_value, life = price - parts.intrinsic, parts.life
    exists = (time_value > -parts.noise) & (time_value < parts.most_time_value) & (life > SAME_DATE)
    value = jnp.maximum(time_value, parts.noise) * lax.rsqrt(parts.share * parts.cash)
    x = abs(log_ratio(parts.cash, parts.share))
    vol = deviation(jnp.where(exists, x, 0.0), jnp.where(exists, value, 0.1)) * lax.rsqrt(life)
    vol = jnp.where(lacks_time_value(option, market, price), jnp.minimum(vol, market.vol), vol)
    return jnp.where(exists, jnp.maximum(vol, SMALLEST_VOL), jnp.nan)
