"""Decides what each column of a table means, and which are skipped or refused."""

import difflib
import shlex
from collections.abc import Sequence
from typing import NamedTuple

from jaxbarrier.files.dates import readings
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.phrases import is_phrase
from jaxbarrier.files.problems import Origin, Problem
from jaxbarrier.files.spelling import squeezed, words_of
from jaxbarrier.files.units import Unit, unit_of
from jaxbarrier.files.vocabulary import Kind, Layout, is_a_name, is_idle, sounds_like_a_term

_CLOSE = 0.82  # `rte` is close to `rate`, but `ticker` is not to `strike`
_SAMPLE = 200
_MOST_LISTED = 8
_FLAGS = ("y", "n", "yes", "no", "true", "false", "+", "-")


class Column(NamedTuple):
    heading: str
    name: str
    texts: Sequence[str]
    unit: Unit = Unit()
    is_unit_sure: bool = False  # an option gave it, and not a heading

    def sample(self) -> list[str]:
        return [text for text, _ in zip(filter(None, self.texts), range(_SAMPLE), strict=False)]


def parsed_heading(heading: str, layout: Layout) -> tuple[str, Unit] | None:
    """A known heading, and the unit that may follow it."""
    words = words_of(heading)[:12]
    for cut in range(len(words), 0, -1):
        known = " ".join(words[:cut])
        if (name := layout.name_of(known)) is None:
            continue
        kind = layout.schema[name]
        is_text = not isinstance(kind, Kind) or kind in (
            Kind.LABEL,
            Kind.NAME,
            Kind.CURRENCY,
            Kind.WORDS,
        )
        if cut == len(words) or (not is_text and unit_of(words[cut:], kind)):
            return known, unit_of(words[cut:], kind) or Unit()
    return None


class Header:
    """`columns` are those that are read, by name. A second column of words gets a longer key."""

    def __init__(self, origin: Origin, line: int, layout: Layout, options: ReadOptions) -> None:
        self._origin, self._line, self._layout, self._options = origin, line, layout, options
        self.columns: dict[str, Column] = {}
        self.problems: list[Problem] = []
        self.unknown: list[Column] = []
        self._skipped: list[str] = []
        self._ranks: dict[str, int] = {}

    def _refuse(self, heading: str | None, cause: str, option: str | None = None) -> None:
        self.problems.append(Problem(cause, self._line, heading, option=option))

    def _mapped(self, heading: str) -> str | None:
        """The name that `--column` gives it in this kind of file."""
        for name, wanted in self._options.column.items():
            if squeezed(wanted) != squeezed(heading):
                continue
            if (found := self._layout.name_of(name)) is not None:
                self._options.used.add(f"--column {name}={wanted}")
                return found
            if not is_a_name(name):
                self._refuse(heading, f"is mapped to {name!r}, which is the name of no column")
        return None

    def _add(self, column: Column, rank: int) -> None:
        """The best heading for a name has the lowest `rank`: a mapped one 0, a second best 2."""
        name, rival = column.name, self.columns.get(column.name)
        if rival is None:
            self.columns[name], self._ranks[name] = column, rank
        elif (
            self._layout.skips_others
            and rival.heading != column.heading
            and rank == self._ranks[name]
        ):
            self._skipped.append(column.heading)  # such as a life table's Lx, after its lx
        elif squeezed(rival.heading) == squeezed(column.heading):
            self._refuse(column.heading, "appears twice: keep one")
        elif self._layout.schema[name] is Kind.WORDS and rank == self._ranks[name] != 2:
            self.columns[f"{name} {len(self.columns)}"] = column
        elif rank == self._ranks[name] == 1:
            choice = f"--column {name}={shlex.quote(rival.heading)}"
            cause = f"means {name}, as does {rival.heading!r}: choose one, as with {choice}"
            self._refuse(column.heading, cause, choice)
        elif rank < self._ranks[name]:
            self._skipped.append(rival.heading)
            self.columns[name], self._ranks[name] = column, rank
        else:
            self._skipped.append(column.heading)

    def _take(self, heading: str, texts: Sequence[str]) -> None:
        layout, column = self._layout, Column(heading, "", texts)
        known, unit = parsed_heading(heading, layout) or ("", Unit())
        has_numbers = not (sample := column.sample()) or any(map(is_number, sample))
        name = layout.name_of(known, has_numbers=has_numbers)
        if squeezed(heading) in map(squeezed, self._options.ignore_column):
            if name == "side":
                self._options.notify(f"{self._origin}: {heading} is ignored, so no trade is sold")
        elif mapped := self._mapped(heading):
            self._add(Column(heading, mapped, texts, _last_unit(heading, layout, mapped)), rank=0)
        elif (
            name
            and name in ("contract", "exercise")
            and layout.is_second_best(known)
            and not all(map(is_phrase, sample))
        ):
            self.unknown.append(column)
        elif name:
            self._add(Column(heading, name, texts, unit), rank=1 + layout.is_second_best(known))
        elif layout.skips_others or is_idle(heading) or not any(texts):
            self._skipped.append(heading)
        else:
            self.unknown.append(column)

    def read(self, headings: Sequence[str], texts: Sequence[Sequence[str]]) -> None:
        for heading, cells in zip(headings, texts, strict=False):
            if heading:
                self._take(heading, cells)
        if self.unknown:
            self._refuse_unknown()
        elif self._skipped and not self._layout.skips_others:
            listed = ", ".join(self._skipped)
            self._options.notify(f"{self._origin}: skipped, as they do not bear on value: {listed}")

    def _guess(self, column: Column) -> str | None:
        has_numbers = any(map(is_number, column.sample()))
        free = {
            heading: name
            for heading, (name, _) in self._layout.headings.items()
            if (
                not has_numbers
                if self._layout.schema[name] is Kind.WORDS
                else name not in self.columns
            )
        }
        if close := difflib.get_close_matches(squeezed(column.heading[:100]), free, 1, _CLOSE):
            return free[close[0]]
        is_words = "contract" in self._layout.schema and all(map(is_phrase, column.sample()))
        return "contract" if is_words else None

    def _refuse_unknown(self) -> None:
        """Only free text is offered for skipping: any other column may bear on value."""
        guesses = {column.heading: self._guess(column) for column in self.unknown}
        texts = [x.heading for x in self.unknown if not guesses[x.heading] and _is_free_text(x)]
        options = [
            f"--column {guess or 'NAME'}={shlex.quote(heading)}"
            for heading, guess in guesses.items()
            if heading not in texts
        ][:_MOST_LISTED]
        (first, guess), *others = guesses.items()
        cause = f"is unknown{f'. Is it {guess}?' if guess else '.'}"
        if others:
            cause = f"{', '.join(map(repr, list(guesses)[:_MOST_LISTED]))} are unknown columns"
            cause += (
                f", as are {len(guesses) - _MOST_LISTED} more."
                if len(guesses) > _MOST_LISTED
                else "."
            )
        found = {*self.columns, *guesses.values()}
        if options and (lacking := [x for x in self._layout.usual if x not in found]):
            cause += f" The file has no {', '.join(lacking)}."
        cause += f" Pass {' '.join(options)}" * bool(options)
        if texts:
            options.append(f"--ignore-column {shlex.quote(','.join(texts))}")
            cause += (
                f"{'.' * (len(options) > 1)} If text has no bearing on value, pass {options[-1]}"
            )
        self._refuse(None if others else first, cause, " ".join(options))


def _last_unit(heading: str, layout: Layout, name: str) -> Unit:
    """That at the end of a heading of the user's own, such as `Exercise Px (%)`."""
    words, kind = words_of(heading), layout.schema[name]
    units = (unit_of(words[cut:], kind) for cut in range(1, len(words)))
    return next((unit for unit in units if unit is not None), Unit())


def _is_free_text(column: Column) -> bool:
    def may_be_a_term(text: str) -> bool:
        return is_number(text) or bool(readings(text)) or is_phrase(text) or text.lower() in _FLAGS

    return not sounds_like_a_term(column.heading) and not any(map(may_be_a_term, column.sample()))
