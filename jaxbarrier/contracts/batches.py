"""Gathers trades of one kind into a batch with a single first axis."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxbarrier._checks import array_library, common_shape
from jaxbarrier._terms import Terms, batch_shape, map_numbers, own_shape

Item = TypeVar("Item")


class Batch(NamedTuple):
    """`terms` whose first axis runs over the `rows` of a longer list."""

    rows: np.ndarray
    terms: Any


def each_number(function: Callable[[Any, int], Any], item: Item) -> Item:
    """`function(number, its own axes)` over a pytree of terms, and of numbers beside them."""

    def on_part(part: Any) -> Any:
        if isinstance(part, Terms):
            return map_numbers(lambda number, own_axes, _: function(number, own_axes), part, "")
        return function(part, 0)

    return jax.tree.map(on_part, item, is_leaf=lambda part: isinstance(part, Terms))


def shape_of(item: Any) -> tuple[int, ...]:
    shapes: list[tuple[str, tuple[int, ...]]] = []
    each_number(lambda number, axes: shapes.append(("a number", batch_shape(number, axes))), item)
    return common_shape(shapes)


def _flatten(shape: tuple[int, ...], stacked: Any, own_axes: int) -> Any:
    """From a first axis over items, whose batches have `shape`, to one over their trades."""
    count, one = len(stacked), np.broadcast_to(0, stacked.shape[1:])
    own, dates = batch_shape(one, own_axes), own_shape(one, own_axes)
    aligned = stacked.reshape(count, *[1] * (len(shape) - len(own)), *own, *dates)
    return array_library(stacked).broadcast_to(aligned, (count, *shape, *dates)).reshape(-1, *dates)


def with_rows(item: Item, count: int) -> Item:
    """Each number as `(count, rungs or 1, *dates)`, from that or from fewer leading axes."""

    def spread(number: Any, own_axes: int) -> np.ndarray:
        shape = (1,) * (2 + own_axes - np.ndim(number)) + np.shape(number)
        return np.broadcast_to(number, (count, *shape[1:]))

    return each_number(spread, item)


def joined(items: Sequence[Item]) -> Item:
    """Items of one structure, one after another on their first axis."""
    return jax.tree.map(lambda *parts: array_library(*parts).concatenate(parts), *items)


def _grouped(items: Iterable[Any], first_axis: int) -> Iterable[list[int]]:
    """The indices of the `items` that have one structure, and one shape from `first_axis` on."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, item in enumerate(items):
        numbers, structure = jax.tree.flatten(item)
        groups[structure, *(number.shape[first_axis:] for number in numbers)].append(index)
    return groups.values()


def merged(batches: Sequence[Batch]) -> list[Batch]:
    """One batch for each set of those that are alike but for their length."""
    return [
        joined([batches[index] for index in indices])
        for indices in _grouped((batch.terms for batch in batches), first_axis=1)
    ]


def by_kind(items: Sequence[Any]) -> list[Batch]:
    """A batch for each set of classes, choices, sides and counts of dates.

    An item is a pytree of terms and arrays. If it is itself a batch, it takes a row for each trade.
    """
    groups = [(indices, shape_of(items[indices[0]])) for indices in _grouped(items, first_axis=0)]
    sizes = np.zeros(len(items), int)
    for indices, shape in groups:
        sizes[indices] = math.prod(shape)
    starts, batches = np.cumsum(sizes) - sizes, []
    for indices, shape in groups:
        if size := math.prod(shape):
            alike = (items[index] for index in indices)
            stacked = jax.tree.map(lambda *parts: array_library(*parts).asarray(parts), *alike)
            rows = np.add.outer(starts[indices], np.arange(size)).ravel()
            batches.append(Batch(rows, each_number(partial(_flatten, shape), stacked)))
    return merged(batches)
