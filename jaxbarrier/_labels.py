"""Notices columns of data frames whose rows do not belong together.

Arrays are paired by position and broadcast, where a user of pandas expects rows to be paired by
their labels. Frames are known by their attributes, so that no such library is imported.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

UNLABELLED = frozenset({float, int, np.float64, np.ndarray, list, str, bool, type(None)})
"""The usual types of input, which need no closer look."""

DATES = 0
"""The `axis` of labels that run over dates, not over trades. Those over levels have less."""


class Labels(NamedTuple):
    """The input at `path` came with rows, which lie on that `axis` from a batch's end."""

    path: str
    count_of_rows: int
    axis: int
    pandas_index: Any | None
    is_lone_column: bool


def labels_of(path: str, value: Any, *, own_axes: int = 0) -> list[Labels]:
    """One entry for a Series or a data frame of several rows, and else none."""
    shape, index = getattr(value, "shape", ()), getattr(value, "index", None)
    index = index if hasattr(index, "equals") else None
    is_frame = len(shape) == 2 and hasattr(value, "columns")
    if (index is None and not is_frame) or not shape or shape[0] < 2:
        return []
    is_lone_column = is_frame and shape[1] == 1 and not own_axes
    return [Labels(path, shape[0], len(shape) - own_axes, index, is_lone_column)]


def mismatch(labels: Sequence[Labels], shapes: Iterable[tuple[str, tuple[int, ...]]]) -> str | None:
    """What to tell of inputs that have these `labels` and, by path, these batch `shapes`."""
    columns = {(x.count_of_rows,): x.path for x in labels if x.is_lone_column}
    for path, shape in shapes if columns else ():
        if shape in columns:
            return (
                f"{columns[shape]} is a data frame of one column, so beside {path} it makes "
                f"{shape[0] ** 2:,} trades of {shape[0]:,}: pass the column itself, as in "
                'frame["name"], or frame.to_numpy() if every pairing is meant'
            )
    firsts: dict[tuple[int, int], Labels] = {}
    for found in labels:
        if found.pandas_index is not None:
            first = firsts.setdefault((found.axis, found.count_of_rows), found)
            if not found.pandas_index.equals(first.pandas_index):
                return (
                    f"{first.path} and {found.path} have different indices, but their rows are "
                    "paired by position: align them with .reindex, or pass .to_numpy() if their "
                    "order is right"
                )
    return None
