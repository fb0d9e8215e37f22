"""Runs a function of one trade over a batch. Trades that differ only in spot share one call."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier._checks import Rule, common_shape, nan_unless, positive
from jaxbarrier.contracts.european import Contract
from jaxbarrier.contracts.market import Market
from jaxbarrier.contracts.terms import (
    all_rules,
    batch_shape,
    map_numbers,
    trade_shapes,
    with_fields,
    with_full_dates,
)


def _checked(function: Callable[[Any, Market], Any], contract: Contract, market: Market) -> Any:
    """`function`, with NaN for a bad trade. A bad spot is kept from spoiling its neighbours."""
    rules = all_rules(contract, with_fields(market, {"spot": jnp.ones(())}))
    valid = positive("spot", market.spot).holds
    safe = with_fields(market, {"spot": jnp.where(valid, market.spot, 1.0)})
    for rule in (*rules, *contract._rules_in(safe)):
        valid &= jnp.all(rule.holds)
    shared = jax.tree.leaves((contract, with_fields(market, {"spot": None})))
    inputs = market.spot, [number.sum() for number in shared]
    nan_or_zero = nan_unless([Rule("", None, valid, "")], jnp.zeros_like(market.spot), inputs)
    return jax.tree.map(
        lambda rows: rows + jnp.expand_dims(nan_or_zero, range(1, rows.ndim)),
        function(contract, safe),
    )


def _map(function: Callable[[Any], Any], trades: Any, count: int, block: int) -> Any:
    """`function` of each of the `count` rows of `trades`. A leaf with a single row is shared."""
    leaves, structure = jax.tree.flatten(trades)
    own = [index for index, leaf in enumerate(leaves) if len(leaf) == count]

    def one(rows: dict[int, Array]) -> Any:
        chosen = (rows[i] if i in rows else leaf[0] for i, leaf in enumerate(leaves))
        return function(jax.tree.unflatten(structure, chosen))

    if (block := min(block, count)) <= 1:
        return lax.map(one, {index: leaves[index] for index in own})
    rows = jnp.minimum(jnp.arange(count + -count % block), count - 1).reshape(-1, block)
    blocks = lax.map(jax.vmap(one), {index: leaves[index][rows] for index in own})
    return jax.tree.map(lambda found: found.reshape(-1, *found.shape[2:])[:count], blocks)


def over_trades(
    function: Callable[[Any, Market], Any],
    contract: Contract,
    market: Market,
    *,
    ladders: bool = True,
    block: int = 1,
) -> Any:
    """`function` sees scalars, rows of dates, and a row of spots that leads each of its results.

    Without `ladders` that row has one spot. Cheap trades may go side by side, a `block` at once.
    """
    spot, market = jnp.asarray(market.spot, float), with_fields(market, {"spot": None})
    shapes = trade_shapes(contract, market)
    shape = common_shape([*shapes, ("market.spot", spot.shape)])
    own = np.broadcast_shapes((1,) * len(shape), common_shape(shapes)) if ladders else shape
    order = sorted(range(len(shape)), key=lambda axis: own[axis] != shape[axis])
    count = math.prod(own)

    def by_trade(number: Any, dated: bool, path: str) -> Array:
        dates = (np.shape(number)[-1:] or (1,)) if dated else ()
        if not batch_shape(number, dated):  # one row serves every trade
            return jnp.asarray(number, float).reshape(1, *dates)
        return jnp.broadcast_to(jnp.asarray(number, float), own + dates).reshape(count, *dates)

    def one_trade(trade: tuple[Any, ...]) -> Any:
        contract, market, spots = trade
        return _checked(
            function,
            with_full_dates(contract),
            with_fields(with_full_dates(market), {"spot": spots}),
        )

    size = math.prod(shape)
    spots = jnp.broadcast_to(spot, shape).transpose(order)
    spots = spots.reshape(count, -1) if size else jnp.ones((count, 1))
    trades = map_numbers(by_trade, contract, ""), map_numbers(by_trade, market, ""), spots

    def restore(rows: Array) -> Array:
        extra = rows.shape[2:]
        rows = rows.reshape(rows.shape[0] * rows.shape[1], *extra)[:size]
        rows = rows.reshape((*(shape[axis] for axis in order), *extra))
        return rows.transpose((*np.argsort(order), *range(len(shape), rows.ndim)))

    return jax.tree.map(restore, _map(one_trade, trades, count, block))
