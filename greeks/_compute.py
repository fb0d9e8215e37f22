"""Named Greeks, by automatic differentiation of the price."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
from jax import Array

from greeks import _flat, _forward
from greeks._names import checked_names
from greeks._result import Greeks
from jaxbarrier import Contract
from jaxbarrier._internal import (
    Accuracy,
    AnyMarket,
    Method,
    checked_method,
    is_traced,
    refuse_unresolved,
    resolution_for,
    runs_now_on_cpu,
    started,
    unchecked_price,
)


def _unless_nan(price: Array, other: Array) -> Array:
    """`price`, or NaN where the `other` is. Concrete prices need no program for that."""
    if runs_now_on_cpu([price, other]):
        return jax.device_put(np.where(np.isnan(other), np.nan, price))
    return price + 0 * other


def unchecked(
    method: Method,
    contract: Contract,
    market: AnyMarket,
    names: tuple[str, ...],
    *,
    accuracy: Accuracy = "standard",
    reversible: bool = True,
    may_share: bool = True,
) -> Greeks:
    """`compute`, with NaN for a trade that cannot be priced."""
    priced = partial(unchecked_price, method, contract, market, accuracy, may_share=may_share)
    if not names:
        return Greeks({"price": priced()})
    if method.elementwise:
        return _flat.compute(method, contract, market, names, may_share)
    finer, numbers = _forward.finer(method, accuracy), jax.tree.leaves((contract, market))
    resolution = resolution_for(finer, reversible=reversible and any(map(is_traced, numbers)))
    derivatives = partial(_forward.compute, method, contract, market, names, resolution, may_share)
    if finer == accuracy or not method.uses_accuracy:
        return derivatives()
    # The price is the one that `jaxbarrier.price` gives, unless the finer panels fail.
    if runs_now_on_cpu(numbers):  # one program then compiles while the other is traced
        with ThreadPoolExecutor(1) as beside:
            pending = started(beside, priced)
            found, price = derivatives(), pending.result()
    else:
        found, price = derivatives(), priced()
    return Greeks(found.as_dict() | {"price": _unless_nan(price, found.price)})


def compute(
    contract: Contract,
    market: AnyMarket,
    names: Iterable[str] | None = None,
    *,
    accuracy: Accuracy = "standard",
) -> Greeks:
    """The price and the Greeks in `names`, each in the shape to which all fields broadcast.

    A Greek is a plain partial derivative: vega per 1.00 of volatility, theta per year of
    `market.time`, rho with the dividend fixed. That for a missing barrier is 0. For a curve or a
    schedule it is the parallel shift. `accuracy` is that of `jaxbarrier.price`.

    On a `PairMarket`, a Greek in spot, volatility or dividend has a first axis for the two assets.
    `cross_gamma` and `correlation` are then among the defaults.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> risk = compute(jb.Barrier(jb.Call(100), 1, lower=85), market, names=["delta", "gamma"])
    >>> print(f"{risk.price:.4f} {risk.delta:.4f} {risk.gamma:.4f}")
    8.7595 0.6444 0.0122
    """
    method = checked_method(contract, market, accuracy)
    names = checked_names(names, market._is_pair)
    found = unchecked(method, contract, market, names, accuracy=accuracy)
    refuse_unresolved(method, contract, found.price)
    return found
