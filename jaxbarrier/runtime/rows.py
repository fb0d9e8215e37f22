"""Runs a function over any number of rows, on every core of a CPU, with one compiled program.

XLA runs a program's loops one after another over whole arrays, mostly on one core. So rows are
computed in *blocks* that stay in cache. A call takes a *window* of a fixed size and computes only
the blocks that are filled, so a new number of rows compiles nothing. NumPy only moves memory here.
"""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.runtime.devices import core_count, threads
from jaxbarrier.runtime.memory import aligned_empty
from jaxbarrier.runtime.program import Program

Result = TypeVar("Result")
Outcome = TypeVar("Outcome")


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


class RowProgram(Generic[Result]):
    """`function` of pytrees in which rows lead every array, as they lead each of its results."""

    def __init__(self, function: Callable[..., Result], name: str, *, fused: bool = False) -> None:
        self._function = jax.jit(function, inline=True)
        self._in_window = Program(self._fill, f"rows of {name}", one_core=True, fused=fused)
        self._locks: dict[Hashable, threading.Lock] = {}
        self._compiled: set[Hashable] = set()

    def _fill(self, inputs: Sequence[Any], start: Array, stop: Array, *, block: int) -> Result:
        """Results as long as the window of `inputs`, of which `start:stop` are computed."""
        window = len(jax.tree.leaves(inputs)[0])

        def block_at(offset: Array | int) -> Sequence[Any]:
            return jax.tree.map(lambda rows: lax.dynamic_slice_in_dim(rows, offset, block), inputs)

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

    def _once_compiled(self, key: Hashable, call: Callable[[], Outcome]) -> Outcome:
        """Threads that need the same new program wait for one of them to compile it."""
        if key not in self._compiled:
            with self._locks.setdefault(key, threading.Lock()):
                if key not in self._compiled:
                    results = call()
                    self._compiled.add(key)
                    return results
        return call()

    def __call__(self, inputs: Sequence[Any], count: int, tiling: Tiling) -> Result:
        """NumPy results for `count` rows. An input that has a single row is shared by them all."""
        leaves, structure = jax.tree.flatten(inputs)
        columns, window = [_padded(leaf, count, tiling) for leaf in leaves], tiling.window

        def launch(run: slice) -> tuple[Result, slice]:
            """The results of a window that holds the `run`, and where it lies in them."""
            origin = max(min(run.start, count - window), 0)
            views = [x if len(x) == window else x[origin : origin + window] for x in columns]
            source, rows = (
                slice(run.start - origin, run.stop - origin),
                jax.tree.unflatten(structure, views),
            )
            return self._in_window(rows, source.start, source.stop, block=tiling.block), source

        def collect(results: Result, source: slice, target: slice) -> None:
            for output, part in zip(outputs, jax.tree.leaves(results), strict=True):
                output[target] = np.asarray(part)[source]

        def work(runs: list[slice], launched: tuple[Result, slice] | None = None) -> None:
            # Calls return at once, so a core runs one window while the last is collected.
            launched = launched or launch(runs[0])
            for run, following in zip(runs, [*runs[1:], None], strict=True):
                upcoming = launch(following) if following else launched
                collect(*launched, run)
                launched = upcoming

        own_runs, *other_runs = filter(None, _runs_by_core(count, tiling))
        key = structure, tiling, *(column.shape[1:] for column in columns)
        first = self._once_compiled(key, lambda: launch(own_runs[0]))
        samples, result_structure = jax.tree.flatten(first[0])
        outputs = [aligned_empty((count, *sample.shape[1:])) for sample in samples]
        others = [threads().submit(work, runs) for runs in other_runs]
        work(own_runs, first)
        for other in others:
            other.result()
        return jax.tree.unflatten(result_structure, outputs)
