"""Cuts what is below a header into a table, and applies the options that name its columns."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from jaxbarrier.files.header import Column, Header
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.other_rows import without_totals, without_units_row
from jaxbarrier.files.problems import FileError, Problem
from jaxbarrier.files.sheets import best_header
from jaxbarrier.files.source import Record, Sheet
from jaxbarrier.files.spelling import squeezed, words_of
from jaxbarrier.files.table import Table
from jaxbarrier.files.units import Unit
from jaxbarrier.files.unknown import guess, refusal
from jaxbarrier.files.vocabulary import FRACTIONS, MARKED, Layout

FROM_OPTION = " (from --set)"
_ROW_NUMBERS = "(row numbers)"
_SCALES = frozenset({"thousand", "thousands", "000s", "million", "millions", "billions"})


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


def _above_header(
    sheet: Sheet, top: int, layout: Layout, options: ReadOptions
) -> Iterator[Problem]:
    """Refuses rows that are shaped like the header or follow another. Tells of a title's units."""
    headings = sheet.records[top][1]
    for before, (line, cells) in pairwise([(0, list[str]()), *sheet.records[:top]]):
        numbers = sum(map(is_number, cells))
        is_full = sum(map(bool, cells)) >= min(_width(headings), 4) and numbers > 1
        is_alike = is_full and (len(cells) == len(headings) or not sheet.delimiter)
        if is_alike or (numbers and best_header([before], layout, options).score > 2):
            yield Problem("looks like a row of data above the header: move it below", line)
        elif "quantity" in layout.schema and (scales := _SCALES & set(words_of(" ".join(cells)))):
            text = (
                f"a title speaks of {min(scales)}, but only a heading such as Notional (m) scales"
            )
            options.notify(f"{sheet.origin}: {text}")


def with_first_column_named(headings: list[str], body: list[Record], layout: Layout) -> list[str]:
    """A data frame is saved with its index in a first column that has no heading."""
    firsts = [] if headings[0] else [cells[0] for _, cells in body]
    if not firsts or "" in firsts or len(set(firsts)) < len(firsts):
        return headings
    counts_rows = firsts == list(map(str, range(len(firsts))))
    return [_ROW_NUMBERS if counts_rows else layout.index, *headings[1:]]


class Body(NamedTuple):
    """The `lines` and cells of the sound `rows`, and the others with their flaws."""

    lines: list[int]
    rows: list[list[str]]
    flawed: list[tuple[list[str], Problem]]

    @classmethod
    def of(cls, found: list[Record], headings: list[str], delimiter: str) -> "Body":
        width, is_all_named, body = _width(headings), "" not in headings, cls([], [], [])
        # Where each record takes one line, no quote has taken in others, unless it is the last's.
        is_dense = bool(found) and found[-1][0] - found[0][0] == len(found) - 1
        doubtful_from = found[-1][0] if is_dense else 0
        for line, cells in found:
            if cells == headings:
                continue
            is_plain = is_all_named and len(cells) == width
            is_plain = is_plain and (line < doubtful_from or "".join(cells).isprintable())
            if not is_plain and (flaw := _flaw(cells, headings, width, delimiter)):
                body.flawed.append((cells, Problem(flaw, line)))
            else:
                body.lines.append(line)
                body.rows.append(cells if is_plain else (cells + [""] * width)[:width])
        return body


def _with_set_values(table: Table, options: ReadOptions) -> Table:
    """`--set` gives a column that the table lacks, or fills the empty cells of one."""
    for given, text in options.set.items():
        name = table.layout.name_of(given, "numbers" if is_number(text) else "words")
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
            if is_named and table.layout.schema[column.name] in (*FRACTIONS, *MARKED):
                table.columns[key] = column._replace(unit=Unit("%"), is_unit_sure=True)
                options.used.add(f"--percent {given}")


def _table(sheet: Sheet, layout: Layout, options: ReadOptions) -> tuple[Table, list[list[str]]]:
    """With all the cells of its rows."""
    origin, found = sheet.origin, best_header(sheet.records, layout, options)
    if found.score < 0 or found.width < 1:
        raise FileError(origin, f"has no header row, with names such as {', '.join(layout.usual)}")
    (line, headings), below = sheet.records[found.place], sheet.records[found.place + 1 :]
    headings = with_first_column_named(headings, below, layout)
    body = Body.of(below, headings, sheet.delimiter)
    if not body.rows:
        raise FileError(origin, [flaw for _, flaw in body.flawed] or "has a header but no rows")
    by_column = zip(headings, zip(*body.rows, strict=True), strict=False)
    columns = (
        Column(heading, "", texts) for heading, texts in by_column if heading != _ROW_NUMBERS
    )
    header = Header(origin, columns, layout, options)
    guesses = {column.heading: guess(column, header, layout) for column in header.unknown}
    problems = [*header.problems, *([refusal(header, guesses, layout)] if guesses else [])]
    refusals = [*_above_header(sheet, found.place, layout, options)]
    refusals += [problem._replace(line=line) for problem in problems]
    if len(header.columns) < 2 and refusals:
        raise FileError(origin, refusals)
    if header.skipped and not guesses and not layout.skips_others:
        listed = ", ".join(column.heading for column in header.skipped)
        options.notify(f"{origin}: skipped, as they do not bear on value: {listed}")
    table = Table(
        sheet=sheet._replace(records=[]),
        layout=layout,
        lines=body.lines,
        columns=header.columns,
        skipped=header.skipped,
        flawed=body.flawed,
        refusals=refusals,
        guessed=list(guesses.values()),
    )
    return table, body.rows


def read_table(sheet: Sheet, layout: Layout, options: ReadOptions) -> Table:
    table = without_totals(*_table(sheet, layout, options), options)
    if not table.lines:
        raise FileError(sheet.origin, "has a header but no rows")
    table = _with_set_values(without_units_row(table, options), options)
    _mark_percentages(table, options)
    if sheet.hidden_lines and (hidden := sorted(sheet.hidden_lines.intersection(table.lines))):
        options.notify(table.notice(hidden, "hidden in the sheet, but read like the others"))
    return table
