"""The value of one field at which a contract has a given price, with its implicit derivative."""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration import _black
from calibration._search import nearest_root
from calibration._unknown import Goal, Unknown, is_stepped
from jaxbarrier import Contract, Curve, LocalVol, Market, VannaVolga
from jaxbarrier._internal import (
    BLOCK,
    ByElement,
    Method,
    Numbers,
    Program,
    all_rules,
    as_numbers,
    checked_method,
    common_shape,
    element_prices,
    enforce,
    fields,
    finite,
    general_forms,
    is_traced,
    method_for,
    on_host,
    ordered,
    resolution_for,
    runs_now_on_cpu,
    traced_prices,
    trade_shapes,
    unknown_field,
    warn,
    with_fields,
)

VOL = Unknown("vol")
_SLOWEST = 1 / 8


def _price_at(
    unknown: Unknown, reversible: bool, value: Array, contract: Contract, market: Market
) -> Array:
    contract, market = unknown.applied(contract, market, value)
    alike = all(jnp.shape(leaf) == value.shape for leaf in jax.tree.leaves((contract, market)))
    if alike and method_for(contract, market).elementwise:
        return element_prices(contract, market)
    return traced_prices(contract, market, resolution_for(reversible=reversible))


def _needs_no_search(unknown: Unknown, contract: Contract, market: Market, goal: Goal) -> bool:
    is_black = contract._is_plain and method_for(contract, market).elementwise
    return unknown == VOL and is_black and len(goal) == 1


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(unknown: Unknown, contract: Any, market: Market, goal: Goal) -> Array:
    """A volatility is negated if the price is flat there. A second result would cost more."""
    wanted = goal["price"]
    if _needs_no_search(unknown, contract, market, goal):
        valid = jnp.stack([rule.holds for rule in all_rules(contract, market)]).all(axis=0)
        root = jnp.where(valid, _black.implied(contract, market, wanted), jnp.nan)
        flat = _black.lacks_time_value(contract, market, wanted)
    else:
        price = partial(_price_at, unknown, False, contract=contract, market=market)
        root, flat = nearest_root(lambda x: price(x) - wanted, unknown.task(contract, market, goal))
    return jnp.where(flat, -root, root) if unknown == VOL else root


@_root.defjvp
def _root_jvp(unknown: Unknown, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The implicit function theorem. An element with no root moves nothing."""
    (contract, market, _), root = primals, _root(unknown, *primals)
    found, start = ~jnp.isnan(root), unknown.task(*primals).start
    sign = jnp.where(root < 0, -1.0, 1.0) if unknown == VOL else 1.0
    value, price = jnp.where(found, sign * root, start), partial(_price_at, unknown, True)
    _, slope = jax.jvp(lambda x: price(x, contract, market), (value,), (jnp.ones_like(value),))
    found &= slope != 0  # as for an American that is exercised at once
    change = tangents[2]["price"] - jax.jvp(partial(price, value), primals[:2], tangents[:2])[1]
    return root, change * jnp.where(found, sign / jnp.where(found, slope, 1.0), 0.0)


@cache
def _elementwise_solver(unknown: Unknown) -> ByElement[Array]:
    return ByElement(partial(_root, unknown), f"solve {unknown}")


@Program
def _solve_by_trade(
    contract: Contract, market: Market, goal: Goal, *, unknown: Unknown, shape: tuple[int, ...]
) -> Array:
    return _root(
        unknown, contract, market, goal | {"price": jnp.broadcast_to(goal["price"], shape)}
    )


def require_market(owner: str, market: object) -> None:
    if not isinstance(market, Market):
        raise TypeError(f"{owner} takes one asset, but market is {market!r}: give a Market")


def prepared(owner: str, contract: Contract, market: Market, unknown: Unknown = VOL) -> Market:
    """Check the inputs. A flat volatility replaces a curve or a surface that is solved for."""
    require_market(owner, market)
    if unknown == VOL and isinstance(market.vol, Curve | LocalVol):
        values, own_axes = market.vol.values, market.vol._own_axes("values")
        mean = values.mean(axis=tuple(range(np.ndim(values))[-own_axes:]))
        market = with_fields(market, {"vol": mean})
    if unknown == VOL and isinstance(market.vol, VannaVolga):
        market = with_fields(market, {"vol": market.vol.atm})
    checked_method(contract, market)
    if unknown.name not in (known := fields(contract, market)):
        raise unknown_field(unknown.name, known)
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
    method: Method, unknown: Unknown, contract: Contract, market: Market, goal: Goal
) -> Array:
    """A block lasts as long as its slowest search, so the slowest go again, together."""

    def solved(spare: float, contract: Contract, market: Market, goal: Goal) -> np.ndarray:
        solver, goal = _elementwise_solver(unknown), goal | {"spare": np.float64(spare)}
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


def _marked_roots(unknown: Unknown, contract: Contract, market: Market, goal: Goal) -> Array:
    method, numbers = method_for(contract, market), jax.tree.leaves((contract, market, goal))
    searches = not _needs_no_search(unknown, contract, market, goal)
    # A general form has other fields than its contract, but the same volatility.
    may_share = unknown == VOL and searches and not contract._holds_code
    if not method.elementwise:
        shapes = [(key, np.shape(value)) for key, value in goal.items()]
        shape = common_shape([*trade_shapes(contract, market), *shapes])
        is_one = not shape and runs_now_on_cpu(numbers)  # a batch's size is part of its program
        if may_share and is_one and not method.general_is_slower:
            contract, market = general_forms(contract, market)
        return _solve_by_trade(contract, market, goal, unknown=unknown, shape=shape)
    is_large = max(map(np.size, numbers)) > 4 * BLOCK
    if is_large and searches and not contract._holds_code and runs_now_on_cpu(numbers):
        return _in_two_rounds(method, unknown, contract, market, goal)
    return _elementwise_solver(unknown)(method, contract, market, goal, may_share=may_share)


def root_of(unknown: Unknown, contract: Contract, market: Market, goal: Goal) -> Array:
    roots = _marked_roots(unknown, contract, market, goal)
    if unknown != VOL:
        return roots
    if is_traced(roots):
        return abs(roots)
    if not (count := np.count_nonzero(np.asarray(roots) < 0)):
        return roots
    warn(
        f"{count} of the prices say nothing of volatility, as when an option has no time value, or "
        "an American is worth its exercise: a whole range of volatilities gives such a price, and "
        "the result is only one of them"
    )
    return jax.device_put(abs(np.asarray(roots)))


def solve(
    contract: Contract,
    market: Market,
    price: Numbers,
    field: str,
    *,
    bounds: tuple[Numbers, Numbers] | None = None,
    shift: bool = False,
) -> Array:
    """The value of `field`, nearest its present one, at which `contract` is worth `price`; or NaN.

    `field` is such as `"strike"`, `"upper"` or `"coupon"`. On a schedule or a curve, all its
    entries take the one value. With `shift` they keep their steps, and the result and `bounds` are
    what is added to each. It is batched, and differentiated by the implicit function theorem.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> print(f"{solve(jb.Barrier(jb.Call(100), 1, lower=70), market, 8.75946, 'lower'):.3f}")
    85.000
    """
    unknown = Unknown(field, bool(shift))
    start = prepared("solve", contract, market, unknown)
    if not shift and is_stepped(field, contract, market):
        warn(
            f"solve: {field} differs by date, but the result is one value for all dates: pass "
            "shift=True to keep the steps, and solve for what is added to each"
        )
    return root_of(unknown, contract, start, checked_goal("solve", price, bounds))
