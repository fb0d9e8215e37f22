"""Gathers trades of one kind into a batch, and takes a batch apart."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbarrier._checks import array_library
from jaxbarrier.contracts.terms import Terms, map_numbers


class Batch(NamedTuple):
    """`terms` whose first axis runs over the `rows` of a longer list."""

    rows: np.ndarray
    terms: Any


def _each(function: Any, terms: Any) -> Any:
    """`function(number, dated)` over a pytree of terms and of numbers beside them."""

    def on_part(part: Any) -> Any:
        if isinstance(part, Terms):
            return map_numbers(lambda number, dated, _: function(number, dated), part, "")
        return function(part, False)

    return jax.tree.map(on_part, terms, is_leaf=lambda part: isinstance(part, Terms))


def as_rows(terms: Any, shape: tuple[int, ...]) -> Any:
    """With each number broadcast to a batch of `shape`, and that flattened to one first axis."""

    def flatten(number: Any, dated: bool) -> Any:
        dates = (np.shape(number)[-1:] or (1,)) if dated else ()
        return array_library(number).broadcast_to(number, shape + dates).reshape(-1, *dates)

    return _each(flatten, terms)


def by_kind(batches: Iterable[Batch]) -> list[Batch]:
    """Joins those with the same classes, choices, sides and counts of dates."""
    kinds: dict[Any, list[tuple[np.ndarray, list[Any]]]] = defaultdict(list)
    for rows, terms in batches:
        numbers, structure = jax.tree.flatten(terms)
        kinds[structure, tuple(number.shape[1:] for number in numbers)].append((rows, numbers))
    joined = []
    for (structure, _), members in kinds.items():
        rows, numbers = zip(*members, strict=True)  # type: ignore[assignment]
        columns = (array_library(*parts).concatenate(parts) for parts in zip(*numbers, strict=True))
        joined.append(Batch(np.concatenate(rows), jax.tree.unflatten(structure, columns)))
    return joined
