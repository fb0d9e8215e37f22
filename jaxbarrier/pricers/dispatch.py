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
from jaxbarrier._compiling import is_outermost
from jaxbarrier.contracts.barrier import Barrier, NoTouch, OneTouch
from jaxbarrier.contracts.european import Contract, European
from jaxbarrier.contracts.kodi import KODI
from jaxbarrier.contracts.lookbacks import FixedLookback, FloatingLookback, HighLow
from jaxbarrier.contracts.market import Market, curves
from jaxbarrier.contracts.mortality import Lifetime, Mortality
from jaxbarrier.contracts.notes import CorridorOption, CouponNote, StructuredFloor
from jaxbarrier.contracts.pair import Exchange, PairMarket
from jaxbarrier.contracts.schedule import ScheduledBarrier
from jaxbarrier.contracts.terms import all_rules, trade_shapes
from jaxbarrier.formulas._loops import Loops
from jaxbarrier.formulas._mesh import Resolution
from jaxbarrier.pricers import (
    exchange,
    flat,
    kodi,
    life_tables,
    lifetimes,
    lookbacks,
    notes,
    scheduled,
)
from jaxbarrier.pricers.cores import SIDE_BY_SIDE, Shared, is_built_in
from jaxbarrier.pricers.ladders import over_trades

Accuracy = Literal["fast", "standard", "fine"]
AnyMarket = Market | PairMarket

# Nodes, span, growth, reach and tolerance.
_RESOLUTIONS = {
    "fast": (24, 11.0, 8.0, 6.0, 1e-6),
    "standard": (32, 9.0, 4.5, 7.5, 1e-10),
    "fine": (40, 8.0, 3.5, 8.5, 1e-10),
}
_ANY_TRANSFORMATION = Loops()

# These work element by element, on a flat market.
_FLAT_PRICERS: dict[type[Contract], Callable[[Any, Market], Array]] = {
    European: flat.european,
    Barrier: flat.barrier,
    NoTouch: flat.no_touch,
    OneTouch: flat.one_touch,
    FixedLookback: lookbacks.lookback,
    FloatingLookback: lookbacks.lookback,
    HighLow: lookbacks.lookback,
}
# These take one trade with its dates, on a row of spots, and a `resolution`.
_DATED_PRICERS: dict[type[Contract], Callable[..., Array]] = {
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
_KINDS = dict.fromkeys([*_FLAT_PRICERS, *_DATED_PRICERS, Exchange])


def check_kinds(contract: Any, market: Any, accuracy: object = "standard") -> None:
    """Refuse a pairing that has no method, or whose concrete numbers contradict each other."""
    kind, name = type(contract), type(contract).__name__
    if isinstance(contract, list | tuple):
        raise TypeError(f"contract is a {name}: put arrays in one contract, or use greeks.book")
    if kind not in _KINDS:
        kinds = ", ".join(kind.__name__ for kind in _KINDS)
        raise TypeError(f"contract is {contract!r}, but must be one of {kinds}")
    if not isinstance(market, needed := PairMarket if kind is Exchange else Market):
        raise TypeError(f"market is {market!r}, but must be a {needed.__name__} for a {name}")
    choose("price", "accuracy", accuracy, tuple(_RESOLUTIONS))
    if is_flat(contract, market):
        return
    if curves(market) and not takes_curves(contract):
        what = name if kind is CorridorOption or kind not in _DATED_PRICERS else "Lifetime"
        advice = ", or a LifeTable" if what == "Lifetime" else ""
        raise ValueError(f"a {what} has no method under a Curve: give flat numbers{advice}")
    common_shape(trade_shapes(contract, market))
    contract, market = jax.tree.map(on_host, (contract, market))
    enforce(name, contract._rules_in(market))


def takes_curves(contract: Contract) -> bool:
    dated = type(contract) in _DATED_PRICERS and not isinstance(contract, CorridorOption)
    return dated and not isinstance(getattr(contract, "expiry", None), Lifetime)


def require_kind(contract: object, kind: type, name: str) -> None:
    if not isinstance(contract, kind):
        raise TypeError(f"contract is {contract!r}, but must be {name}")


def is_flat(contract: Any, market: Any) -> bool:
    """Whether each element of a batch is a closed form of numbers of its own."""
    fixed = type(contract) in _FLAT_PRICERS and not isinstance(contract.expiry, Mortality)
    return fixed and not curves(market)


def uses_panels(contract: Contract, market: Any) -> bool:
    """Whether the price depends on the `accuracy`."""
    kind = type(contract)
    closed = kind in (European, CorridorOption, Exchange)
    return not closed and (kind not in _FLAT_PRICERS or bool(curves(market)))


def has_ladders(contract: Contract) -> bool:
    """Whether spots of one trade can share their work."""
    fixed = not isinstance(getattr(contract, "expiry", None), Mortality)
    return fixed and takes_curves(contract)


def price_block(contract: Contract, market: Market) -> Array:
    """The prices of flat trades whose fields are float64 arrays of one shape."""
    value = _FLAT_PRICERS[type(contract)](contract, market)
    return nan_unless(all_rules(contract, market), value, (contract, market))


def price_general(
    contract: Any, market: Any, accuracy: Accuracy = "standard", loops: Loops = _ANY_TRANSFORMATION
) -> Array:
    """Any checked pairing, for use under a trace."""
    resolution = Resolution(*_RESOLUTIONS[accuracy], loops)
    if isinstance(contract, Exchange):
        contract, market = exchange.as_put(contract, market)
    if is_flat(contract, market):
        return _price_flat(contract, market, share=False)
    if isinstance(expiry := getattr(contract, "expiry", None), Lifetime):
        block = SIDE_BY_SIDE if is_built_in(contract) else 1
        return over_trades(lifetimes.at_lifetime, contract, market, ladders=False, block=block)
    if isinstance(expiry, Mortality):
        at_dates = partial(price_general, accuracy=accuracy, loops=loops)
        at_death = partial(life_tables.at_life_table, at_dates, loops)
        return over_trades(at_death, contract, market, ladders=False)
    pricer = partial(_DATED_PRICERS[type(contract)], resolution=resolution)
    return over_trades(pricer, contract, market)


def refuse_unresolved(prices: Array, contract: Contract) -> None:
    """Turn the NaN of a schedule beyond the limits into an error, unless it is traced."""
    if is_traced(prices) or not np.isnan(prices).any():
        return
    place = f" at index {np.argwhere(np.isnan(prices))[0].tolist()}" if prices.ndim else ""
    if isinstance(getattr(contract, "expiry", None), Mortality) and not is_built_in(contract):
        raise ValueError(
            f"the trade{place} has no expectation that can be found: list every bend and jump of "
            "the Custom payoff in its kinks. Under a Lifetime the expectation is infinite unless "
            "the payoff grows like a power of the price between the roots alpha and beta"
        )
    remedy = "lower vol * sqrt(life) or the payoff's power, or use fewer distinct levels"
    if not is_built_in(contract):
        remedy = f"list every bend and jump of the Custom payoff in its kinks, {remedy}"
    raise ValueError(f"the trade{place} cannot be resolved on the panels of one date: {remedy}")


_price_flat = Batched(price_block, "price")
_price_general = Shared(price_general, statics=2)


def unchecked_price(contract: Contract, market: AnyMarket, accuracy: Accuracy) -> Array:
    """`price`, with NaN for a trade that cannot be priced."""
    if is_flat(contract, market):
        return _price_flat(contract, market, share=is_built_in(contract))
    run = partial(_price_general, contract, market, accuracy, ladders=has_ladders(contract))
    return notes.with_least_room(run, contract, Loops(reversible=not is_outermost()))


def price(contract: Contract, market: AnyMarket, *, accuracy: Accuracy = "standard") -> Array:
    """The value of `contract` at `market.time`, in the shape to which all their fields broadcast.

    It is pure and compiled, and composes with `jax.jit`, `grad`, `jacfwd`, `hessian` and `vmap`.
    `accuracy` is for barriers on a schedule or under curves: `"fast"` is good to 1e-5 of spot,
    `"standard"` to 1e-9, and `"fine"` uses more nodes still.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> print(jb.price(jb.Barrier(jb.Call(100), 1, lower=[85, 95]), market).round(6))
    [8.75946  4.883524]
    """
    if accuracy == "standard" and type(market) is Market and is_flat(contract, market):
        return _price_flat(contract, market, share=is_built_in(contract))  # nothing to check
    check_kinds(contract, market, accuracy)
    prices = unchecked_price(contract, market, accuracy)
    if not is_flat(contract, market):
        refuse_unresolved(prices, contract)
    return prices


@partial(Shared, statics=4, batch_first=True)
def _measure(
    contract: Contract,
    market: Market,
    function: Callable[..., Any],
    accuracy: Accuracy,
    ladders: bool,
    loops: Loops,
) -> Any:
    one_trade = partial(function, resolution=Resolution(*_RESOLUTIONS[accuracy], loops))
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
    run = partial(_measure, contract, market, function, accuracy, ladders, ladders=ladders)
    found = notes.with_least_room(run, contract, Loops(reversible=not is_outermost()))
    refuse_unresolved(jax.tree.leaves(found)[0], contract)
    return found


def error_estimate(
    contract: Contract, market: AnyMarket, *, accuracy: Accuracy = "standard"
) -> Array:
    """How far `price` at this `accuracy` is from the price on other, finer panels.

    For `"fine"` it is the distance to `"standard"`, which overstates the error. A price that needs
    no panels has an estimate of 0.
    """
    other: Accuracy = "standard" if accuracy == "fine" else "fine"
    return jnp.abs(
        price(contract, market, accuracy=accuracy) - price(contract, market, accuracy=other)
    )
