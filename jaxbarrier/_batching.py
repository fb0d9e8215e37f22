"""Runs an elementwise function of a contract and a market over a batch of any shape.

On a CPU, XLA runs a program's loops one after another over whole arrays, mostly on one core. So a
batch is cut into blocks that stay in cache. Outside a caller's `jit` it is also shared among the
cores, in windows of a fixed size, so that a new batch size compiles nothing.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier._checks import common_shape
from jaxbarrier._compiling import Compiled, is_outermost
from jaxbarrier._memory import aligned_empty
from jaxbarrier._traces import recalled

BLOCK = 2048
_WINDOW = 32768
_SMALL_BLOCK = 16
_SMALL_WINDOW = 512

Result = TypeVar("Result")


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def threads(process: int) -> ThreadPoolExecutor:
    """The pool of this `process`, since a forked child inherits no threads."""
    return ThreadPoolExecutor(core_count(), thread_name_prefix="jaxbarrier")


def _batch_shape(contract: Any, market: Any) -> tuple[int, ...]:
    return common_shape(
        (owner + jax.tree_util.keystr(path), np.shape(leaf))
        for owner, terms in (("contract", contract), ("market", market))
        for path, leaf in jax.tree.leaves_with_path(terms)
    )


def runs_now_on_cpu(leaves: list[Any]) -> bool:
    """Whether a call on `leaves` would be computed at once, on the first CPU device."""
    if not is_outermost() or jax.default_backend() != "cpu":
        return False
    arrays = (leaf for leaf in leaves if isinstance(leaf, Array))
    return all(array.devices() == {jax.local_devices()[0]} for array in arrays)


def _column(leaf: Any, shape: tuple[int, ...], window: int) -> np.ndarray:
    """The leaf, flat and at least a `window` long. One window of a scalar serves them all."""
    values, size = np.asarray(leaf, dtype=np.float64), math.prod(shape)
    if values.shape == shape and size >= window:
        return values.reshape(-1)
    column = aligned_empty((window if values.size == 1 else max(size, window),))
    column[size:] = values.flat[-1]
    if values.size == 1:
        column[:size] = values.flat[0]
    else:
        column[:size].reshape(shape)[...] = values
    return column


class Batched(Generic[Result]):
    """`function`, compiled for inputs that broadcast. It sees float64 fields of one shape.

    Its `name` must be unique.
    """

    def __init__(self, function: Callable[[Any, Any], Result], name: str) -> None:
        self._function, self._name = jax.jit(function, inline=True), name
        self._whole = Compiled(self._in_blocks, (0,), fused=True)
        self._window = Compiled(self._recalled, (0,), one_core=True, fused=True)

    def __call__(self, contract: Any, market: Any, *, share: bool) -> Result:
        """`share` allows windows. It suits cheap trades that hold no function of the user's."""
        leaves, structure = jax.tree.flatten((contract, market))
        if share and any(getattr(leaf, "ndim", 0) for leaf in leaves) and runs_now_on_cpu(leaves):
            shape = _batch_shape(contract, market)
            if math.prod(shape):
                return self._across_cores(leaves, structure, shape)
        return self._whole(structure, *leaves)

    def _in_blocks(self, structure: Any, *leaves: Any) -> Any:
        contract, market = jax.tree.unflatten(structure, leaves)
        shape = _batch_shape(contract, market)
        size = math.prod(shape)
        inputs = jax.tree.map(
            lambda leaf: jnp.broadcast_to(jnp.asarray(leaf, dtype=jnp.float64), shape),
            (contract, market),
        )
        if size <= 2 * BLOCK or jax.default_backend() != "cpu":
            return self._function(*inputs)

        def cut(leaf: Array) -> Array:
            return jnp.pad(leaf.ravel(), (0, -size % BLOCK), mode="edge").reshape(-1, BLOCK)

        blocks = lax.map(lambda block: self._function(*block), jax.tree.map(cut, inputs))
        return jax.tree.map(lambda leaf: leaf.ravel()[:size].reshape(shape), blocks)

    def _recalled(self, block: int, *arguments: Any) -> Any:
        return recalled(f"{self._name} {block}", partial(self._in_window, block), *arguments)

    def _in_window(self, block: int, inputs: Any, start: Array, stop: Array) -> Any:
        """Results as long as the window of `inputs`, of which `start:stop` are computed."""

        def block_at(offset: Array | int) -> Any:
            return jax.tree.map(lambda leaf: lax.dynamic_slice(leaf, [offset], [block]), inputs)

        def fill(index: Array, results: Any) -> Any:
            offset = start + index * block
            values = self._function(*block_at(offset))
            return jax.tree.map(
                lambda result, new: lax.dynamic_update_slice(result, new, [offset]), results, values
            )

        blank = jnp.zeros_like(jax.tree.leaves(inputs)[0])
        results = jax.tree.map(lambda _: blank, self._function.eval_shape(*block_at(0)))
        return lax.fori_loop(0, (stop - start + block - 1) // block, fill, results)

    def _across_cores(self, leaves: list[Any], structure: Any, shape: tuple[int, ...]) -> Result:
        # NumPy only moves memory here: it cuts views of the inputs and joins the results.
        size = math.prod(shape)
        block, window = (_SMALL_BLOCK, _SMALL_WINDOW) if size <= _SMALL_WINDOW else (BLOCK, _WINDOW)
        columns = [_column(leaf, shape, window) for leaf in leaves]
        cores = min(core_count(), math.ceil(size / (2 * BLOCK)))
        count = cores * math.ceil(size / (cores * window))
        length = block * math.ceil(size / (count * block))
        starts = range(0, size, length)

        def launch(start: int) -> tuple[slice, slice, Any]:
            stop, origin = min(start + length, size), max(min(start, size - window), 0)
            views = [c if len(c) == window else c[origin : origin + window] for c in columns]
            inputs = jax.tree.unflatten(structure, views)
            result = self._window(block, inputs, start - origin, stop - origin)
            return slice(start, stop), slice(start - origin, stop - origin), result

        first = launch(0)  # compiles, if need be, before the other threads would do the same
        outputs = jax.tree.map(lambda _: aligned_empty((size,)), first[2])

        def collect(launched: list[tuple[slice, slice, Any]]) -> None:
            for target, source, result in launched:
                for output, part in zip(*map(jax.tree.leaves, (outputs, result)), strict=True):
                    output[target] = np.asarray(part)[source]

        def work(starts: range, launched: list[tuple[slice, slice, Any]]) -> None:
            # Calls return at once, so a core runs one window while the last is collected.
            for start in starts:
                following = [launch(start)]
                collect(launched)
                launched = following
            collect(launched)

        pool = threads(os.getpid())
        others = [pool.submit(work, starts[core::cores], []) for core in range(1, cores)]
        work(starts[cores::cores], [first])
        for other in others:
            other.result()
        return jax.device_put(jax.tree.map(lambda flat: flat.reshape(shape), outputs))
