"""Finds how a sheet of quotes is laid out, and rewrites it with a row for each option."""

from typing import NamedTuple

from jaxbarrier.files.chains.layout import CHAIN
from jaxbarrier.files.chains.matrix import is_matrix_header, unfolded_matrix
from jaxbarrier.files.chains.sides import Sides, joined_headings, sides_of
from jaxbarrier.files.chains.title import title_facts
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.other_rows import is_remark
from jaxbarrier.files.problems import FileError, Problem, line_word
from jaxbarrier.files.reading import Body, with_first_column_named
from jaxbarrier.files.sheets import HEADER_SEARCH, Candidate, best_header
from jaxbarrier.files.source import Record, Sheet
from jaxbarrier.files.spelling import squeezed

_SAMPLE = 20  # rows below a header that show what its columns hold
_WIDEST = 500  # the cells of a header with two sides
_SURE_SCORE = 3  # a row with this many known headings is no title


class Found(NamedTuple):
    """A `header`: that of a matrix, one with `sides`, or else that of a list."""

    header: Candidate
    sides: Sides | None = None
    is_matrix: bool = False

    @property
    def is_folded(self) -> bool:
        return self.is_matrix or self.sides is not None


def _headings(records: list[Record], place: int) -> list[str]:
    return joined_headings(records[place - 1][1] if place else [], records[place][1])


def find_header(records: list[Record], options: ReadOptions) -> Found:
    best = Found(best_header(records, CHAIN, options))
    for place, (line, cells) in enumerate(records[:HEADER_SEARCH]):
        above, below = records[:place], records[place + 1 : place + _SAMPLE]
        if len(cells) > _WIDEST or any(map(is_number, cells)):
            continue
        if sides := sides_of(_headings(records, place), above, below, options.column):
            header = best_header([(line, sides.headings)], CHAIN, options)
            # The second row of a header outranks its first, but a later copy does not.
            is_copy = best.sides is not None and place > best.header.place + 1
            if header.score >= max(best.header.score + is_copy, _SURE_SCORE):
                best = Found(header._replace(place=place), sides)
    if best.header.score >= _SURE_SCORE:
        return best
    for place, (_, cells) in enumerate(records[:HEADER_SEARCH]):
        if is_matrix_header(cells, records[place + 1 : place + _SAMPLE]):
            header = Candidate(_SURE_SCORE, len(cells), place, is_usual=True)
            return Found(header, is_matrix=True)
        if (
            place == best.header.place
            and best.header.score > 1
            and not title_facts([(0, cells)], "")
        ):
            break  # what follows is a list's rows
    return best


def sound_rows(
    sheet: Sheet, headings: list[str], below: list[Record], options: ReadOptions
) -> list[Record]:
    """Those that fit the `headings`. Totals and footnotes are skipped, and others refused."""
    if remarks := [line for line, cells in below if is_remark(cells)]:
        more = f" and {len(remarks) - 1:,} more" * (len(remarks) > 1)
        place = f"{sheet.origin}, {line_word(sheet.origin)} {remarks[0]}{more}"
        options.notify(f"{place}: skipped, as a row of totals or a footnote")
    body = Body.of([x for x in below if x[0] not in remarks], headings, sheet.delimiter)
    if body.flawed or not body.rows:
        raise FileError(sheet.origin, [x for _, x in body.flawed] or "has a header but no rows")
    return list(zip(body.lines, body.rows, strict=True))


def unfolded(sheet: Sheet, found: Found, options: ReadOptions) -> Sheet:
    """With a row for each option, on the line that it came from, and no title that was read."""
    place = found.header.place
    above, below = sheet.records[:place], sheet.records[place + 1 :]
    if not found.is_folded:
        unread = [row for row in above if not title_facts([row], sheet.delimiter)]
        return sheet._replace(records=unread + sheet.records[place:])
    line, headings = sheet.records[place]
    repeats = [cells for _, cells in sheet.records[: place + 1]]
    below = [row for row in below if row[1] not in repeats]
    if found.sides is None:
        rows = sound_rows(sheet, [headings[0] or "(corner)", *headings[1:]], below, options)
        return sheet._replace(records=unfolded_matrix(sheet, (line, headings), rows))
    if lone := found.sides.lone_heading():
        cause = "is there once, but calls and puts each need their own"
        raise FileError(sheet.origin, [Problem(cause, line, lone)])
    headings = _headings(sheet.records, place)
    rows = sound_rows(sheet, with_first_column_named(headings, below, CHAIN), below, options)
    is_read = [squeezed(x) not in map(squeezed, options.ignore_column) for x in headings]
    records = [(line, found.sides.headings)]
    for number, cells in rows:
        if not all(is_read):
            cells = [cell * flag for cell, flag in zip(cells, is_read, strict=False)]
        records += found.sides.unfolded(number, cells)
    return sheet._replace(records=records)
