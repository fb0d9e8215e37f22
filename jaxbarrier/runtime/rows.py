"""Runs a function over any number of rows, on every core of a CPU, with one compiled program.

XLA runs a program's loops one after another over whole arrays, mostly on one core. So rows are
computed in *blocks* that stay in cache. A call takes a *window* of a fixed size and computes only
the blocks that are filled, so a new number of rows compiles nothing. NumPy only moves memory here.
"""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import PyTreeDef

from jaxbarrier.runtime.devices import core_count
from jaxbarrier.runtime.guards import require_threads
from jaxbarrier.runtime.memory import aligned_empty
from jaxbarrier.runtime.packing import Packed
from jaxbarrier.runtime.program import Program
from jaxbarrier.runtime.threads import shared_pool, started

Result = TypeVar("Result")


class Tiling(NamedTuple):
    """The rows of a `block` and of a `window`, and the fewest that are worth a core."""

    block: int
    window: int
    rows_per_core: int


def _runs_by_core(count: int, tiling: Tiling) -> list[list[slice]]:
    """For each core, runs of whole blocks that fit in a window. All are about as long."""
    cores = min(core_count(), math.ceil(count / tiling.rows_per_core))
    calls = cores * math.ceil(count / (cores * tiling.window))
    length = tiling.block * math.ceil(count / (calls * tiling.block))
    runs = [slice(start, min(start + length, count)) for start in range(0, count, length)]
    return [runs[core::cores] for core in range(cores)]


def _padded(column: np.ndarray, count: int, tiling: Tiling) -> np.ndarray:
    """At least a window long, with its last row repeated as far as a block may read."""
    if len(column) >= tiling.window:
        return column
    padded = aligned_empty((tiling.window, *column.shape[1:]))
    padded[: len(column)] = column
    padded[len(column) : count + tiling.block] = column[-1]
    return padded


class _Inputs(NamedTuple):
    """The leaves of a call's inputs, for `size` rows.

    Rows that go one by one are packed into each window. For blocks, windows are views.
    """

    columns: list[np.ndarray]
    structure: PyTreeDef
    size: int
    tiling: Tiling

    @classmethod
    def of(cls, rows: Sequence[Any], count: int, tiling: Tiling) -> Self:
        columns, structure = jax.tree.flatten(rows)
        if tiling.block > 1:
            columns = [_padded(column, count, tiling) for column in columns]
        return cls(columns, structure, count, tiling)

    def window_around(self, run: slice) -> tuple[Sequence[Any] | Packed, slice]:
        """A window that holds the `run`, and where that lies in it."""
        window = self.tiling.window
        if self.tiling.block == 1:
            packed = Packed.of(self.columns, self.structure, run, window)
            return packed, slice(0, run.stop - run.start)
        origin = max(min(run.start, self.size - window), 0)
        views = [x if len(x) == window else x[origin : origin + window] for x in self.columns]
        within = slice(run.start - origin, run.stop - origin)
        return jax.tree.unflatten(self.structure, views), within


class _Launched(NamedTuple):
    """A window's `results`, whose `source` rows are the `target` rows of the whole."""

    results: Any
    source: slice
    target: slice

    def collect(self, outputs: Any) -> None:
        for output, part in zip(*map(jax.tree.leaves, (outputs, self.results)), strict=True):
            output[self.target] = np.asarray(part)[self.source]


class RowProgram(Generic[Result]):
    """`function` of pytrees in which rows lead every array, as they lead each of its results."""

    def __init__(self, function: Callable[..., Result], name: str, *, fused: bool = False) -> None:
        self._function = jax.jit(function, inline=True)
        self._in_window = Program(self._fill, f"rows of {name}", one_core=True, fused=fused)
        self._locks: dict[Hashable, threading.Lock] = {}
        self._compiled: set[Hashable] = set()

    def _fill(
        self, inputs: Sequence[Any] | Packed, start: Array, stop: Array, *, block: int
    ) -> Result:
        """Results as long as the window of `inputs`, of which `start:stop` are computed."""
        window = len(jax.tree.leaves(inputs)[0])

        def block_at(offset: Array | int) -> Sequence[Any]:
            part = jax.tree.map(lambda rows: lax.dynamic_slice_in_dim(rows, offset, block), inputs)
            return part.unpacked() if isinstance(part, Packed) else part

        def fill_block(index: Array, results: Result) -> Result:
            offset = start + index * block
            return jax.tree.map(
                lambda rows, new: lax.dynamic_update_slice_in_dim(rows, new, offset, axis=0),
                results,
                self._function(*block_at(offset)),
            )

        shapes = self._function.eval_shape(*block_at(0))
        blank = jax.tree.map(lambda one: jnp.zeros((window, *one.shape[1:])), shapes)
        return lax.fori_loop(0, (stop - start + block - 1) // block, fill_block, blank)

    def _launch(self, inputs: _Inputs, run: slice) -> _Launched:
        """Starts on a window that holds the `run`, and returns while that is computed."""
        rows, source = inputs.window_around(run)
        results = self._in_window(rows, source.start, source.stop, block=inputs.tiling.block)
        return _Launched(results, source, target=run)

    def _launch_first(self, inputs: _Inputs, run: slice) -> _Launched:
        """Threads that need the same new program wait for one of them to compile it."""
        key = inputs.structure, inputs.tiling, *(column.shape[1:] for column in inputs.columns)
        if key not in self._compiled:
            with self._locks.setdefault(key, threading.Lock()):
                if key not in self._compiled:
                    launched = self._launch(inputs, run)
                    self._compiled.add(key)
                    return launched
        return self._launch(inputs, run)

    def _work(
        self,
        inputs: _Inputs,
        runs: list[slice],
        outputs: Result,
        under_way: _Launched | None = None,
    ) -> None:
        """One core's share. It computes one window while the last is collected."""
        for run in runs:
            finished, under_way = under_way, self._launch(inputs, run)
            if finished:
                finished.collect(outputs)
        if under_way:
            under_way.collect(outputs)

    def __call__(self, rows: Sequence[Any], count: int, tiling: Tiling) -> Result:
        """NumPy results for `count` rows. An input that has a single row is shared by them all."""
        require_threads()
        inputs = _Inputs.of(rows, count, tiling)
        (first_run, *own_runs), *other_runs = _runs_by_core(count, tiling)
        first = self._launch_first(inputs, first_run)
        outputs = jax.tree.map(lambda rows: aligned_empty((count, *rows.shape[1:])), first.results)
        others = [started(shared_pool(), self._work, inputs, runs, outputs) for runs in other_runs]
        self._work(inputs, own_runs, outputs, first)
        for other in others:
            other.result()
        return outputs
