"""A table as named columns of text."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

from jaxbarrier.files.header import Column
from jaxbarrier.files.problems import Problem, line_word
from jaxbarrier.files.source import Sheet
from jaxbarrier.files.vocabulary import Layout


class Table(NamedTuple):
    """The `columns` of a `sheet` by name, those that are `skipped`, and the line of each row.

    Rows that cannot be split are `flawed`. With any `refusals` no row can be trusted, and they may
    have `guessed` names for unknown columns.
    """

    sheet: Sheet
    layout: Layout
    lines: Sequence[int]
    columns: dict[str, Column]
    skipped: list[Column]
    flawed: list[tuple[list[str], Problem]]
    refusals: list[Problem]
    guessed: list[str | None]

    def notice(self, lines: Sequence[int], text: str) -> str:
        more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
        return f"{self.sheet.origin}, {line_word(self.sheet.origin)} {lines[0]}{more}: {text}"

    def only(self, wanted: Sequence[bool]) -> "Table":
        def kept(column: Column) -> Column:
            return column._replace(texts=list(compress(column.texts, wanted)))

        return self._replace(
            lines=list(compress(self.lines, wanted)),
            columns={key: kept(column) for key, column in self.columns.items()},
            skipped=list(map(kept, self.skipped)),
        )
