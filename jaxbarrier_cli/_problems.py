"""What is wrong with a user's file."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Problem(NamedTuple):
    cause: str
    line: int | None = None
    column: str | None = None


class CellError(Exception):
    """A bad cell in the row being read."""

    def __init__(self, column: str, cause: str) -> None:
        super().__init__(column, cause)
        self.column, self.cause = column, cause


class FileError(Exception):
    """Every problem found in one file, a line of text each."""

    def __init__(self, path: Path, problems: Iterable[Problem]) -> None:
        lines = []
        for cause, line, column in problems:
            place = [str(path), line and f"line {line}", column and f"column {column}"]
            lines.append(f"{', '.join(part for part in place if part)}: {cause}")
        super().__init__("\n".join(lines))
