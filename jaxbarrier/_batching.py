"""Runs an elementwise function of a contract and a market over a batch of any shape.

On a CPU, XLA runs a program's loops one after another over whole arrays, mostly on one core. So
batches are cut into blocks that stay in cache. Outside a caller's `jit`, chunks of blocks also go
to a thread per core, and are padded to a few sizes so that a new batch size compiles nothing.
"""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier._checks import common_shape, is_traced

_SMALL_CHUNK = 32
_BLOCK = 1024
_LARGE_CHUNK = 8 * _BLOCK
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}  # XLA leaves AVX-512 unused by default

Item = TypeVar("Item")
Result = TypeVar("Result")


def batch_shape(contract: Any, market: Any) -> tuple[int, ...]:
    """The shape to which every number of the two broadcasts."""
    return common_shape(
        (owner + jax.tree_util.keystr(path), leaf)
        for owner, terms in (("contract", contract), ("market", market))
        for path, leaf in jax.tree.leaves_with_path(terms)
    )


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, on a thread per core. XLA releases Python's lock as it works."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if len(items) < 2 or cores == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(cores, thread_name_prefix="jaxbarrier") as pool:
        return list(pool.map(function, items))


_probe = jax.jit(lambda: 0.0)


def _runs_now_on_cpu(leaves: list[Any]) -> bool:
    """Whether a call would be computed at once, on the one CPU device that is the default."""
    if any(map(is_traced, leaves)) or is_traced(probe := _probe()):
        return False
    placed = {
        device for leaf in (probe, *leaves) if isinstance(leaf, Array) for device in leaf.devices()
    }
    return placed == {jax.local_devices()[0]} and jax.default_backend() == "cpu"


class Batched(Generic[Result]):
    """`function`, compiled for inputs that broadcast. It sees float64 fields of one shape."""

    def __init__(self, function: Callable[[Any, Any], Result]) -> None:
        self._function = function
        self._compiled = jax.jit(self._in_blocks)
        # Compiler options are allowed only on the outermost `jit`.
        self._compiled_chunk = jax.jit(self._in_blocks, compiler_options=_CPU_OPTIONS)

    def __call__(self, contract: Any, market: Any) -> Result:
        leaves, structure = jax.tree.flatten((contract, market))
        if any(getattr(leaf, "ndim", 0) for leaf in leaves) and _runs_now_on_cpu(leaves):
            shape = batch_shape(contract, market)
            if math.prod(shape):
                return self._in_chunks(leaves, structure, shape)
        return self._compiled(contract, market)

    def _in_blocks(self, contract: Any, market: Any) -> Result:
        shape = batch_shape(contract, market)
        size = math.prod(shape)
        inputs = jax.tree.map(
            lambda leaf: jnp.broadcast_to(jnp.asarray(leaf, dtype=jnp.float64), shape),
            (contract, market),
        )
        if size <= 2 * _BLOCK or jax.default_backend() != "cpu":
            return self._function(*inputs)

        def cut(leaf: Array) -> Array:
            return jnp.pad(leaf.ravel(), (0, -size % _BLOCK), mode="edge").reshape(-1, _BLOCK)

        blocks = lax.map(lambda block: self._function(*block), jax.tree.map(cut, inputs))
        return jax.tree.map(lambda leaf: leaf.ravel()[:size].reshape(shape), blocks)

    def _in_chunks(self, leaves: list[Any], structure: Any, shape: tuple[int, ...]) -> Result:
        # NumPy only moves memory here: it cuts views of the inputs and joins the results.
        size = math.prod(shape)
        chunk = (
            _SMALL_CHUNK
            if size <= 4 * _SMALL_CHUNK
            else _BLOCK
            if size <= 2 * _LARGE_CHUNK
            else _LARGE_CHUNK
        )
        columns = [np.broadcast_to(np.asarray(leaf, float), shape).reshape(-1) for leaf in leaves]

        def run(start: int) -> Any:
            views = [column[start : start + chunk] for column in columns]
            if missing := chunk - len(views[0]):
                views = [np.concatenate([view, view[-1:].repeat(missing)]) for view in views]
            result = self._compiled_chunk(*jax.tree.unflatten(structure, views))
            return jax.tree.map(np.asarray, result)

        starts = range(0, size, chunk)
        results = map(run, starts) if size <= _BLOCK else in_parallel(run, starts)
        joined = jax.tree.map(lambda *parts: np.concatenate(parts)[:size].reshape(shape), *results)
        return jax.device_put(joined)
