"""Rewrites a table of smiles with one row of headings, and a column for each point."""

from itertools import zip_longest

from jaxbarrier.files.chains.unfolding import sound_rows
from jaxbarrier.files.delta_words import point_of
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import FileError, Problem
from jaxbarrier.files.reading import with_first_column_named
from jaxbarrier.files.smiles.layout import SMILES, says_tenor
from jaxbarrier.files.smiles.shapes import Shape
from jaxbarrier.files.source import Record, Sheet
from jaxbarrier.files.spelling import listed, squeezed, words_of

_VALUES = listed("value, quote, mid, vol, volatility, implied, iv, level, px, last, price, market")
_SIDES = ("bid", "ask", "offer")


def _transposed(header: Record, body: list[Record]) -> list[Record]:
    """Tenors run across, so each row becomes a column. All is then on the header's line."""
    line, headings = header
    rows = (cells for _, cells in body if any(cells[1:]))
    columns = zip_longest(["tenor", *headings[1:]], *rows, fillvalue="")
    return [(line, list(cells)) for cells in columns if any(cells)]


def _lacks_delta(label: str) -> bool:
    point = point_of(label)
    return point is not None and point.kind != "atm" and not point.delta


def _whole_delta(text: str) -> str:
    """`25` for `25D`, `-25` or `0.25`."""
    if text.lstrip("+-")[:2] in ("0.", "0,"):
        return squeezed(text)[1:].ljust(2, "0").lstrip("0")
    return text.lstrip("+-").removesuffix(".0").removesuffix("%")


def _after_label(heading: str) -> str | None:
    """For a long table's column of quotes, its side and unit: `bid %` for `Bid Vol (%)`."""
    words = words_of(heading)
    rest = [word for word in words if word not in _VALUES]
    is_of_quotes = len(rest) < len(words) or not set(words).isdisjoint(_SIDES)
    return " ".join(rest) if is_of_quotes and point_of(" ".join(["atm", *rest])) else None


class _Long:
    """A table in which a row's own cells say which point its numbers are quotes of.

    Either a column of `labels` names the point, or the headings do, as `RR` and `BF`. A column
    `delta` completes a name that has none.
    """

    def __init__(self, headings: list[str], rows: list[Record], labels: int | None) -> None:
        self._headings, self._labels, self._deltas = headings, labels, None
        for column, heading in enumerate(headings):
            has_digits = any(any(map(str.isdigit, x[column])) for _, x in rows if x[column:])
            if squeezed(heading) == "delta" and column != labels and has_digits:
                self._deltas = column
        self.quoted: dict[int, str] = {}
        """By column of quotes, what follows the point's name in its new heading."""
        for column, heading in enumerate(headings):
            if labels is None and self._deltas is not None and _lacks_delta(heading):
                self.quoted[column] = ""
            elif labels not in (None, column) and (after := _after_label(heading)) is not None:
                self.quoted[column] = after

    def others(self, cells: list[str]) -> list[str]:
        used = (*self.quoted, self._labels, self._deltas)
        return [cell for column, cell in enumerate(cells) if column not in used]

    def quotes(self, cells: list[str]) -> dict[str, str]:
        """A row's, by new heading."""
        found = {}
        for column, after in self.quoted.items():
            label = self._headings[column] if self._labels is None else cells[self._labels]
            if self._deltas is not None and _lacks_delta(label):
                label = f"{_whole_delta(cells[self._deltas])} {label}"
            if cells[column]:
                found[f"{label} {after}".strip()] = cells[column]
        return found


def _spread_out(sheet: Sheet, header: Record, rows: list[Record], long: _Long) -> list[Record]:
    """Each row stays on its line, with its numbers under the headings of its own point."""
    by_row, problems = [long.quotes(cells) for _, cells in rows], []
    titles: dict[str, str] = {}  # for each spelling, the first of that point and unit
    firsts: dict[tuple[str, str], str] = {}
    for (line, _), quotes in zip(rows, by_row, strict=True):
        for title in quotes:
            if point := point_of(title):
                unit = squeezed(title).removeprefix(point.words)
                name = point.words if point.kind == "atm" else point.name  # `ATMF` is no `ATM`
                titles[title] = firsts.setdefault((name, unit), title)
            else:
                cause = f"{title!r} is not a point of a smile, such as ATM, 25D RR or 10D BF"
                problems.append(Problem(cause, line))
    if problems:
        raise FileError(sheet.origin, problems)
    found = [(header[0], [*long.others(header[1]), *firsts.values()])]
    for (line, cells), quotes in zip(rows, by_row, strict=True):
        own = {titles[title]: text for title, text in quotes.items()}
        found.append((line, [*long.others(cells), *(own.get(x, "") for x in firsts.values())]))
    return found


def widened(sheet: Sheet, shape: Shape, options: ReadOptions) -> Sheet:
    """Its first record is the header."""
    line, repeats = sheet.records[shape.last][0], sheet.records[shape.first : shape.last + 1]
    body = [x for x in sheet.records[shape.last + 1 :] if all(x[1] != y[1] for y in repeats)]
    header = line, shape.headings
    if shape.labels == 0 and any(map(says_tenor, shape.headings)):
        return sheet._replace(records=_transposed(header, body))
    long = _Long(shape.headings, body, shape.labels)
    if shape.labels is None and not long.quoted:
        return sheet._replace(records=[header, *body])
    if shape.labels is not None and not 0 < len(set(long.quoted.values())) == len(long.quoted):
        cause = "has one quote a row, so it needs just one column value, or else bid and ask"
        raise FileError(sheet.origin, [Problem(cause, line)])
    header = line, with_first_column_named(shape.headings, body, SMILES)
    rows = sound_rows(sheet, header[1], body, options)
    return sheet._replace(records=_spread_out(sheet, header, rows, long))
