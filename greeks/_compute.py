"""Named Greeks, by automatic differentiation of the price."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax

from greeks import _flat, _forward
from greeks._names import checked_names
from greeks._result import Greeks
from jaxbarrier import Contract, PairMarket
from jaxbarrier._batching import runs_now_on_cpu
from jaxbarrier._checks import is_traced
from jaxbarrier.formulas._loops import Loops
from jaxbarrier.pricers.cores import is_built_in
from jaxbarrier.pricers.dispatch import (
    Accuracy,
    AnyMarket,
    check_kinds,
    has_ladders,
    is_flat,
    refuse_unresolved,
    unchecked_price,
    uses_panels,
)
from jaxbarrier.pricers.notes import with_least_room


def unchecked(
    contract: Contract,
    market: AnyMarket,
    names: tuple[str, ...],
    *,
    accuracy: Accuracy = "standard",
    reversible: bool = True,
) -> Greeks:
    """`compute`, with NaN for a trade that cannot be priced."""
    if not names:
        return Greeks({"price": unchecked_price(contract, market, accuracy)})
    if is_flat(contract, market):
        return _flat.compiled(names)(contract, market, share=is_built_in(contract))
    finer, leaves = _forward.FINER[accuracy], jax.tree.leaves((contract, market))
    reversible &= any(map(is_traced, leaves))
    run = partial(_forward.compute, contract, market, names, finer, ladders=has_ladders(contract))
    derivatives = partial(with_least_room, run, contract, Loops(reversible))
    if finer == accuracy or not uses_panels(contract, market):
        return derivatives()
    # The price is the one that `jaxbarrier.price` gives, unless the finer panels fail.
    if runs_now_on_cpu(leaves):  # one program then compiles while the other is traced
        with ThreadPoolExecutor(1) as beside:
            pending = beside.submit(unchecked_price, contract, market, accuracy)
            found, price = derivatives(), pending.result()
    else:
        found, price = derivatives(), unchecked_price(contract, market, accuracy)
    return Greeks(found.as_dict() | {"price": price + 0 * found.price})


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
    check_kinds(contract, market, accuracy)
    names = checked_names(names, isinstance(market, PairMarket))
    found = unchecked(contract, market, names, accuracy=accuracy)
    if not is_flat(contract, market):
        refuse_unresolved(found.price, contract)
    return found
