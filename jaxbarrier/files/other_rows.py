"""Rows below a header that hold no data: units, totals and footnotes."""

import re
from collections.abc import Sequence

from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.phrases import is_phrase
from jaxbarrier.files.spelling import words_of
from jaxbarrier.files.table import Table
from jaxbarrier.files.units import unit_of
from jaxbarrier.files.vocabulary import NUMERIC, TIMED

_TOTAL = re.compile(r"(grand |sub[- ]?)?totals?\b:?|sum\b:?", re.IGNORECASE)
_FOOTNOTE = re.compile(r"[^\W\d_]+(:|\s+\S+\s)|[*#]")


def without_units_row(table: Table, options: ReadOptions) -> Table:
    """A first row that holds units, and no number, gives them to its columns."""
    units = {
        key: unit_of(words_of(column.texts[0]), kind)
        for key, column in table.columns.items()
        if (kind := table.layout.schema[column.name]) in (*NUMERIC, *TIMED)
        and column.texts[0] not in ("", column.heading)
    }
    if len(table.lines) < 2 or not units or None in units.values():
        return table
    for key, unit in units.items():
        if unit is not None and any(unit):
            table.columns[key] = table.columns[key]._replace(unit=unit)
    options.notify(table.notice(table.lines[:1], "read as a row of units"))
    return table.only([False] + [True] * (len(table.lines) - 1))


def _texts(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell and not is_number(cell)]


def _is_footnote(cells: Sequence[str]) -> bool:
    return not any(cells[1:]) and bool(_FOOTNOTE.match(cells[0]))


def _is_labelled_sum(cells: Sequence[str]) -> bool:
    """Whether it has a label and no other text, so that its numbers can be no trade's."""
    return len(texts := _texts(cells)) == 1 and bool(_TOTAL.fullmatch(texts[0]))


def is_remark(cells: Sequence[str]) -> bool:
    """Whether it is a footnote or a row of totals, in a table whose other rows are all numbers."""
    return _is_footnote(cells) or _is_labelled_sum(cells)


def _is_undated_sum(cells: Sequence[str], *, is_last: bool) -> bool:
    """For a row with no expiry. The last may lack its label, but none may tell of a trade."""
    if any(map(is_phrase, texts := _texts(cells))):
        return False
    return any(map(_TOTAL.search, texts)) or (is_last and not texts)


def without_totals(table: Table, rows: Sequence[Sequence[str]], options: ReadOptions) -> Table:
    """Nor footnotes. `rows` are the table's own, with all their cells."""
    columns, last = table.columns, len(rows) - 1
    timed = [
        columns[name].texts for name in ("expiry", "days", "dates", "final_date") if name in columns
    ]
    undated = range(len(rows)) if timed and all("" in texts for texts in timed) else ()
    skipped = {
        table.lines[row]
        for row in undated
        if not any(texts[row] for texts in timed)
        and _is_undated_sum(rows[row], is_last=0 < row == last)
    }
    while last and _is_footnote(rows[last]):
        skipped.add(table.lines[last])
        last -= 1
    # The last may have summed the expiries too. Then its label must be its first cell, and no name.
    name = columns["underlying"].texts[last] if "underlying" in columns else ""
    label = next(filter(None, rows[last]), "")
    if _is_labelled_sum(rows[last]) and _TOTAL.match(label) and label != name:
        skipped.add(table.lines[last])
    for cells, problem in table.flawed:
        line = problem.line or 0
        if _is_labelled_sum(cells) or (line > table.lines[last] and _is_footnote(cells)):
            skipped.add(line)
    if not skipped:
        return table
    options.notify(table.notice(sorted(skipped), "skipped, as a row of totals or a footnote"))
    flawed = [(cells, problem) for cells, problem in table.flawed if problem.line not in skipped]
    return table.only([line not in skipped for line in table.lines])._replace(flawed=flawed)
