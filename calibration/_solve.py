"""The value of one field at which a contract has a given price, with its implicit derivative."""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration import _black
from calibration._search import Task, nearest_root
from jaxbarrier import Call, Contract, CorridorOption, Curve, European, Market, Put
from jaxbarrier._batching import BLOCK, Batched, runs_now_on_cpu
from jaxbarrier._checks import Numbers, as_numbers, common_shape, enforce, finite, on_host, ordered
from jaxbarrier._compiling import Compiled
from jaxbarrier.contracts.fields import changed, fields, unknown_field
from jaxbarrier.contracts.terms import all_rules, trade_shapes, with_fields
from jaxbarrier.formulas._loops import Loops
from jaxbarrier.pricers.cores import is_built_in
from jaxbarrier.pricers.dispatch import (
    check_kinds,
    is_flat,
    price_block,
    price_general,
)

VOL_BOUNDS = (0.001, 5.0)
_SLOWEST = 1 / 8
_LEVELS = ("spot", "strike", "lower", "upper", "above", "below", "extreme", "high", "low")

Goal = dict[str, Array]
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
    elif name in _LEVELS and not (name == "strike" and isinstance(contract, CorridorOption)):
        low, high, stride = spot / 1000, spot * 1000, 0.1
    else:
        low, high, stride, unit = jnp.asarray(-1e9), jnp.asarray(1e9), 0.5, 0.1
    chosen: dict[str, Any] = {"start": start, "low": low, "high": high, "stride": stride}
    chosen |= {"unit": unit, "spare": 0.0, **goal}
    chosen["start"] = jnp.clip(chosen["start"], chosen["low"], chosen["high"])
    price = chosen.pop("price")
    task = Task(**chosen, rounding=2e-14 * abs(price), tolerance=1e-11 * spot)
    return jax.tree.map(lambda part: jnp.broadcast_to(jnp.asarray(part, float), price.shape), task)


def _price_at(name: str, reversible: bool, value: Array, contract: Any, market: Any) -> Array:
    contract, market = changed(contract, market, name, value)
    alike = all(jnp.shape(leaf) == value.shape for leaf in jax.tree.leaves((contract, market)))
    if alike and is_flat(contract, market):
        return price_block(contract, market)
    return price_general(contract, market, loops=Loops(reversible))


def _needs_no_search(name: str, contract: Contract, market: Market, goal: Goal) -> bool:
    plain = type(contract) is European and isinstance(contract.payoff, Call | Put)
    return name == "vol" and plain and is_flat(contract, market) and len(goal) == 1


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
def _flat_solver(name: str) -> Batched[Array]:
    def root(contract: Contract, given: dict[str, Any]) -> Array:
        return _root(name, contract, given["market"], given["goal"])

    return Batched(root, f"solve {name}")


@partial(Compiled, static=(0, 1))
def _general_solver(
    name: str, shape: tuple[int, ...], contract: Any, market: Market, goal: Goal
) -> Array:
    return _root(name, contract, market, goal | {"price": jnp.broadcast_to(goal["price"], shape)})


def prepared(owner: str, contract: Contract, market: Market, name: str) -> Market:
    """Check the inputs. A flat volatility takes the place of a curve that is solved for."""
    if not isinstance(market, Market):
        raise TypeError(f"{owner} takes one asset, but market is {market!r}: give a Market")
    if name == "vol" and isinstance(market.vol, Curve):
        values = market.vol.values
        market = with_fields(market, {"vol": values.mean(axis=-1) if np.ndim(values) else values})
    check_kinds(contract, market)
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


def _in_two_rounds(name: str, contract: Contract, market: Market, goal: Goal) -> Array:
    """A block lasts as long as its slowest search, so the slowest go again, together."""

    def solved(spare: float, contract: Contract, market: Market, goal: Goal) -> np.ndarray:
        given = {"market": market, "goal": goal | {"spare": spare}}
        return np.array(_flat_solver(name)(contract, given, share=True))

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
    shapes = [(key, np.shape(value)) for key, value in goal.items()]
    if not is_flat(contract, market):
        shape = common_shape([*trade_shapes(contract, market), *shapes])
        return _general_solver(name, shape, contract, market, goal)
    leaves, shared = jax.tree.leaves((contract, market, goal)), is_built_in(contract)
    large = max(map(np.size, leaves)) > 4 * BLOCK and shared and runs_now_on_cpu(leaves)
    if large and not _needs_no_search(name, contract, market, goal):
        return _in_two_rounds(name, contract, market, goal)
    return _flat_solver(name)(contract, {"market": market, "goal": goal}, share=shared)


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
