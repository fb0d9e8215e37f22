"""Runs a batch of trades that are not flat, on every core and with few compiled programs.

Outside a caller's `jit`, the batch becomes rows of one trade each, on the rungs of a spot ladder.
A program takes a window of such rows and computes only those that are filled. So it serves one
trade or a million. NumPy only moves memory here.
"""

import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier._batching import core_count, runs_now_on_cpu, threads
from jaxbarrier._checks import common_shape
from jaxbarrier._compiling import Compiled
from jaxbarrier._memory import aligned_empty
from jaxbarrier._traces import recalled
from jaxbarrier.contracts.european import Contract
from jaxbarrier.contracts.kinds import each_number
from jaxbarrier.contracts.mortality import LifeTable, Lifetime
from jaxbarrier.contracts.pair import Exchange
from jaxbarrier.contracts.payoffs import Custom
from jaxbarrier.contracts.terms import Terms, trade_shapes, with_fields, with_full_dates

_WINDOW_NUMBERS = 2**18
_SHORTEST_LADDER = 7  # fewer spots cost less as trades of their own than as a new program
_FEWEST_RUNGS = 32
SIDE_BY_SIDE = 1024


def is_built_in(contract: Contract) -> bool:
    return not isinstance(getattr(contract, "payoff", None), Custom)


def _block_and_window(contract: Contract, count: int, width: int) -> tuple[int, int]:
    """How many rows go at once, which is many for closed forms, and how many in one call."""
    expiry = getattr(contract, "expiry", None)
    closed = isinstance(expiry, Lifetime) or isinstance(contract, Exchange)
    if closed and is_built_in(contract) and not isinstance(expiry, LifeTable):
        return (8, 512) if count <= 512 else (SIDE_BY_SIDE, 16 * SIDE_BY_SIDE)
    return 1, min(max(_WINDOW_NUMBERS // width, 1), 512)


class Shared:
    """`function(contract, market, *static)`, compiled.

    The batch's axes come last in each of its results, or with `batch_first` before the others.
    """

    def __init__(
        self, function: Callable[..., Any], statics: int, *, batch_first: bool = False
    ) -> None:
        static = tuple(range(2, 2 + statics))
        self._function = jax.jit(function, static_argnums=static, inline=True)
        self._whole = Compiled(function, static)
        self._window = Compiled(self._recalled, (0, 1), one_core=True)
        self._name, self._batch_first = f"{function.__module__}.{function.__name__}", batch_first

    def _axis(self, result: Any) -> int:
        return 0 if self._batch_first else result.ndim - 2

    def _recalled(self, block: int, static: tuple[Any, ...], *arguments: Any) -> Any:
        function = partial(self._in_window, block, static)
        return recalled(f"{self._name} {block} {static}", function, *arguments)

    def _in_window(self, block: int, static: tuple[Any, ...], rows: Any, count: Array) -> Any:
        def block_at(start: Array | int) -> Any:
            return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, block), rows)

        def blank(one: Any) -> Array:
            shape = list(one.shape)
            shape[self._axis(one)] = len(rows[1].time)
            return jnp.zeros(shape, one.dtype)

        def fill(index: Array, results: Any) -> Any:
            def put(result: Array, new: Array) -> Array:
                return lax.dynamic_update_slice_in_dim(result, new, index * block, self._axis(new))

            return jax.tree.map(put, results, self._function(*block_at(index * block), *static))

        first = jax.tree.map(blank, self._function.eval_shape(*block_at(0), *static))
        return lax.fori_loop(0, (count + block - 1) // block, fill, first)

    def __call__(self, contract: Contract, market: Terms, *static: Any, ladders: bool) -> Any:
        """With `ladders`, the spots of one trade are worth pricing together."""
        shapes = trade_shapes(contract, market)
        shape = common_shape(shapes)
        if 0 in shape or not runs_now_on_cpu(jax.tree.leaves((contract, market))):
            return self._whole(contract, market, *static)
        others = common_shape(found for found in shapes if found[0] != "market.spot")
        own = np.broadcast_shapes((1,) * len(shape), others)
        if not ladders or math.prod(shape) < _SHORTEST_LADDER * math.prod(own):
            own = shape
        order = sorted(range(len(shape)), key=lambda axis: own[axis] != shape[axis])
        count, rungs = math.prod(own), math.prod(shape) // math.prod(own)

        def by_row(number: Any, dated: bool) -> np.ndarray:
            dates = number.shape[-1:] if dated else ()
            return np.broadcast_to(np.asarray(number), own + dates).reshape(count, 1, *dates)

        contract, market = with_full_dates(contract), with_full_dates(market)
        if rungs == 1:
            rows = each_number(by_row, (contract, market))
        else:
            spots = np.broadcast_to(np.asarray(vars(market)["spot"]), shape).transpose(order)
            spare = max(2 ** math.ceil(math.log2(rungs)), _FEWEST_RUNGS) - rungs
            spots = np.pad(spots.reshape(count, rungs), ((0, 0), (0, spare)), "edge")
            contract, market = each_number(by_row, (contract, with_fields(market, {"spot": None})))
            rows = contract, with_fields(market, {"spot": spots})

        def restore(*parts: np.ndarray) -> np.ndarray:
            before = (slice(None),) * (axis := self._axis(parts[0]))
            joined = np.concatenate(parts, axis)[(*before, slice(count), slice(rungs))]
            lead, trail = joined.shape[:axis], joined.shape[axis + 2 :]
            joined = joined.reshape((*lead, *(shape[i] for i in order), *trail))
            return np.moveaxis(joined, range(axis, axis + len(shape)), [axis + i for i in order])

        return jax.device_put(jax.tree.map(restore, *self._across_cores(rows, count, static)))

    def _across_cores(self, rows: Any, count: int, static: tuple[Any, ...]) -> list[Any]:
        """The results of equal runs of the `rows`. The last may be longer than its run."""
        width = sum(column[0].size for column in jax.tree.leaves(rows))
        block, window = _block_and_window(rows[0], count, width)
        cores = 1 if block > 1 and count <= 512 else core_count()
        length = block * math.ceil(count / (block * cores * math.ceil(count / (cores * window))))

        def launch(start: int) -> Any:
            filled = min(length, count - start)

            def part(column: np.ndarray) -> np.ndarray:
                padded = aligned_empty((window, *column.shape[1:]))
                padded[:filled] = column[start : start + filled]
                padded[filled : filled + block] = column[-1]
                return padded

            return self._window(block, static, jax.tree.map(part, rows), filled)

        def collect(found: Any) -> Any:
            return jax.tree.map(
                lambda x: np.asarray(x)[(slice(None),) * self._axis(x) + (slice(length),)], found
            )

        first = launch(0)  # compiles, if need be, and returns while it runs
        later = threads(os.getpid()).map(lambda i: collect(launch(i)), range(length, count, length))
        return [collect(first), *later]
