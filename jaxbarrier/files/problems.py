"""What is wrong with a user's files."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


def printable(text: str) -> str:
    """With control characters spelt out, so that a terminal shows them and does not obey them."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


class Problem(NamedTuple):
    cause: str
    line: int | None = None
    column: str | None = None
    entry: int | None = None  # in a file that has no lines

    def within(self, path: Path) -> str:
        parts = {"line": self.line, "column": self.column, "trade": self.entry}
        place = [str(path), *(f"{name} {value}" for name, value in parts.items() if value)]
        return printable(f"{', '.join(place)}: {self.cause}")


class CellError(Exception):
    """A bad cell in the rows being read."""

    def __init__(self, column: str | None, cause: str) -> None:
        super().__init__(column, cause)
        self.column, self.cause = column, cause


class FileError(Exception):
    """Every problem found in one file, a line of text each."""

    def __init__(self, path: Path, problems: Iterable[Problem] | str) -> None:
        listed = [Problem(problems)] if isinstance(problems, str) else problems
        ordered = sorted(listed, key=lambda problem: problem.line or 0)
        super().__init__("\n".join(problem.within(path) for problem in ordered))
