"""Loops whose length depends on the data, yet which work under every JAX transformation.

A plain call runs only the iterations that it needs. Reverse mode cannot go through such a loop, so
a differentiated call scans up to a fixed `limit` and skips the idle iterations.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

Carry = TypeVar("Carry")
Term = Callable[[Array, Any], Array]
Step = Callable[[Array, Any, Any], Any]


@custom_vmap
def anywhere(flag: Array) -> Array:
    """`flag`, or under `vmap` whether any is set. A batched `cond` would run both its sides."""
    return flag


@anywhere.def_vmap
def _anywhere_vmap(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return anywhere(flag.any()), False


def _term_or_zero(
    term: Term, shape: tuple[int, ...], index: Array, wanted: Array, data: Any
) -> Array:
    @partial(jax.checkpoint, prevent_cse=False)  # or each iteration would store a copy of `data`
    def guarded(index: Array, data: Any) -> Array:
        value = lax.cond(anywhere(wanted), term, lambda *_: jnp.zeros(shape), index, data)
        return jnp.where(wanted, value, 0.0)

    return guarded(index, data)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _sum(
    term: Term, shape: tuple[int, ...], limit: int, start: Array, stop: Array, data: Any
) -> Array:
    return lax.fori_loop(start, stop, lambda i, total: total + term(i, data), jnp.zeros(shape))


@_sum.defjvp
def _sum_jvp(
    term: Term, shape: tuple[int, ...], limit: int, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    start, stop, data = primals

    def scanned(data: Any) -> Array:
        def add(offset: Array, total: Array) -> Array:
            index = start + offset
            return total + _term_or_zero(term, shape, index, index < stop, data)

        return lax.fori_loop(0, limit, add, jnp.zeros(shape))

    return jax.jvp(scanned, (data,), (tangents[2],))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _stack(
    term: Term, shape: tuple[int, ...], limit: int, start: Array, stop: Array, data: Any
) -> Array:
    def put(index: Array, rows: Array) -> Array:
        row = term(index, data)
        return lax.dynamic_update_index_in_dim(rows, row, index, 0, allow_negative_indices=False)

    return lax.fori_loop(start, stop, put, jnp.zeros((limit, *shape)))


@_stack.defjvp
def _stack_jvp(
    term: Term, shape: tuple[int, ...], limit: int, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    start, stop, data = primals

    def scanned(data: Any) -> Array:
        def row(index: Array) -> Array:
            return _term_or_zero(term, shape, index, (start <= index) & (index < stop), data)

        return lax.map(row, jnp.arange(limit))

    return jax.jvp(scanned, (data,), (tangents[2],))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _repeat(step: Step, limit: int, first: Any, count: Array, data: Any) -> Any:
    return lax.fori_loop(0, count, lambda turn, carry: step(turn, carry, data), first)


@_repeat.defjvp
def _repeat_jvp(step: Step, limit: int, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """In runs, so that few iterations are idle and few carries are stored."""
    first, count, data = primals
    length = math.isqrt(limit - 1) + 1

    def guarded(function: Step, turn: Array, carry: Any, data: Any) -> Any:
        @partial(jax.checkpoint, prevent_cse=False)
        def run_or_skip(turn: Array, carry: Any, data: Any) -> Any:
            is_due, last = turn < count, jnp.minimum(turn, count - 1)
            new = lax.cond(anywhere(is_due), function, lambda _, same, __: same, last, carry, data)
            return jax.tree.map(partial(jnp.where, is_due), new, carry)

        return run_or_skip(turn, carry, data)

    def run(start: Array, carry: Any, data: Any) -> Any:
        return lax.fori_loop(0, length, lambda i, x: guarded(step, start + i, x, data), carry)

    def scanned(first: Any, data: Any) -> Any:
        return lax.fori_loop(0, length, lambda i, x: guarded(run, i * length, x, data), first)

    return jax.jvp(scanned, (first, data), (tangents[0], tangents[2]))


class Loops(NamedTuple):
    """The idle iterations cost far more than the work, so code that knows that it is differentiated
    only forwards turns `reversible` off.

    Unless they are `roomy`, a long note with unusually many panels is NaN. That halves the time to
    compile, for a caller who can then try again.
    """

    reversible: bool = True
    roomy: bool = True

    def checkpoint(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """`function`, which reverse mode runs again rather than store its parts."""
        return jax.checkpoint(function, prevent_cse=False) if self.reversible else function

    def backwards(
        self, step: Callable[[Carry, Any], Carry], last: Carry, by_step: Any, count: Array
    ) -> Carry:
        """`step(carry, row)` for the first `count` rows of `by_step`, last to first."""
        if not self.reversible:

            def visit(turn: Array, carry: Carry) -> Carry:
                return step(carry, jax.tree.map(lambda rows: rows[count - 1 - turn], by_step))

            return lax.fori_loop(0, count, visit, last)

        @self.checkpoint  # reverse mode then stores one carry a step
        def visit_or_skip(carry: Carry, numbered: tuple[Array, Any]) -> tuple[Carry, None]:
            index, row = numbered
            return lax.cond(index < count, step, lambda same, _: same, carry, row), None

        indices = jnp.arange(len(jax.tree.leaves(by_step)[0]))
        return lax.scan(visit_or_skip, last, (indices, by_step), reverse=True)[0]

    def repeat(self, step: Step, first: Carry, limit: int, count: Array, data: Any) -> Carry:
        """`step(turn, carry, data)` for `count` turns, where that is usually far below `limit`."""
        return (_repeat if self.reversible else _repeat.fun)(step, limit, first, count, data)

    def sum(
        self,
        term: Term,
        shape: tuple[int, ...],
        limit: int,
        start: Array | int,
        stop: Array,
        data: Any,
    ) -> Array:
        """The sum of `term(index, data)`, of `shape`, over at most `limit` indices `start:stop`."""
        return (_sum if self.reversible else _sum.fun)(
            term, shape, limit, jnp.asarray(start), stop, data
        )

    def scatter(
        self,
        term: Callable[[Array, Any], tuple[Array, Array]],
        shape: tuple[int, ...],
        limit: int,
        stop: Array,
        data: Any,
    ) -> Array:
        """`sum` from 0, of terms that give indices of rows and what to add to those rows."""

        def add(data: Any, index: Array, total: Array) -> Array:
            rows, parts = term(index, data)
            return total.at[rows].add(parts, mode="drop")

        if not self.reversible:  # in place, which matters for wide rows
            return lax.fori_loop(0, stop, partial(add, data), jnp.zeros(shape))
        return self.sum(lambda i, data: add(data, i, jnp.zeros(shape)), shape, limit, 0, stop, data)

    def stack(
        self,
        term: Term,
        shape: tuple[int, ...],
        limit: int,
        start: Array | int,
        stop: Array,
        data: Any,
    ) -> Array:
        """`limit` rows of `shape`: `term(index, data)` for `start:stop`, and else zeros."""
        return (_stack if self.reversible else _stack.fun)(
            term, shape, limit, jnp.asarray(start), stop, data
        )
