"""Decides what each column of a table means, and which are skipped or unknown."""

import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.phrases import is_phrase, says_autocallable, says_sold
from jaxbarrier.files.problems import Origin, Problem
from jaxbarrier.files.spelling import squeezed, words_of
from jaxbarrier.files.units import Unit, unit_of
from jaxbarrier.files.vocabulary import NUMERIC, TIMED, Kind, Layout, is_a_name

_SAMPLE = 200
_LONGEST_HEADING = 12  # words


class Column(NamedTuple):
    """`name` is empty if the column is not read."""

    heading: str
    name: str
    texts: Sequence[str]
    unit: Unit = Unit()
    is_unit_sure: bool = False  # an option gave it, and not a heading

    def sample(self) -> list[str]:
        return list(islice(filter(None, self.texts), _SAMPLE))

    @property
    def content(self) -> str:
        """Whether it seems to hold `numbers`, a trade's `words`, `tickers` or other `text`."""
        if not (sample := self.sample()) or any(map(is_number, sample)):
            return "numbers"
        if all(map(is_phrase, sample)) and max(map(len, sample)) > 1:
            return "words"
        return "tickers" if all(text.isupper() and " " not in text for text in sample) else "text"


def _with_unit(words: Sequence[str]) -> Iterable[tuple[Sequence[str], Sequence[str]]]:
    """Ways to cut a heading into its name and its unit: `Notional (USD m)`, or `USD Notional`."""
    yield from ((words[:cut], words[cut:]) for cut in range(len(words), 0, -1))
    if len(words) > 1:
        yield words[1:], words[:1]


def parsed_heading(heading: str, layout: Layout) -> tuple[str, Unit] | None:
    """A known heading, and its unit."""
    for known, rest in _with_unit(words_of(heading)[:_LONGEST_HEADING]):
        if (name := layout.name_of(" ".join(known))) is None:
            continue
        unit = unit_of(rest, layout.schema[name])
        if unit is not None and (not rest or layout.schema[name] in (*NUMERIC, *TIMED)):
            return " ".join(known), unit
    return None


def _own_unit(heading: str, layout: Layout, name: str) -> Unit:
    """That in a heading of the user's own, such as `Exercise Px (%)`."""
    units = (unit_of(rest, layout.schema[name]) for _, rest in _with_unit(words_of(heading)))
    return max((unit for unit in units if unit is not None), key=lambda x: sum(map(bool, x)))


class _Claim(NamedTuple):
    """A `column` that means a name. The one with the lowest `order` has the best claim."""

    order: int
    is_second_best: bool
    column: Column


_BY_OPTION = -1


class Header:
    """`columns` are those that are read, by name. Further columns of words get longer keys."""

    def __init__(
        self, origin: Origin, columns: Iterable[Column], layout: Layout, options: ReadOptions
    ) -> None:
        self._origin, self._layout, self._options = origin, layout, options
        self.columns: dict[str, Column] = {}
        self.skipped: list[Column] = []
        self.unknown: list[Column] = []
        self.problems: list[Problem] = []
        claims = defaultdict(list)
        for column in columns:
            if column.heading and (claim := self._claim(column)) is not None:
                claims[claim.column.name].append(claim)
        self._find_par(claims)
        for name, rivals in claims.items():
            self._settle(name, rivals)
        self._drop_spares()

    def _find_par(self, claims: dict[str, list[_Claim]]) -> None:
        """Beside `quantity`, a `notional` can only be the argument of an autocallable."""
        sizes = {claim.column.heading: claim for claim in claims.get("quantity", ())}
        if sizes.keys() != {"quantity", "notional"} or "par" in claims:
            return
        kinds = (text for claim in claims.get("contract", ()) for text in set(claim.column.texts))
        if "par" in self._layout.schema and any(map(says_autocallable, kinds)):
            par = sizes["notional"]
            claims["par"] = [par._replace(column=par.column._replace(name="par"))]
            claims["quantity"].remove(par)
            self._options.notify(f"{self._origin}: notional is read as that of one note")

    def _mapped(self, heading: str) -> str | None:
        """The name that `--column` gives it in this kind of file."""
        for name, wanted in self._options.column.items():
            if squeezed(wanted) != squeezed(heading):
                continue
            if (found := self._layout.name_of(name)) is not None:
                self._options.used.add(f"--column {name}={wanted}")
                return found
            if not is_a_name(name):
                cause = f"is mapped to {name!r}, which is the name of no column"
                self.problems.append(Problem(cause, column=heading))
        return None

    def _claim(self, column: Column) -> _Claim | None:
        layout, heading = self._layout, column.heading
        if squeezed(heading) in map(squeezed, self._options.ignore_column):
            if any(map(says_sold, column.sample())):
                self._options.notify(
                    f"{self._origin}: {heading} is ignored, though it tells of sales"
                )
            return None
        if name := self._mapped(heading):
            named = column._replace(name=name, unit=_own_unit(heading, layout, name))
            return _Claim(_BY_OPTION, False, named)
        known, unit = parsed_heading(heading, layout) or ("", Unit())
        if name := layout.name_of(known, column.content):
            meaning = layout.headings[squeezed(known)]
            return _Claim(
                meaning.order, meaning.is_second_best, column._replace(name=name, unit=unit)
            )
        is_idle = layout.is_idle(heading) or not any(column.texts)
        (self.skipped if is_idle else self.unknown).append(column)
        return None

    def _settle(self, name: str, claims: list[_Claim]) -> None:
        """Columns of words all count. Of others the best does, unless a rival is as good."""
        # Lower case first, since a life table's `Lx` is not its `lx`.
        best, *rivals = sorted(claims, key=lambda x: (x.order, not x.column.heading.islower()))
        self.columns[name] = best.column
        headings = [best.column.heading]
        for _, is_second_best, column in rivals:
            if column.heading in headings:
                self.problems.append(Problem("appears twice: keep one", column=column.heading))
            elif self._layout.schema[name] is Kind.WORDS:
                self.columns[f"{name} {len(headings)}"] = column
            elif is_second_best or best.order == _BY_OPTION or self._layout.skips_others:
                self.skipped.append(column)
            else:
                choice = f"--column {name}={shlex.quote(best.column.heading)}"
                cause = f"means {name}, as does {headings[0]!r}: choose one, as with {choice}"
                if name == "quantity" and "par" in self._layout.schema:
                    cause += ". That of one autocallable is its par"
                self.problems.append(Problem(cause, column=column.heading, option=choice))
            headings.append(column.heading)

    def _drop_spares(self) -> None:
        """What a heading means may depend on the others."""
        columns, headings = (
            self.columns,
            {name: squeezed(x.heading) for name, x in self.columns.items()},
        )
        if "expiry" in columns and headings.get("days", "days") != "days":
            self.skipped.append(columns.pop("days"))
        if (
            {"bid", "ask"} <= columns.keys()
            and "price" in columns
            and self._is_second_best("price")
        ):
            self.skipped.append(columns.pop("price"))  # the last trade may be days old
        if headings.get("dividend") == "rf" and "rate" not in columns:
            self.unknown.append(columns.pop("dividend"))  # the foreign rate, or the risk-free one

    def _is_second_best(self, name: str) -> bool:
        heading = self.columns[name].heading
        meaning = self._layout.headings.get(squeezed(heading))
        return meaning is not None and meaning.is_second_best and not self._mapped(heading)
