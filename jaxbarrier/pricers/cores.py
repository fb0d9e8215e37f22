"""Shares a large batch of dated trades among the cores, where it would run on one."""

import math
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxbarrier._batching import CPU_OPTIONS, core_count, runs_now_on_cpu, threads
from jaxbarrier._checks import common_shape
from jaxbarrier.contracts.european import Contract
from jaxbarrier.contracts.terms import Terms, batch_shape, map_numbers, trade_shapes

_FEWEST_TRADES = 32  # for each core


class Shared:
    """`function(contract, market, *static)`, compiled, with results in the batch's shape."""

    def __init__(self, function: Callable[..., Any], static: tuple[int, ...]) -> None:
        self._traceable = jax.jit(function, static_argnums=static)
        self._outermost = jax.jit(function, static_argnums=static, compiler_options=CPU_OPTIONS)

    def __call__(self, contract: Contract, market: Terms, *static: Any, share: bool) -> Any:
        if not (share and runs_now_on_cpu(jax.tree.leaves((contract, market)))):
            return self._traceable(contract, market, *static)
        shapes = trade_shapes(contract, market)
        shape = common_shape(shapes)
        # A ladder is one piece of work, so only an axis along which other numbers vary is cut.
        trades = common_shape(found for found in shapes if found[0] != "market.spot")
        cores = min(core_count(), max(trades, default=0) // _FEWEST_TRADES)
        if cores < 2:
            return self._outermost(contract, market, *static)
        size, from_end = max(trades), len(trades) - int(np.argmax(trades))
        length = math.ceil(size / cores)

        def launch(core: int) -> Any:
            # The last part is padded with its final trade, so that all compile as one.
            rows = np.minimum(np.arange(length) + core * length, size - 1)

            def part(number: Any, dated: bool, path: str) -> Any:
                own = batch_shape(number, dated)
                varies = len(own) >= from_end and own[-from_end] == size
                return np.take(number, rows, axis=len(own) - from_end) if varies else number

            parts = (map_numbers(part, terms, "") for terms in (contract, market))
            return self._outermost(*parts, *static)

        def join(*parts: Any) -> np.ndarray:
            axis = len(shape) - from_end
            return np.concatenate(parts, axis).take(np.arange(size), axis)

        first = launch(0)  # compiles, if need be, and returns while it runs
        others = threads(os.getpid()).map(
            lambda core: jax.block_until_ready(launch(core)), range(1, cores)
        )
        return jax.device_put(jax.tree.map(join, first, *others))
