"""The value of one field at which a contract has a given price, with its implicit derivative."""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration import _black
from calibration._search import Task, nearest_root
from jaxbarrier import Contract, Curve, Market
from jaxbarrier._internal import (
    BLOCK,
    ByElement,
    Method,
    Numbers,
    Program,
    all_rules,
    as_numbers,
    changed,
    checked_method,
    common_shape,
    element_prices,
    enforce,
    fields,
    finite,
    general_forms,
    method_for,
    on_host,
    ordered,
    resolution_for,
    runs_now_on_cpu,
    traced_prices,
    trade_shapes,
    unknown_field,
    with_fields,
)

VOL_BOUNDS = (0.001, 5.0)
_SLOWEST = 1 / 8

Goal = dict[str, Any]
"""The `price`, and if they are given the search's `low`, `high`, `start`, `stride` and `spare`."""


def _task(name: str, contract: Contract, market: Market, goal: Goal) -> Task:
    number, dated = fields(contract, market)[name]
    if dated:  # the mean of those that are switched on
        on = (number != 0) & jnp.isfinite(number)
        number = jnp.sum(number, axis=-1, where=on) / jnp.maximum(on.sum(axis=-1), 1)
    start, unit, spot = jnp.asarray(number), 0.0, jnp.asarray(market.spot)
    if name == "vol":
        low, high = jnp.minimum(VOL_BOUNDS[0], start / 2), jnp.maximum(VOL_BOUNDS[1], 2 * start)
        stride = 0.5
    elif name == "spot" or name in contract._price_fields:
        low, high, stride = spot / 1000, spot * 1000, 0.1
    else:
        low, high, stride, unit = jnp.asarray(-1e9), jnp.asarray(1e9), 0.5, 0.1
    chosen: dict[str, Any] = {"start": start, "low": low, "high": high, "stride": stride}
    chosen |= {"unit": unit, "spare": 0.0, **goal}
    chosen["start"] = jnp.clip(chosen["start"], chosen["low"], chosen["high"])
    price = chosen.pop("price")
    task = Task(**chosen, rounding=2e-14 * abs(price), tolerance=1e-11 * spot)
    return jax.tree.map(lambda part: jnp.broadcast_to(jnp.asarray(part, float), price.shape), task)


def _price_at(
    name: str, reversible: bool, value: Array, contract: Contract, market: Market
) -> Array:
    contract, market = changed(contract, market, name, value)
    alike = all(jnp.shape(leaf) == value.shape for leaf in jax.tree.leaves((contract, market)))
    if alike and method_for(contract, market).elementwise:
        return element_prices(contract, market)
    return traced_prices(contract, market, resolution_for(reversible=reversible))


def _needs_no_search(name: str, contract: Contract, market: Market, goal: Goal) -> bool:
    is_black = contract._is_plain and method_for(contract, market).elementwise
    return name == "vol" and is_black and len(goal) == 1


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(name: str, contract: Any, market: Market, goal: Goal) -> Array:
    if _needs_no_search(name, contract, market, goal):
        valid = jnp.stack([rule.holds for rule in all_rules(contract, market)]).all(axis=0)
        return jnp.where(valid, _black.implied(contract, market, goal["price"]), jnp.nan)
    with jax.numpy_rank_promotion("allow"):
        task = _task(name, contract, market, goal)
    price = partial(_price_at, name, False, contract=contract, market=market)
    return nearest_root(lambda value: price(value) - goal["price"], task)


@_root.defjvp
def _root_jvp(name: str, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The implicit function theorem. An element with no root moves nothing."""
    (contract, market, _), root = primals, _root(name, *primals)
    with jax.numpy_rank_promotion("allow"):
        found, start = ~jnp.isnan(root), _task(name, *primals).start
    value, price = jnp.where(found, root, start), partial(_price_at, name, True)
    _, slope = jax.jvp(lambda x: price(x, contract, market), (value,), (jnp.ones_like(value),))
    change = tangents[2]["price"] - jax.jvp(partial(price, value), primals[:2], tangents[:2])[1]
    return root, change * jnp.where(found, 1 / jnp.where(found, slope, 1.0), 0.0)


@cache
def _elementwise_solver(name: str) -> ByElement[Array]:
    return ByElement(partial(_root, name), f"solve {name}")


@Program
def _solve_by_trade(
    contract: Contract, market: Market, goal: Goal, *, name: str, shape: tuple[int, ...]
) -> Array:
    return _root(name, contract, market, goal | {"price": jnp.broadcast_to(goal["price"], shape)})


def prepared(owner: str, contract: Contract, market: Market, name: str) -> Market:
    """Check the inputs. A flat volatility takes the place of a curve that is solved for."""
    if not isinstance(market, Market):
        raise TypeError(f"{owner} takes one asset, but market is {market!r}: give a Market")
    if name == "vol" and isinstance(market.vol, Curve):
        values = market.vol.values
        market = with_fields(market, {"vol": values.mean(axis=-1) if np.ndim(values) else values})
    checked_method(contract, market)
    if name not in (known := fields(contract, market)):
        raise unknown_field(name, known)
    return market


def checked_goal(owner: str, price: Numbers, bounds: tuple[Numbers, Numbers] | None) -> Goal:
    goal = {"price": as_numbers(owner, "price", price)}
    if bounds is not None:
        low, high = (as_numbers(owner, "bounds", end) for end in bounds)
        goal |= {"low": low, "high": high}
        low, high = on_host(low), on_host(high)
        rules = (
            finite("bounds", low),
            finite("bounds", high),
            ordered("bounds[0]", low, "bounds[1]", high),
        )
        enforce(owner, rules)
    return goal


def _in_two_rounds(
    method: Method, name: str, contract: Contract, market: Market, goal: Goal
) -> Array:
    """A block lasts as long as its slowest search, so the slowest go again, together."""

    def solved(spare: float, contract: Contract, market: Market, goal: Goal) -> np.ndarray:
        solver, goal = _elementwise_solver(name), goal | {"spare": np.float64(spare)}
        return np.array(solver(method, contract, market, goal, may_share=False))

    roots = solved(_SLOWEST, contract, market, goal)
    if len(spared := np.flatnonzero(np.isinf(roots))):
        # Fewer than a block would compile another program.
        again = np.unravel_index(np.resize(spared, max(len(spared), BLOCK)), roots.shape)
        inputs = jax.tree.map(
            lambda x: np.broadcast_to(x, roots.shape)[again], (contract, market, goal)
        )
        roots[again] = solved(0.0, *inputs)
    return jax.device_put(roots)


def root_of(name: str, contract: Contract, market: Market, goal: Goal) -> Array:
    method, numbers = method_for(contract, market), jax.tree.leaves((contract, market, goal))
    searches = not _needs_no_search(name, contract, market, goal)
    # A general form has other fields than its contract, but the same volatility.
    may_share = name == "vol" and searches and not contract._holds_code
    if not method.elementwise:
        shapes = [(key, np.shape(value)) for key, value in goal.items()]
        shape = common_shape([*trade_shapes(contract, market), *shapes])
        is_one = not shape and runs_now_on_cpu(numbers)  # a batch's size is part of its program
        if may_share and is_one and not method.general_is_slower:
            contract, market = general_forms(contract, market)
        return _solve_by_trade(contract, market, goal, name=name, shape=shape)
    is_large = max(map(np.size, numbers)) > 4 * BLOCK
    if is_large and searches and not contract._holds_code and runs_now_on_cpu(numbers):
        return _in_two_rounds(method, name, contract, market, goal)
    return _elementwise_solver(name)(method, contract, market, goal, may_share=may_share)


def solve(
    contract: Contract,
    market: Market,
    price: Numbers,
    field: str,
    *,
    bounds: tuple[Numbers, Numbers] | None = None,
) -> Array:
    """The value of `field`, nearest its present one, at which `contract` is worth `price`; or NaN.

    `field` is such as `"strike"`, `"upper"` or `"coupon"`. On a schedule, all levels of that side
    take the one value. It is batched, and differentiated by the implicit function theorem.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> print(f"{solve(jb.Barrier(jb.Call(100), 1, lower=70), market, 8.75946, 'lower'):.3f}")
    85.000
    """
    market = prepared("solve", contract, market, field)
    return root_of(field, contract, market, checked_goal("solve", price, bounds))
