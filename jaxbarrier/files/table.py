"""Cuts what is below a header into named columns of text."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

from jaxbarrier.files.header import Column, Header
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.phrases import is_phrase
from jaxbarrier.files.problems import FileError, Problem, line_word
from jaxbarrier.files.sheets import best_header
from jaxbarrier.files.source import Record, Sheet
from jaxbarrier.files.spelling import squeezed, words_of
from jaxbarrier.files.units import Unit, unit_of
from jaxbarrier.files.vocabulary import FRACTIONS, NUMERIC, TIMED, Kind, Layout

FROM_OPTION = " (from --set)"
_TOTAL = re.compile(r"\b(sub)?totals?\b|^sum\b", re.IGNORECASE)


class Table(NamedTuple):
    """The `columns` of a `sheet` by name, and the line of each row.

    Rows that cannot be split are `flawed`. With any `refusals`, no row can be trusted.
    """

    sheet: Sheet
    layout: Layout
    lines: Sequence[int]
    columns: dict[str, Column]
    flawed: list[tuple[list[str], Problem]]
    refusals: list[Problem]

    def notice(self, lines: Sequence[int], text: str) -> str:
        more = f" and {len(lines) - 1:,} more" * (len(lines) > 1)
        return f"{self.sheet.origin}, {line_word(self.sheet.origin)} {lines[0]}{more}: {text}"

    def only(self, wanted: Sequence[bool]) -> "Table":
        columns = {
            key: column._replace(texts=list(compress(column.texts, wanted)))
            for key, column in self.columns.items()
        }
        return self._replace(lines=list(compress(self.lines, wanted)), columns=columns)


def _width(headings: Sequence[str]) -> int:
    """The count of columns up to the last that has a heading."""
    return max(index for index, heading in enumerate(headings) if heading) + 1


def _flaw(cells: list[str], headings: list[str], width: int, delimiter: str) -> str | None:
    """A workbook's cells cannot shift, so its rows may have any length."""
    if delimiter:
        if any(len(cell.splitlines()) > 1 and cell.count(delimiter) >= width - 1 for cell in cells):
            return "has a quote that takes in the rows below: close or remove it"
        if not width <= len(cells) <= len(headings) or any(cells[width:]):
            advice = (
                "quote any cell with the delimiter in it" if len(cells) > width else "add the rest"
            )
            return f"has {len(cells)} cells, but the header has {width}: {advice}"
    if stray := [cell for i, cell in enumerate(cells) if cell and (i >= width or not headings[i])]:
        return f"has {stray[0]!r} in a column with no name: name or remove it"
    return None


def _data_above(sheet: Sheet, top: int) -> Iterator[Problem]:
    headings = sheet.records[top][1]
    for line, cells in sheet.records[:top]:
        is_full = (
            sum(map(bool, cells)) >= min(_width(headings), 4) and sum(map(is_number, cells)) > 1
        )
        if is_full and (len(cells) == len(headings) or not sheet.delimiter):
            yield Problem("looks like a row of data above the header: move it below", line)


def _without_row_numbers(headings: list[str], body: list[Record]) -> list[Record]:
    """A data frame is saved with its row numbers in a first column that has no heading."""
    if headings[0] or not all(cells[0].isdigit() for _, cells in body):
        return body
    if len({cells[0] for _, cells in body}) < len(body):
        return body
    return [(line, ["", *cells[1:]]) for line, cells in body]


def _is_sum(cells: Sequence[str], *, is_last: bool) -> bool:
    """The last may lack its label, but none may tell of a trade."""
    texts = [cell for cell in cells if cell and not is_number(cell)]
    if any(map(is_phrase, texts)):
        return False
    return any(map(_TOTAL.search, texts)) or (is_last and not texts)


class _Body(NamedTuple):
    """The `lines` and cells of the sound `rows`, and the others with their flaws."""

    lines: list[int]
    rows: list[list[str]]
    flawed: list[tuple[list[str], Problem]]

    @classmethod
    def of(cls, found: list[Record], headings: list[str], delimiter: str) -> "_Body":
        width, is_all_named, body = _width(headings), "" not in headings, cls([], [], [])
        for line, cells in _without_row_numbers(headings, found):
            if cells == headings:
                continue
            is_plain = (
                is_all_named
                and len(cells) == width
                and "\n" not in (text := "".join(cells))
                and "\r" not in text
            )
            if not is_plain and (flaw := _flaw(cells, headings, width, delimiter)):
                body.flawed.append((cells, Problem(flaw, line)))
            else:
                body.lines.append(line)
                body.rows.append(cells if is_plain else (cells + [""] * width)[:width])
        return body


def _without_units_row(table: Table, options: ReadOptions) -> Table:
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


def _without_totals(table: Table, body: _Body, options: ReadOptions) -> Table:
    columns = table.columns
    timed = [columns[name].texts for name in ("expiry", "days", "dates") if name in columns]
    undated = range(len(table.lines)) if timed and all("" in texts for texts in timed) else ()
    sums = {
        table.lines[row]
        for row in undated
        if not any(texts[row] for texts in timed)
        and _is_sum(body.rows[row], is_last=0 < row == len(table.lines) - 1)
    }
    # The last may have summed the expiries too. Then its label must not be an underlying's name.
    name = columns["underlying"].texts[-1] if "underlying" in columns else ""
    if _is_sum(body.rows[-1], is_last=False) and not _TOTAL.search(name):
        sums.add(table.lines[-1])
    # A short row cannot be told by its columns, so it must start with its label.
    sums |= {
        problem.line or 0
        for cells, problem in body.flawed
        if _TOTAL.match(cells[0]) and all(is_number(cell) for cell in cells[1:] if cell)
    }
    if not sums:
        return table
    options.notify(table.notice(sorted(sums), "skipped, as a row of totals"))
    flawed = [(cells, problem) for cells, problem in table.flawed if problem.line not in sums]
    return table.only([line not in sums for line in table.lines])._replace(flawed=flawed)


def _with_set_values(table: Table, options: ReadOptions) -> Table:
    """`--set` gives a column that the table lacks, or fills the empty cells of one."""
    for given, text in options.set.items():
        name = table.layout.name_of(given, has_numbers=is_number(text))
        if name is None:
            table.refusals.append(Problem(f"has no use for --set {given}: check that name"))
        elif (column := table.columns.get(name)) is None:
            table.columns[name] = Column(name + FROM_OPTION, name, [text] * len(table.lines))
        elif "" in column.texts:
            table.columns[name] = column._replace(texts=[cell or text for cell in column.texts])
        else:
            cause = f"is filled in every row, so --set {given} has nothing to supply"
            table.refusals.append(Problem(cause, column=column.heading))
    exact = table.sheet.exact | set(options.set.values())
    return table._replace(sheet=table.sheet._replace(exact=exact))


def _mark_percentages(table: Table, options: ReadOptions) -> None:
    for given in options.percent:
        for key, column in table.columns.items():
            is_named = table.layout.name_of(given) == key or squeezed(given) == squeezed(
                column.heading
            )
            if is_named and table.layout.schema[column.name] in (*FRACTIONS, Kind.LEVEL):
                table.columns[key] = column._replace(unit=Unit("%"), is_unit_sure=True)
                options.used.add(f"--percent {given}")


def read_table(sheet: Sheet, layout: Layout, options: ReadOptions) -> Table:
    origin, found = sheet.origin, best_header(sheet.records, layout, options)
    if found.score < 0 or found.width < 2:
        raise FileError(origin, f"has no header row, with names such as {', '.join(layout.usual)}")
    header_line, headings = sheet.records[found.place]
    body = _Body.of(sheet.records[found.place + 1 :], headings, sheet.delimiter)
    flawed = [problem for _, problem in body.flawed]
    if not body.rows:
        raise FileError(origin, flawed or "has a header but no rows")
    header = Header(origin, header_line, layout, options)
    header.read(headings, list(zip(*body.rows, strict=True)))
    refusals = [*_data_above(sheet, found.place), *header.problems]
    if len(header.columns) < 2 and refusals:
        raise FileError(origin, refusals)
    table = Table(
        sheet._replace(records=[]), layout, body.lines, header.columns, body.flawed, refusals
    )
    table = _without_totals(table, body, options)
    if not table.lines:
        raise FileError(origin, flawed or "has a header but no rows")
    table = _with_set_values(_without_units_row(table, options), options)
    _mark_percentages(table, options)
    if sheet.hidden_lines and (hidden := sorted(sheet.hidden_lines.intersection(table.lines))):
        options.notify(table.notice(hidden, "hidden in the sheet, but read like the others"))
    return table
