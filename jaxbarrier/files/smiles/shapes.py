"""Tells whether a sheet holds currency smiles, and how its points are laid out."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from jaxbarrier.files.chains.layout import RELATIVE_STRIKES, name_of
from jaxbarrier.files.delta_words import Point, point_of
from jaxbarrier.files.header import parsed_heading
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.sheets import HEADER_SEARCH, Candidate
from jaxbarrier.files.smiles.layout import SMILES
from jaxbarrier.files.source import Record
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.times import is_tenor

_WIDEST, _LONGEST = 100, 200  # the cells of a row, and the rows of a column, that are looked at
_SURE = 1000  # a score that no other kind of header reaches


class Shape(NamedTuple):
    """The `headings`, which take the records from `first` to `last`.

    If the points are named in the cells of a column and not in headings, that is at `labels`.
    """

    headings: list[str]
    first: int
    last: int
    labels: int | None = None

    @property
    def header(self) -> Candidate:
        return Candidate(_SURE, len(self.headings), self.last, is_usual=True)


def _is_figure(text: str) -> bool:
    """`1M` is a tenor here, and no million."""
    return is_number(text) and not is_tenor(text)


def _points(texts: Iterable[str], options: ReadOptions) -> list[Point]:
    mapped = {squeezed(heading): name for name, heading in options.column.items()}
    found = (point_of(mapped.get(squeezed(text), text)) for text in texts if text)
    return [point for point in found if point]


def _are_a_smile(points: Sequence[Point], options: ReadOptions) -> bool:
    """Calls and puts with no delta are a chain's, and `ATM` alone may be a matrix's strike."""
    kinds = {x.kind for x in points if x.delta or x.kind not in ("call", "put")}
    return len(kinds) > 1 or (kinds == {"atm"} and bool(options.delta or options.strangle))


def _joined(above: Sequence[str], below: Sequence[str]) -> list[str]:
    """A heading such as `25D RR` may stand over both `Bid` and `Ask`."""
    headings, group = [], ""
    for upper, lower in zip_longest(above, below, fillvalue=""):
        group = upper or group
        is_joined = lower and group and point_of(f"{group} {lower}")
        headings.append(f"{group} {lower}" if is_joined else lower or upper)
    return headings


def _in_headings(records: list[Record], place: int, options: ReadOptions) -> Shape | None:
    def count(headings: Sequence[str]) -> int:
        return len({point.name for point in _points(headings, options)})

    cells, shape = records[place][1], Shape(records[place][1], place, place)
    below = records[place + 1][1][:_WIDEST] if place + 1 < len(records) else []
    if not any(map(_is_figure, below)):
        joined = _joined(cells, below)
        has_sides = any(point.side for point in _points(joined, options))
        if count(joined) > count(below) and count(joined) + has_sides > count(cells):
            shape = Shape(joined, place, place + 1)
    return shape if _are_a_smile(_points(shape.headings, options), options) else None


def _in_cells(records: list[Record], place: int, options: ReadOptions) -> Shape | None:
    headings, rows = records[place][1], [x for _, x in records[place + 1 : place + _LONGEST]]
    has_deltas = "delta" in map(squeezed, headings)
    for column, label in enumerate(rows[0][: len(headings)] if rows else ()):
        is_header = sum(map(bool, headings)) >= sum(map(bool, rows[0])) - 1
        if not (is_header and any(map(_is_figure, rows[0])) and label) or _is_figure(label):
            continue
        points = _points({cells[column] for cells in rows if column < len(cells)}, options)
        if has_deltas:  # so `Call` and `Put` need none of their own
            points = [point._replace(delta=25) for point in points]
        if any(point.kind == "atm" for point in points) and _are_a_smile(points, options):
            return Shape(headings, place, place, labels=column)
    return None


def _merit(shape: Shape, options: ReadOptions) -> int:
    """A title may list the points too, but the header has more that is known."""
    return sum(bool(parsed_heading(x, SMILES) or _points([x], options)) for x in shape.headings)


def find_shape(records: list[Record], options: ReadOptions) -> Shape | None:
    """`None` unless they hold currency smiles. A table with strikes is a chain or a list."""
    shapes = [
        shape
        for place, (_, cells) in enumerate(records[:HEADER_SEARCH])
        if sum(map(bool, cells)) > 1 and len(cells) <= _WIDEST and not any(map(_is_figure, cells))
        if (shape := _in_headings(records, place, options) or _in_cells(records, place, options))
    ]
    if not shapes:
        return None
    shape = max(shapes, key=lambda shape: _merit(shape, options))
    ignored = set(map(squeezed, options.ignore_column))
    others = (x for column, x in enumerate(shape.headings) if column != shape.labels)
    names = {name_of(x) for x in others if squeezed(x) not in ignored}
    return shape if names.isdisjoint(("strike", *RELATIVE_STRIKES)) else None
