"""The one verb, and the table of which pricer serves which contract."""

from collections.abc import Callable
from typing import Any

from jax import Array

from jaxbarrier._batching import Batched
from jaxbarrier._checks import nan_unless
from jaxbarrier.contracts.barrier import Barrier, NoTouch, OneTouch
from jaxbarrier.contracts.european import Contract, European
from jaxbarrier.contracts.market import Market
from jaxbarrier.contracts.payoffs import Custom
from jaxbarrier.contracts.terms import all_rules
from jaxbarrier.pricers import flat

_PRICERS: dict[type[Contract], Callable[[Any, Market], Array]] = {
    European: flat.european,
    Barrier: flat.barrier,
    NoTouch: flat.no_touch,
    OneTouch: flat.one_touch,
}


def check_kinds(contract: object, market: object) -> None:
    if type(contract) not in _PRICERS:
        kinds = ", ".join(kind.__name__ for kind in _PRICERS)
        raise TypeError(f"contract is {contract!r}, but must be one of {kinds}")
    if not isinstance(market, Market):
        raise TypeError(f"market is {market!r}, but must be a Market")


def is_closed_form(contract: Contract) -> bool:
    return not isinstance(getattr(contract, "payoff", None), Custom)


def price_block(contract: Contract, market: Market) -> Array:
    """The prices of trades whose fields are float64 arrays of one shape."""
    value = _PRICERS[type(contract)](contract, market)
    return nan_unless(all_rules(contract, market), value, (contract, market))


_price = Batched(price_block)


def price(contract: Contract, market: Market) -> Array:
    """The value of `contract` at `market.time`, in the shape to which all their fields broadcast.

    It is pure and compiled, and composes with `jax.jit`, `grad`, `jacfwd`, `hessian` and `vmap`.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> print(jb.price(jb.Barrier(jb.Call(100), 1, lower=[85, 95]), market).round(6))
    [8.75946  4.883524]
    """
    check_kinds(contract, market)
    return _price(contract, market, share=is_closed_form(contract))
