"""What is wrong with a user's files."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

Origin = Path | str
"""A file, or the name of a data frame."""

_ALIKE_LISTED = 3


def printable(text: str) -> str:
    """With control characters spelt out, so that a terminal shows them and does not obey them."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def line_word(origin: Origin) -> str:
    return "line" if isinstance(origin, Path) else "row"


class Problem(NamedTuple):
    cause: str
    line: int | None = None
    column: str | None = None
    entry: int | None = None  # in a file that has no lines
    option: str | None = None  # the command's option that would mend it

    def within(self, origin: Origin) -> str:
        parts = {line_word(origin): self.line, "column": self.column, "trade": self.entry}
        place = [str(origin), *(f"{name} {value}" for name, value in parts.items() if value)]
        return printable(f"{', '.join(place)}: {self.cause}")


class CellError(Exception):
    """A bad cell in the rows being read, and perhaps the `option` that would mend it."""

    def __init__(self, column: str | None, cause: str, option: str | None = None) -> None:
        super().__init__(column, cause)
        self.column, self.cause, self.option = column, cause, option


class NeedsOptionError(ValueError):
    """A text that cannot be read, but could with this `option`."""

    def __init__(self, cause: str, option: str) -> None:
        super().__init__(cause)
        self.option = option


def _lines(origin: Origin, problems: list[Problem]) -> Iterator[str]:
    """Many cells of a column that one option would mend take one line."""
    counts, seen = Counter((x.column, x.option) for x in problems), set()
    for problem in problems:
        key = problem.column, problem.option
        if problem.option is None or counts[key] <= _ALIKE_LISTED:
            yield problem.within(origin)
        elif key not in seen:
            seen.add(key)
            yield f"{problem.within(origin)} (and {counts[key] - 1:,} more rows)"
    if len(options := dict.fromkeys(x.option for x in problems if x.option)) > 1:
        yield printable(f"The options together: {' '.join(options)}")


class FileError(ValueError):
    """Every problem found in one file, a line of text each."""

    def __init__(self, origin: Origin, problems: Iterable[Problem] | str) -> None:
        listed = [Problem(problems)] if isinstance(problems, str) else problems
        super().__init__(origin, sorted(listed, key=lambda problem: problem.line or 0))

    def __str__(self) -> str:
        return "\n".join(_lines(*self.args))
