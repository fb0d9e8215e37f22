"""Lines up a list of contracts of mixed kinds with its markets and prices."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration._unknown import Goal
from jaxbarrier import Call, Contract, European, Market, Put
from jaxbarrier._internal import (
    array_library,
    as_numbers,
    by_kind,
    each_number,
    is_traced,
    on_host,
    shape_of,
    with_fields,
)

Solver = Callable[[Contract, Market, Goal], Array]


def flat_prices(contracts: Sequence[Contract], price: Any) -> Any:
    """If `price` has an entry for each of the `contracts`, shaped like its batch, one row."""
    is_rows = isinstance(price, list | tuple) or np.ndim(price) > 1
    if not is_rows or len(price) != len(contracts) or all(map(np.isscalar, price)):
        return price
    if any(np.shape(own) != shape_of(x) for x, own in zip(contracts, price, strict=True)):
        return price
    parts = [on_host(as_numbers("implied_vol", "price", own)).ravel() for own in price]
    return array_library(*parts).concatenate(parts)


def _of_rows(rows: np.ndarray, count: int, number: Any, own_axes: int) -> Any:
    """Those `rows` of a number whose last batch axis runs over `count` trades, or is shared."""
    axis = -1 - own_axes
    if np.ndim(number) < -axis or np.shape(number)[axis] == 1:
        return number
    if np.shape(number)[axis] != count:
        raise ValueError(
            f"the contracts hold {count} trades, but the price, the market or the bounds has an "
            f"array of shape {np.shape(number)}: give one number, or one for each trade in order"
        )
    return on_host(number).take(rows, axis=axis)


def solved_by_kind(
    solver: Solver, contracts: Sequence[Contract], market: Market, goal: Goal
) -> Array:
    """With the trades of all the `contracts`, one after another, on the last axis."""
    for index, contract in enumerate(contracts):
        if not isinstance(contract, Contract):
            raise TypeError(f"contract {index} is {contract!r}, but must be a contract")
    if not (batches := by_kind(contracts)):
        return jnp.zeros(0)
    order = np.argsort(np.concatenate([batch.rows for batch in batches]))
    parts = [
        on_host(solver(terms, *each_number(partial(_of_rows, rows, len(order)), (market, goal))))
        for rows, terms in batches
    ]
    return jax.device_put(array_library(*parts).concatenate(parts, axis=-1)[..., order])


def solved_by_right(solver: Solver, is_put: Any, option: Any, market: Market, goal: Goal) -> Array:
    """For puts of the `option`'s strikes where `is_put`, and for calls elsewhere."""
    if not (isinstance(option, Contract) and (option._is_plain or option._is_plain_american)):
        raise TypeError(
            "is_put is for one European or American on a Call or a Put, with no barrier: give "
            "other kinds as a list"
        )
    strike = cast(Call | Put, cast(European, option).payoff).strike
    flags = is_put if is_traced(is_put) else np.asarray(is_put)
    if flags.dtype != bool:
        raise ValueError(f'is_put is {is_put!r}, but must be booleans, such as types == "P"')

    def solved(right: type[Call | Put], wanted: Any) -> Any:
        price = array_library(wanted, goal["price"]).where(wanted, goal["price"], np.nan)
        own = with_fields(option, {"payoff": right(strike)})
        return on_host(solver(own, market, goal | {"price": price}))

    with jax.numpy_rank_promotion("allow"):
        puts, calls = solved(Put, flags), solved(Call, ~flags)
        return jax.device_put(array_library(puts, calls).where(flags, puts, calls))
