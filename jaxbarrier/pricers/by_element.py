"""Runs an elementwise function of trades over a batch of any shape, with few programs."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxbarrier._checks import common_shape
from jaxbarrier._terms import trade_shapes
from jaxbarrier.contracts.base import Contract
from jaxbarrier.markets.pair import AnyMarket
from jaxbarrier.pricers.methods import Method
from jaxbarrier.runtime import devices
from jaxbarrier.runtime.blocks import BLOCK, map_elements
from jaxbarrier.runtime.memory import aligned_empty
from jaxbarrier.runtime.program import Program
from jaxbarrier.runtime.rows import RowProgram, Tiling
from jaxbarrier.runtime.tuning import Tuner
from jaxbarrier.runtime.unstable import is_outermost

Result = TypeVar("Result")

SMALL = Tiling(block=16, window=512, rows_per_core=512)
LARGE = Tiling(block=BLOCK, window=16 * BLOCK, rows_per_core=2 * BLOCK)
_GENERAL = Tiling(block=128, window=4096, rows_per_core=512)  # one program for a book of any size


def _shape(contract: Contract, market: AnyMarket, *more: Any) -> tuple[int, ...]:
    further = jax.tree.leaves_with_path(more)
    named = [(jax.tree_util.keystr(path[1:], simple=True), np.shape(x)) for path, x in further]
    return common_shape([*trade_shapes(contract, market), *named])


def _column(shape: tuple[int, ...], number: Any) -> np.ndarray:
    """The number for each element of a batch of `shape`, flat; or once, if they all share it."""
    values = np.asarray(number, dtype=np.float64)
    if values.size != 1 and values.shape != shape:
        whole = aligned_empty(shape)
        whole[...] = values
        values = whole
    return values.reshape(-1)


class ByElement(Generic[Result]):
    """`function(contract, market, *more)`, compiled. It sees float64 arrays of one shape.

    Its `name` must be unique. `fused` is that of a `Program`.
    """

    def __init__(self, function: Callable[..., Result], name: str, *, fused: bool = True) -> None:
        self._function = jax.jit(function, inline=True)
        self._whole = Program(self._in_blocks, name, fused=fused)
        self._by_rows = RowProgram(function, name, fused=fused)
        self._tuner = Tuner()

    def _in_blocks(self, numbers: Sequence[Any], *, structure: PyTreeDef) -> Result:
        inputs = jax.tree.unflatten(structure, numbers)
        return map_elements(self._function, inputs, _shape(*inputs))

    def _on_cores(self, inputs: tuple[Any, ...], shape: tuple[int, ...], tiling: Tiling) -> Result:
        columns = jax.tree.map(partial(_column, shape), inputs)
        results = self._by_rows(columns, math.prod(shape), tiling)
        return jax.device_put(jax.tree.map(lambda flat: flat.reshape(shape), results))

    def __call__(
        self, method: Method, contract: Contract, market: AnyMarket, *more: Any, may_share: bool
    ) -> Result:
        """If it `may_share`, a concrete call may take the program of the general form."""
        inputs = contract, market, *more
        numbers, structure = jax.tree.flatten(inputs)
        if not is_outermost() or contract._holds_code:
            return self._whole(numbers, structure=structure)
        all_scalars = set(map(type, numbers)) == {np.float64}
        shape = () if all_scalars else _shape(contract, market, *more)
        size = math.prod(shape)
        is_small = size <= SMALL.window
        if may_share and not contract._is_general:
            kind = structure, shape == (), is_small
            tuned = self._tuner.grants_own_program(kind, size, method.large_batch)
            if not tuned and (all_scalars or devices.runs_now(numbers)):
                return self(method, contract._general(market), market, *more, may_share=False)
        if all_scalars or (not shape and devices.runs_now_on_cpu(numbers)):
            # One trade goes as one array, since each argument costs microseconds.
            return self._whole(np.array(numbers, float), structure=structure)
        if not size or not devices.runs_now_on_cpu(numbers):
            return self._whole(numbers, structure=structure)
        tiling = _GENERAL if contract._is_general else SMALL if is_small else LARGE
        return self._on_cores(inputs, shape, tiling)
