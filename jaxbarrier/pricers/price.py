"""The one verb."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier._checks import choose, common_shape, enforce, on_host
from jaxbarrier._terms import trade_shapes
from jaxbarrier.contracts.base import Contract
from jaxbarrier.markets.pair import AnyMarket
from jaxbarrier.pricers.accuracy import RESOLUTIONS, Accuracy, resolution_for
from jaxbarrier.pricers.by_element import ByElement
from jaxbarrier.pricers.by_trade import ByTrade
from jaxbarrier.pricers.heston_surface import surface_prices
from jaxbarrier.pricers.methods import Method, element_prices, method_for, traced_prices
from jaxbarrier.pricers.pairing import warn_of_unpaired_rows
from jaxbarrier.runtime.guards import require_float64, require_threads
from jaxbarrier.runtime.unstable import is_outermost, is_traced

_by_element = ByElement(element_prices, "prices by element")
_by_trade = ByTrade(traced_prices, "prices by trade")


def checked_method(contract: Contract, market: AnyMarket, accuracy: object = "standard") -> Method:
    """Refuses a pairing that has no method, or whose concrete numbers contradict each other."""
    require_float64()
    method = method_for(contract, market)
    if not (isinstance(accuracy, str) and accuracy in RESOLUTIONS):
        choose("price", "accuracy", accuracy, tuple(RESOLUTIONS))
    warn_of_unpaired_rows(contract, market)
    contract._warn_of_slips_in(market)
    if not method.elementwise:
        require_threads()
        common_shape(trade_shapes(contract, market))
        contract, market = jax.tree.map(on_host, (contract, market))
        enforce(type(contract).__name__, contract._rules_in(market))
    return method


def refuse_unresolved(method: Method, contract: Contract, prices: Array) -> None:
    """Turn the NaN of a trade beyond its method's limits into an error, unless it is traced."""
    if method.always_resolves or is_traced(prices) or not np.isnan(prices).any():
        return
    place = f" at index {np.argwhere(np.isnan(prices))[0].tolist()}" if prices.ndim else ""
    if contract._horizon != "date" and contract._holds_code:
        raise ValueError(
            f"the trade{place} has no expectation that can be found: list every bend and jump of "
            "the Custom payoff in its kinks. Under a Lifetime the expectation is infinite unless "
            "the payoff grows like a power of the price between the roots alpha and beta"
        )
    remedy = method.remedy
    if contract._holds_code:
        remedy = f"list every bend and jump of the Custom payoff in its kinks; or else: {remedy}"
    raise ValueError(f"the trade{place} cannot be resolved {method.domain}: {remedy}")


def unchecked_price(
    method: Method, contract: Contract, market: AnyMarket, accuracy: Accuracy, *, may_share: bool
) -> Array:
    """`price`, with NaN for a trade that cannot be priced."""
    if method.elementwise:
        return _by_element(method, contract, market, may_share=may_share)
    accuracy = accuracy if method.uses_accuracy else "standard"
    resolution = resolution_for(accuracy, reversible=not is_outermost())
    return _by_trade(method, contract, market, resolution, may_share=may_share)


def price_by(method: Method, contract: Contract, market: AnyMarket, accuracy: Accuracy) -> Array:
    """`price`, of inputs that have had their checks and their warnings."""
    one_by_one = partial(unchecked_price, method, market=market, accuracy=accuracy, may_share=True)
    prices = surface_prices(contract, market, one_by_one) if method.by_fourier else None
    prices = one_by_one(contract) if prices is None else prices
    refuse_unresolved(method, contract, prices)
    return prices


def price(contract: Contract, market: AnyMarket, *, accuracy: Accuracy = "standard") -> Array:
    """The value of `contract` at `market.time`, in the shape to which all their fields broadcast.

    It is pure and compiled, and composes with `jax.jit`, `grad`, `jacfwd`, `hessian` and `vmap`.
    `accuracy` is for barriers on a schedule or under curves: `"fast"` is good to 1e-5 of spot,
    `"standard"` to 1e-9, and `"fine"` uses more nodes still. Under a `LocalVol` or `Dividends` the
    three are good to 1e-4, 1e-6 and 1e-8, and barriers under a `Heston` to 1e-4, 1e-5 and
    about 1e-6.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> print(jb.price(jb.Barrier(jb.Call(100), 1, lower=[85, 95]), market).round(6))
    [8.75946  4.883524]
    """
    return price_by(checked_method(contract, market, accuracy), contract, market, accuracy)


def error_estimate(
    contract: Contract, market: AnyMarket, *, accuracy: Accuracy = "standard"
) -> Array:
    """How far `price` at this `accuracy` is from the price on other, finer panels.

    For `"fine"` it is the distance to `"standard"`, which overstates the error. A price that needs
    no panels has an estimate of 0. Under a `Heston` the distance is doubled.
    """
    method = checked_method(contract, market, accuracy)
    prices = price_by(method, contract, market, accuracy)
    if not method.uses_accuracy:
        return jnp.abs(prices - prices)
    other: Accuracy = "standard" if accuracy == "fine" else "fine"
    return method.estimate_margin * jnp.abs(prices - price_by(method, contract, market, other))
