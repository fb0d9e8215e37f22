"""Gathers trades of one kind into a batch with a single first axis."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbarrier._checks import array_library, common_shape
from jaxbarrier.contracts.terms import Terms, batch_shape, map_numbers


class Batch(NamedTuple):
    """`terms` whose first axis runs over the `rows` of a longer list."""

    rows: np.ndarray
    terms: Any


def each_number(function: Callable[[Any, bool], Any], item: Any) -> Any:
    """`function(number, is it dated)` over a pytree of terms, and of numbers beside them."""

    def on_part(part: Any) -> Any:
        if isinstance(part, Terms):
            return map_numbers(lambda number, dated, _: function(number, dated), part, "")
        return function(part, False)

    return jax.tree.map(on_part, item, is_leaf=lambda part: isinstance(part, Terms))


def shape_of(item: Any) -> tuple[int, ...]:
    shapes: list[tuple[str, tuple[int, ...]]] = []
    each_number(lambda number, dated: shapes.append(("a number", batch_shape(number, dated))), item)
    return common_shape(shapes)


def _flatten(shape: tuple[int, ...], stacked: Any, dated: bool) -> Any:
    """From a first axis over items, whose batches have `shape`, to one over their trades."""
    count, own = len(stacked), stacked.shape[1:]
    own, dates = (own[:-1], own[-1:] or (1,)) if dated else (own, ())
    aligned = stacked.reshape(count, *[1] * (len(shape) - len(own)), *own, *dates)
    return array_library(stacked).broadcast_to(aligned, (count, *shape, *dates)).reshape(-1, *dates)


def _alike(items: Iterable[tuple[Any, Any]], first_axis: int) -> Iterable[tuple[Any, Any, Any]]:
    """For each group of one structure and shapes: the tags, the structure, and the leaves."""
    groups: dict[Any, list[tuple[Any, list[Any]]]] = defaultdict(list)
    for tag, item in items:
        numbers, structure = jax.tree.flatten(item)
        groups[structure, tuple(x.shape[first_axis:] for x in numbers)].append((tag, numbers))
    return (([m[0] for m in group], key[0], [m[1] for m in group]) for key, group in groups.items())


def by_kind(items: Iterable[Any]) -> list[Batch]:
    """A batch for each set of classes, choices, sides and counts of dates.

    An item is a pytree of terms and arrays. If it is itself a batch, it takes a row for each trade.
    """
    groups = []
    sizes: dict[int, int] = {}
    for indices, structure, numbers in _alike(enumerate(items), 0):
        shape = shape_of(jax.tree.unflatten(structure, numbers[0]))
        sizes |= dict.fromkeys(indices, math.prod(shape))
        if math.prod(shape):
            columns = (array_library(*x).asarray(x) for x in zip(*numbers, strict=True))
            stacked = jax.tree.unflatten(structure, columns)
            groups.append((indices, each_number(partial(_flatten, shape), stacked)))
    starts = np.cumsum([0, *(sizes[index] for index in range(len(sizes)))])
    numbered = ((np.add.outer(starts[i], np.arange(sizes[i[0]])).ravel(), t) for i, t in groups)
    batches = []
    for rows, structure, numbers in _alike(numbered, 1):
        columns = (array_library(*x).concatenate(x) for x in zip(*numbers, strict=True))
        batches.append(Batch(np.concatenate(rows), jax.tree.unflatten(structure, columns)))
    return batches
