"""The chance that a contract's barriers are never touched."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier._checks import Numbers, as_numbers, enforce, finite, on_host
from jaxbarrier._terms import with_fields
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.market import CURVED, Market
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.markets.vanna_volga import VannaVolga
from jaxbarrier.pricers.curves import value_up_to
from jaxbarrier.pricers.methods import method_for
from jaxbarrier.pricers.price import checked_method, price_by
from jaxbarrier.pricers.same_date import is_after
from jaxbarrier.runtime.program import Program
from jaxbarrier.runtime.unstable import is_traced


@Program
def _shifted(market: Market, esscher: Array) -> Market:
    """A market with no interest, whose drift is that of `market` plus `esscher * vol**2`."""
    if isinstance(market.vol, SmileModel):  # whose `esscher` is 0, so any other vol gives its carry
        carried = _shifted(with_fields(market, {"vol": jnp.ones(())}), esscher)
        return with_fields(carried, {"vol": market.vol})
    if not market._curves():
        vol, rate, dividend, esscher = jnp.broadcast_arrays(
            *(getattr(market, n) for n in CURVED), esscher
        )
        return with_fields(market, {"rate": 0.0, "dividend": dividend - rate - esscher * vol**2})

    def on_all_knots(esscher: Array, *numbers: Array) -> tuple[Array, Array]:
        parts = [Curve(*numbers[i : i + 2]) for i in (0, 2, 4)]
        times = jnp.sort(jnp.concatenate([curve.times for curve in parts]))
        vol, rate, dividend = (value_up_to(curve, times) for curve in parts)
        # Knots must rise, so those of one date part, by less than it takes to count as two dates.
        rank = jnp.arange(len(times)) - jnp.searchsorted(times, times - SAME_DATE)
        return times + rank * 1e-15 * (1 + abs(times)), dividend - rate - esscher * vol**2

    numbers = []
    for name in CURVED:
        value = getattr(market, name)
        curve = value if isinstance(value, Curve) else Curve(0.0, jnp.asarray(value)[..., None])
        numbers += jnp.broadcast_arrays(curve.times, curve.values)
    merged = jnp.vectorize(on_all_knots, signature="(),(a),(a),(b),(b),(c),(c)->(n),(n)")
    return with_fields(market, {"rate": 0.0, "dividend": Curve(*merged(esscher, *numbers))})


@Program
def _undiscounted(price: Array, market: Market, expiry: Array) -> Array:
    price, rate, time, expiry = jnp.broadcast_arrays(price, market.rate, market.time, expiry)
    return price * jnp.exp(rate * (expiry - time))


def survival_probability(contract: Contract, market: Market, *, esscher: Numbers = 0) -> Array:
    """The chance that no barrier of `contract` is touched by expiry.

    It is under the pricing measure, or under its Esscher shift, which adds `esscher * vol**2` to
    the drift of the log-price. `esscher=1` takes the stock as numeraire.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2)
    >>> print(f"{survival_probability(jb.NoTouch(1, upper=120), market, esscher=0.5):.6f}")
    0.638025
    """
    checked_method(contract, market)
    shift = as_numbers("survival_probability", "esscher", esscher)
    enforce("survival_probability", [finite("esscher", on_host(shift))])
    is_lognormal = not isinstance(market.vol, SmileModel) and market.cash_dividends is None
    if not is_lognormal and (is_traced(shift) or np.any(on_host(shift))):
        model = f"a {market._model}" if market.cash_dividends is None else "cash_dividends"
        raise ValueError(f"survival_probability has no Esscher shift under {model}: leave it out")
    with jax.numpy_rank_promotion("allow"):
        unit, shifted = contract._no_touch(market), _shifted(market, shift)
    if isinstance(market.vol, VannaVolga):  # whose strikes depend on the dividend, not the carry
        price = price_by(method_for(unit, market), unit, market, "standard")
        chance = _undiscounted(price, market, unit.expiry)
    else:
        chance = price_by(method_for(unit, shifted), unit, shifted, "standard")
    chance, time, expiry = jnp.broadcast_arrays(chance, market.time, unit.expiry)
    return chance + (is_after(time, expiry) & unit._awaits_touch)
