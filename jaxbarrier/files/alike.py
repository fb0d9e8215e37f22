"""Builds terms from the rows of a table that are alike, a batch at a time."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxbarrier._checks import InputError
from jaxbarrier.files.cells import Cells, factorised
from jaxbarrier.files.problems import CellError

Built = TypeVar("Built")
Values = dict[str, Any]
"""The filled cells of alike rows: numbers as arrays, and the text that they share."""


def _is_numbers(column: Any) -> bool:
    return isinstance(column, np.ndarray) and column.dtype == float


def _groups(columns: Values, cuts: Sequence[np.ndarray], wanted: np.ndarray) -> list[np.ndarray]:
    """The `wanted` rows with equal words, names, empty cells, lengths of lists and `cuts`."""
    keys = np.zeros(len(wanted), np.int64)
    for flags in (*cuts, *(np.isnan(x) for x in columns.values() if _is_numbers(x))):
        keys = 2 * keys + flags
    for column in columns.values():
        if not _is_numbers(column):
            is_texts = isinstance(column, np.ndarray)
            distinct, indices = factorised(column.tolist() if is_texts else map(len, column))
            if int(keys.max()) * len(distinct) >= 2**62:
                keys = np.unique(keys, return_inverse=True)[1]
            keys = keys * len(distinct) + indices
    rows = np.flatnonzero(wanted)
    rows = rows[np.argsort(keys[rows], kind="stable")]
    groups = np.split(rows, np.flatnonzero(np.diff(keys[rows])) + 1) if len(rows) else []
    return sorted(groups, key=lambda group: group[0])


def filled(columns: Values, rows: np.ndarray) -> Values:
    """A single row gives scalars, for plain messages."""
    found: Values = {}
    first, index = rows[0], rows[0] if len(rows) == 1 else rows
    for name, column in columns.items():
        if _is_numbers(column):
            found |= {} if np.isnan(column[first]) else {name: column[index]}
        elif isinstance(column, list) and column[first]:
            lists = np.array([column[row] for row in rows])
            found[name] = lists[0] if len(rows) == 1 else lists
        elif column[first]:
            found[name] = column[first]
    return found


def _column_of(error: InputError, columns: Mapping[str, Any]) -> str | None:
    field = error.field.removeprefix("market.").removesuffix("[0]")
    field = re.sub(r"^(spot|vol|dividend)s(\[1\])?$", lambda m: m[1] + "_2" * bool(m[2]), field)
    others = {"above": "strike", "below": "strike", "times": "fixings", "fixings.times": "fixings"}
    others |= {"starts": "window_starts", "ends": "window_ends", "windows.ends": "window_ends"}
    others |= {"window": "window_starts", "window[1]": "window_ends", "term": "expiry"}
    if error.owner == "Rebate":
        field = f"rebate_{field}"
    if error.owner == "Autocallable":
        return field
    return field if field in (*columns, "lower") else others.get(field)


def build(
    cells: Cells,
    make: Callable[[Values], Built],
    cuts: Sequence[np.ndarray] = (),
    wanted: np.ndarray | bool = True,
) -> list[tuple[np.ndarray, Built]]:
    """The rows and `make` of each batch. One that fails is split, to find its bad rows."""
    built, waiting = [], _groups(cells.values, cuts, wanted & ~cells.bad)[::-1]
    while waiting:
        rows = waiting.pop()
        try:
            built.append((rows, make(filled(cells.values, rows))))
        except CellError as error:
            for row in rows.tolist():
                cells.report(row, error.column, error.cause)
        except ValueError as error:
            if len(rows) > 1:
                waiting += np.array_split(rows, min(len(rows), 8))[::-1]
            elif isinstance(error, InputError):
                column = _column_of(error, cells.values)
                problem = cells.times.with_days(error.problem, cells.now)
                cells.report(int(rows[0]), column, f"{column or error.field} {problem}")
            else:
                cells.report(int(rows[0]), None, str(error))
    return built
