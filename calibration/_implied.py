"""Implied volatility: the nearest root, every root, and the prices that have one."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxbarrier as jb
from calibration._chains import flat_prices, solved_by_kind, solved_by_right
from calibration._solve import VOL, checked_goal, prepared, require_market, root_of
from calibration._unknown import VOL_BOUNDS, Goal
from jaxbarrier._internal import (
    Numbers,
    Program,
    common_shape,
    enforce,
    finite,
    on_host,
    resolution_for,
    traced_prices,
    trade_shapes,
    volatility,
    warn,
    with_fields,
)

_FINE_STRIDE = 0.06
_DISTINCT = 1e-5  # roots closer than this, relatively, are one
_GRID = 64


class PriceRange(NamedTuple):
    """The `lowest` and `highest` price over a range of volatility, and where they are reached."""

    lowest: Array
    highest: Array
    vol_at_lowest: Array
    vol_at_highest: Array


def _goal(owner: str, price: Numbers, bounds: tuple[Numbers, Numbers] | None) -> dict[str, Array]:
    goal = checked_goal(owner, price, bounds)
    if bounds is not None:
        enforce(owner, [volatility(on_host(goal["low"]))._replace(field="bounds[0]")])
    return goal


def _flat(owner: str, contract: jb.Contract, market: jb.Market) -> jb.Market:
    """The checked market, with a flat volatility from which to search."""
    require_market(owner, market)
    if isinstance(model := market.vol, jb.Heston):
        # Either variance may be 0, but not both.
        market = with_fields(market, {"vol": ((model.variance + model.long_variance) / 2) ** 0.5})
    return prepared(owner, contract, market)


def _nearest_vol(contract: jb.Contract, market: jb.Market, goal: Goal) -> Array:
    return root_of(VOL, contract, _flat("implied_vol", contract, market), goal)


def implied_vol(
    contract: jb.Contract | Sequence[jb.Contract],
    market: jb.Market,
    price: Numbers,
    *,
    bounds: tuple[Numbers, Numbers] | None = None,
    is_put: Numbers | None = None,
) -> Array:
    """The flat volatility nearest `market.vol` at which `contract` is worth `price`; or NaN.

    The search runs from 0.001 to 5 unless `bounds` are given; a plain call or put needs none. It is
    batched, works under `jit` and `vmap`, and is differentiated by the implicit function theorem.
    A dead or expired option, whose price does not answer to volatility, has none.

    `contract` may be a list of any kinds. Their trades then lie one after another on the last axis
    of `price`, of the market's arrays and of the result. For a chain of plain options that is held
    as columns, `is_put` says which of one `European`'s strikes are puts, and the rest are calls.

    >>> market = jb.Market(spot=100, vol=[0.04, 0.3], rate=0.02, dividend=0.02)
    >>> option = jb.Barrier(jb.Call(105), 1, upper=120)
    >>> print(implied_vol(option, market, jb.price(option, market.replace(vol=0.2))).round(4))
    [0.0508 0.2   ]
    """
    require_market("implied_vol", market)
    if is_put is not None:
        goal = _goal("implied_vol", price, bounds)
        return solved_by_right(_nearest_vol, is_put, contract, market, goal)
    if isinstance(contract, Sequence):
        goal = _goal("implied_vol", flat_prices(contract, price), bounds)
        return solved_by_kind(_nearest_vol, contract, market, goal)
    return _nearest_vol(contract, market, _goal("implied_vol", price, bounds))


def implied_vols(
    contract: jb.Contract,
    market: jb.Market,
    price: Numbers,
    *,
    bounds: tuple[float, float] = VOL_BOUNDS,
) -> Array:
    """Every flat volatility within `bounds` at which one `contract` is worth `price`, ascending.

    With none it is empty: see `price_range`. If a whole stretch of volatilities gives the price,
    it warns and lists the two ends. It takes concrete numbers.
    """
    market = _flat("implied_vols", contract, market)
    goal = _goal("implied_vols", price, bounds)
    if trade_shapes(contract, market) or any(map(np.ndim, goal.values())):
        raise ValueError(
            "implied_vols takes one quote, but got arrays: use implied_vol for a batch"
        )
    enforce("implied_vols", [finite("price", on_host(goal["price"]))])
    stretches: list[list[float]] = []
    start, skip = float(goal["low"]), _DISTINCT
    while True:
        onward = {"start": start, "low": start, "stride": _FINE_STRIDE, "faint": -1}
        root = float(root_of(VOL, contract, market, goal | jax.tree.map(np.float64, onward)))
        if np.isnan(root):
            break
        if stretches and root <= start * (1 + skip):
            stretches[-1][1:], skip = [root], min(4 * skip, _FINE_STRIDE)
        else:
            stretches, skip = [*stretches, [root]], _DISTINCT
        if root >= goal["high"]:
            break
        start = min(root * (1 + skip), float(goal["high"]))
    for first, *last in stretches:
        if last and last[0] > first * (1 + 100 * _DISTINCT):
            warn(f"every volatility from {first:.4g} to {last[0]:.4g} gives that price")
    return jnp.array([root for stretch in stretches for root in stretch], float)


@Program
def _price_range(contract: jb.Contract, market: jb.Market, low: Array, high: Array) -> PriceRange:
    shape = common_shape([*trade_shapes(contract, market), ("bounds", (low + high).shape)])
    shares = np.linspace(0, 1, _GRID).reshape(-1, 1, *[1] * len(shape))
    ways = np.array([1, -1]).reshape(1, 2, *[1] * len(shape))

    def zoom(ends: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        vols = ends[0][None] * (ends[1] / ends[0])[None] ** shares
        prices = traced_prices(contract, with_fields(market, {"vol": vols}), resolution_for())
        best = jnp.nanargmin(ways * prices, axis=0, keepdims=True)

        def at(values: Array, offset: int) -> Array:
            return jnp.take_along_axis(values, jnp.clip(best + offset, 0, _GRID - 1), axis=0)[0]

        return (at(vols, -1), at(vols, 1)), (at(prices, 0), at(vols, 0))

    ends = jnp.broadcast_to(low, (2, *shape)), jnp.broadcast_to(high, (2, *shape))
    _, (prices, vols) = jax.lax.scan(zoom, ends, length=5)
    return PriceRange(*prices[-1], *vols[-1])


def price_range(
    contract: jb.Contract, market: jb.Market, *, bounds: tuple[Numbers, Numbers] = VOL_BOUNDS
) -> PriceRange:
    """The prices that have an implied volatility within `bounds`. It is batched."""
    market, goal = _flat("price_range", contract, market), _goal("price_range", 0, bounds)
    return _price_range(contract, market, *jnp.broadcast_arrays(goal["low"], goal["high"]))
