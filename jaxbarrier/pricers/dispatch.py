"""The one verb, and the tables of which pricer serves which contract."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier._batching import Batched
from jaxbarrier._checks import choose, common_shape, enforce, is_traced, nan_unless, on_host
from jaxbarrier.contracts.barrier import Barrier, NoTouch, OneTouch
from jaxbarrier.contracts.european import Contract, European
from jaxbarrier.contracts.kodi import KODI
from jaxbarrier.contracts.market import Market, curves
from jaxbarrier.contracts.notes import CorridorOption, CouponNote, StructuredFloor
from jaxbarrier.contracts.payoffs import Custom
from jaxbarrier.contracts.schedule import ScheduledBarrier
from jaxbarrier.contracts.terms import all_rules, trade_shapes
from jaxbarrier.formulas._mesh import Resolution
from jaxbarrier.pricers import flat, kodi, notes, scheduled
from jaxbarrier.pricers.cores import Shared
from jaxbarrier.pricers.ladders import over_trades

Accuracy = Literal["fast", "standard", "fine"]

RESOLUTIONS: dict[Accuracy, Resolution] = {
    "fast": Resolution(nodes=24, span=11.0, growth=8.0, reach=6.0, tolerance=1e-6),
    "standard": Resolution(nodes=32, span=9.0, growth=4.5, reach=7.5, tolerance=1e-10),
    "fine": Resolution(nodes=40, span=8.0, growth=3.5, reach=8.5, tolerance=1e-10),
}

# These work element by element, on a flat market.
_FLAT_PRICERS: dict[type[Contract], Callable[[Any, Market], Array]] = {
    European: flat.european,
    Barrier: flat.barrier,
    NoTouch: flat.no_touch,
    OneTouch: flat.one_touch,
}
# These take one trade with its dates, on a row of spots.
_DATED_PRICERS: dict[type[Contract], Callable[[Any, Market, Resolution], Array]] = {
    European: scheduled.european,
    Barrier: scheduled.flat_barriers,
    NoTouch: scheduled.flat_barriers,
    OneTouch: scheduled.flat_barriers,
    ScheduledBarrier: scheduled.scheduled_barrier,
    KODI: kodi.kodi,
    CouponNote: notes.coupon_note,
    StructuredFloor: notes.structured_floor,
    CorridorOption: notes.corridor_option,
}


def check_kinds(contract: Any, market: Any, accuracy: object = "standard") -> None:
    if type(contract) not in _DATED_PRICERS:
        kinds = ", ".join(kind.__name__ for kind in _DATED_PRICERS)
        raise TypeError(f"contract is {contract!r}, but must be one of {kinds}")
    if not isinstance(market, Market):
        raise TypeError(f"market is {market!r}, but must be a Market")
    choose("price", "accuracy", accuracy, tuple(RESOLUTIONS))
    if isinstance(contract, CorridorOption) and curves(market):
        raise ValueError("a CorridorOption has no method under a Curve: give flat numbers")
    if type(contract)._rules_in is not Contract._rules_in:
        common_shape(trade_shapes(contract, market))
        contract, market = jax.tree.map(on_host, (contract, market))
        enforce(type(contract).__name__, contract._rules_in(market))


def require_kind(contract: object, kind: type, name: str) -> None:
    if not isinstance(contract, kind):
        raise TypeError(f"contract is {contract!r}, but must be {name}")


def is_flat(contract: Contract, market: Market) -> bool:
    return type(contract) in _FLAT_PRICERS and not curves(market)


def is_built_in(contract: Contract) -> bool:
    return not isinstance(getattr(contract, "payoff", None), Custom)


def price_block(contract: Contract, market: Market) -> Array:
    """The prices of flat trades whose fields are float64 arrays of one shape."""
    value = _FLAT_PRICERS[type(contract)](contract, market)
    return nan_unless(all_rules(contract, market), value, (contract, market))


def price_dated(contract: Contract, market: Market, accuracy: Accuracy) -> Array:
    pricer = _DATED_PRICERS[type(contract)]
    return over_trades(lambda one, its: pricer(one, its, RESOLUTIONS[accuracy]), contract, market)


def refuse_unresolved(prices: Array, contract: Contract) -> None:
    """Turn the NaN of a schedule beyond the limits into an error, unless it is traced."""
    if is_traced(prices) or not np.isnan(prices).any():
        return
    place = f" at index {np.argwhere(np.isnan(prices))[0].tolist()}" if prices.ndim else ""
    remedy = "lower vol * sqrt(life) or the payoff's power, or use fewer distinct levels"
    if not is_built_in(contract):
        remedy = f"list every bend and jump of the Custom payoff in its kinks, {remedy}"
    raise ValueError(f"the trade{place} cannot be resolved on the panels of one date: {remedy}")


_price_flat = Batched(price_block)
_price_dated = Shared(price_dated, static=(2,))


def price(contract: Contract, market: Market, *, accuracy: Accuracy = "standard") -> Array:
    """The value of `contract` at `market.time`, in the shape to which all their fields broadcast.

    It is pure and compiled, and composes with `jax.jit`, `grad`, `jacfwd`, `hessian` and `vmap`.
    `accuracy` is for barriers on a schedule or under curves: `"fast"` is good to 1e-5 of spot,
    `"standard"` to 1e-9, and `"fine"` uses more nodes still.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> print(jb.price(jb.Barrier(jb.Call(100), 1, lower=[85, 95]), market).round(6))
    [8.75946  4.883524]
    """
    check_kinds(contract, market, accuracy)
    if is_flat(contract, market):
        return _price_flat(contract, market, share=is_built_in(contract))
    prices = _price_dated(contract, market, accuracy, share=is_built_in(contract))
    refuse_unresolved(prices, contract)
    return prices


@partial(jax.jit, static_argnums=(0, 3, 4))
def _measure(
    function: Callable[..., Any],
    contract: Contract,
    market: Market,
    accuracy: Accuracy,
    ladders: bool,
) -> Any:
    one_trade = partial(function, resolution=RESOLUTIONS[accuracy])
    return over_trades(one_trade, contract, market, ladders=ladders)


def measure(
    function: Callable[..., Any],
    contract: Contract,
    market: Market,
    accuracy: Accuracy,
    *,
    ladders: bool,
) -> Any:
    """`function` over a batch. It is like a dated pricer, but may give several arrays a spot."""
    check_kinds(contract, market)
    found = _measure(function, contract, market, accuracy, ladders)
    refuse_unresolved(jax.tree.leaves(found)[0], contract)
    return found


def error_estimate(contract: Contract, market: Market, *, accuracy: Accuracy = "standard") -> Array:
    """How far `price` at this `accuracy` is from the price on other, finer panels.

    For `"fine"` it is the distance to `"standard"`, which overstates the error. A price that needs
    no panels has an estimate of 0.
    """
    other: Accuracy = "standard" if accuracy == "fine" else "fine"
    return jnp.abs(
        price(contract, market, accuracy=accuracy) - price(contract, market, accuracy=other)
    )
