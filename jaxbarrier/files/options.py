"""How files are to be read: the command's options, and the same as keywords."""

import builtins
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from typing import Any, NamedTuple, Protocol, Self, TypeAlias, TypedDict

import numpy as np

from jaxbarrier._checks import choose
from jaxbarrier._slips import warn
from jaxbarrier.contracts.quote import Quote
from jaxbarrier.contracts.smile_quote import STRANGLES
from jaxbarrier.files.dates import DAY_COUNTS, moment_of
from jaxbarrier.files.delta_words import DELTA_TYPES
from jaxbarrier.files.problems import FileError, Origin, Problem
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.times import is_tenor, nominal_years
from jaxbarrier.markets.dividends import Dividends
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import LifeTable
from jaxbarrier.markets.pair import AnyMarket
from jaxbarrier.markets.vanna_volga import CONVENTIONS


class Frame(Protocol):
    """A data frame of pandas or Polars."""

    @property
    def columns(self) -> Iterable[object]: ...


Source: TypeAlias = str | os.PathLike[str] | Frame
GivenMarkets: TypeAlias = Source | AnyMarket | Mapping[str, AnyMarket]
_Dividends: TypeAlias = Source | Dividends
_Names: TypeAlias = str | Iterable[str]
Premiums: TypeAlias = Callable[[Sequence[Quote], Callable[[np.ndarray], Market]], np.ndarray]
"""Gives what Americans cost over Europeans. It is told the market that any such amounts imply."""


class FormatKeywords(TypedDict, total=False):
    """The options of every reader."""

    column: Mapping[str, str] | _Names
    percent: _Names
    ignore_column: _Names
    sheet: _Names
    encoding: str | None


class QuoteKeywords(FormatKeywords, total=False):
    market: GivenMarkets | None
    valuation_date: date | str | None
    day_count: str
    date_order: str | None
    set: Mapping[str, object] | _Names
    dividends: _Dividends | Sequence[_Dividends] | Mapping[str, _Dividends] | None


class ChainKeywords(QuoteKeywords, total=False):
    chain: bool
    delta: str | None
    strangle: str | None
    exercise: str | None


class BookKeywords(QuoteKeywords, total=False):
    history: Source | Sequence[Source] | Mapping[str, Source] | None
    life_table: Source | LifeTable | None


def is_frame(source: object) -> bool:
    """Whether it is a data frame, or a Series of pandas."""
    return hasattr(type(source), "columns") or hasattr(type(source), "reset_index")


def _listed(given: Any) -> list[Any]:
    """One text, path, frame or `Dividends` as a list of one."""
    if given is None:
        return []
    is_one = isinstance(given, str | os.PathLike | Dividends) or is_frame(given)
    return [given] if is_one else list(given)


def _pairs(option: str, given: Mapping[str, object] | _Names) -> dict[str, str]:
    if isinstance(given, Mapping):
        return {name: str(value) for name, value in given.items()}
    pairs: dict[str, str] = {}
    for text in (x for texts in _listed(given) for x in re.split(r",(?=\s*\w[\w ]*=)", texts)):
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value) or pairs.setdefault(name, value) != value:
            raise ValueError(f"--{option} is {text!r}, but must be NAME=TEXT, once for each name")
    return pairs


def _sources(given: Any) -> list[tuple[str | None, Source]]:
    return (
        list(given.items()) if isinstance(given, Mapping) else [(None, x) for x in _listed(given)]
    )


def _moment(given: object) -> datetime | None:
    if given is None or isinstance(given, datetime):
        return given
    if isinstance(given, date):
        return datetime.combine(given, time())
    return moment_of(str(given))


def _delta_conventions(given: object) -> list[tuple[float, str]]:
    """From `forward`, or from `spot,2Y:forward`."""
    found: list[tuple[float, str]] = []
    for part in [] if given is None else str(given).split(","):
        tenor, _, word = (text.strip() for text in part.rpartition(":"))
        start = nominal_years(tenor) if is_tenor(tenor) else 0.0
        is_in_order = start > found[-1][0] if found else not tenor
        if squeezed(word) not in DELTA_TYPES or not is_in_order:
            raise ValueError(
                f"--delta is {given!r}, but must be one of {', '.join(CONVENTIONS)}; or one and "
                "then others from later tenors on, as in spot,2Y:forward"
            )
        found.append((start, DELTA_TYPES[squeezed(word)]))
    return found


class Valuation(NamedTuple):
    """How the times of a fitted market, which comes from `origin`, were counted."""

    origin: Origin
    today: datetime
    day_count: str


@dataclass(frozen=True)
class ReadOptions:
    """The command's options of the same names. `notify` takes a notice for the user.

    Several files share them, so `used` gathers the entries of `column` and `percent` that met one.
    """

    market: GivenMarkets | None = None
    history: Sequence[tuple[str | None, Source]] = ()  # each with its underlying, if that is given
    dividends: Sequence[tuple[str | None, _Dividends]] = ()  # likewise
    valuation_date: datetime | None = None
    day_count: str = "act/365"
    date_order: str | None = None
    column: Mapping[str, str] = field(default_factory=dict)
    set: Mapping[str, str] = field(default_factory=dict)
    percent: Sequence[str] = ()
    ignore_column: Sequence[str] = ()
    sheet: Sequence[str] = ()
    encoding: str | None = None
    chain: bool = False
    delta: Sequence[tuple[float, str]] = ()  # each convention, with the years from which it holds
    strangle: str | None = None
    exercise: str | None = None
    premiums: Premiums | None = None
    life_table: Source | LifeTable | None = None
    market_valuation: Valuation | None = None
    notify: Callable[[str], None] = warn
    used: builtins.set[str] = field(default_factory=builtins.set)

    @classmethod
    def of(
        cls, given: Mapping[str, Any], known: type, notify: Callable[[str], None] = warn
    ) -> Self:
        """From keywords, which must be among those of the `known` dictionary type."""
        names = known.__annotations__
        if unknown := [name for name in given if name not in names]:
            raise TypeError(
                f"there is no option {unknown[0]!r}: the options are {', '.join(names)}"
            )
        day_count = str(given.get("day_count", "act/365")).lower()
        choose("reading", "day_count", day_count, DAY_COUNTS)
        choose("reading", "date_order", given.get("date_order"), (None, "dmy", "mdy"))
        choose("reading", "strangle", given.get("strangle"), (None, *STRANGLES))
        exercise = str(given["exercise"]).lower() if given.get("exercise") else None
        choose("reading", "exercise", exercise, (None, "european", "american"))
        percent, ignored = _listed(given.get("percent")), _listed(given.get("ignore_column"))
        return cls(
            market=given.get("market"),
            history=_sources(given.get("history")),
            dividends=_sources(given.get("dividends")),
            valuation_date=_moment(given.get("valuation_date")),
            day_count=day_count,
            date_order=given.get("date_order"),
            column=_pairs("column", given.get("column", ())),
            set=_pairs("set", given.get("set", ())),
            percent=[name.strip() for names in percent for name in names.split(",")],
            # A heading may itself hold a comma.
            ignore_column=[name for names in ignored for name in (names, *names.split(","))],
            sheet=_listed(given.get("sheet")),
            encoding=given.get("encoding"),
            chain=bool(given.get("chain")),
            delta=_delta_conventions(given.get("delta")),
            strangle=given.get("strangle"),
            exercise=exercise,
            life_table=given.get("life_table"),
            notify=notify,
        )


def refuse_unused(origin: Origin, options: ReadOptions, others: Sequence[Problem] = ()) -> None:
    """An option that met no column in any file is misspelt, and the numbers may then be wrong."""
    given = [f"--column {name}={heading}" for name, heading in options.column.items()]
    given += [f"--percent {name}" for name in options.percent]
    if unused := [option for option in given if option not in options.used]:
        raise FileError(origin, [*(Problem(f"has no column for {x}") for x in unused), *others])
