"""Reads a data frame of pandas or Polars as records of text, so that a file's rules hold for it."""

import re
from collections.abc import Iterable
from datetime import timedelta
from numbers import Number
from typing import Any

from jaxbarrier.files.source import Record, Sheet
from jaxbarrier.files.vocabulary import Layout

_NO_HEADING = re.compile(r"Unnamed: \d+|_duplicated_\d+")  # what their readers put for none
_MISSING = frozenset({"None", "nan", "NaN", "NaT", "<NA>"})


def _text(value: object, exact: set[str]) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, Iterable):
        return ";".join(_text(entry, exact) for entry in value)
    if (text := str(value)) in _MISSING:
        return ""
    if isinstance(value, timedelta) and not value % timedelta(days=1):
        return f"{value.days}d"
    if isinstance(value, Number):
        exact.add(text := text.removesuffix(".0"))
    return text


def _is_matrix(frame: Any) -> bool:
    """Whether a frame of pandas has strikes or times on both of its axes."""
    if frame.index.nlevels + frame.columns.nlevels > 2 or 0 in frame.index:
        return False
    return all(str(heading)[:1].isdigit() for heading in frame.columns)


def _as_columns(frame: Any, layout: Layout) -> Any:
    """An index of pandas may hold the ids, the ages or the dates."""
    if hasattr(type(frame), "sink_csv"):  # a lazy frame of Polars
        return frame.collect()
    if not hasattr(type(frame), "reset_index"):
        return frame
    if is_series := frame.ndim == 1:
        frame = frame.to_frame(layout.usual[-1])
    if "implied_vol" in layout.schema and _is_matrix(frame):
        corner = "\\".join(str(name) for name in (frame.index.name, frame.columns.name) if name)
        frame = frame.rename_axis(corner if frame.index.name else "")
    is_dated = frame.index.dtype.kind == "M" and "date" in layout.schema
    if frame.index.names == [None] and (is_series or is_dated):
        frame = frame.rename_axis(layout.index)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def read_frame(frame: Any, layout: Layout) -> Sheet:
    """Its rows count from 1. Headings on several levels take a record each, as in its CSV."""
    frame, exact = _as_columns(frame, layout), set[str]()
    columns = (
        frame.iter_columns() if hasattr(frame, "iter_columns") else (x for _, x in frame.items())
    )
    # A float32 is written with the digits that it was given.
    lists = (x.to_numpy() if str(x.dtype).lower() == "float32" else x.to_list() for x in columns)
    texts = [[_text(value, exact) for value in values] for values in lists]
    levels = zip(*(x if isinstance(x, tuple) else (x,) for x in frame.columns), strict=True)
    found: list[Record] = [
        (0, [_NO_HEADING.sub("", str(x)).strip() for x in level]) for level in levels
    ]
    found += [(row, list(cells)) for row, cells in enumerate(zip(*texts, strict=True), 1)]
    return Sheet(
        "the data frame",
        [(row, cells) for row, cells in found if any(cells)],
        exact=frozenset(exact),
    )
