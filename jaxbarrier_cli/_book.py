"""Turns the rows of a book file into positions."""

import math
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import jaxbarrier as jb
from greeks import Position
from jaxbarrier._checks import InputError
from jaxbarrier_cli._numbers import NumberReader
from jaxbarrier_cli._problems import CellError, FileError, Problem
from jaxbarrier_cli._table import Row, read_rows

_PAYOFFS: dict[str, Callable[[float], jb.Payoff]] = {
    "call": jb.Call,
    "put": jb.Put,
    "digital_call": lambda strike: jb.Digital(above=strike),
    "digital_put": lambda strike: jb.Digital(below=strike),
    "asset_call": lambda strike: jb.Digital(above=strike, power=1),
    "asset_put": lambda strike: jb.Digital(below=strike, power=1),
}
_WORDS: dict[str, Collection[str]] = {
    "contract": ("european", "barrier", "no_touch", "one_touch"),
    "payoff": _PAYOFFS,
    "knock": ("out", "in"),
    "rebate_at": ("hit", "expiry"),
    "touched": ("lower", "upper"),
}
_REBATES = ("rebate_lower", "rebate_upper", "rebate_untouched")
_MARKET = ("spot", "vol", "rate", "dividend")
_NUMBERS = ("strike", "expiry", "lower", "upper", *_REBATES, "quantity", *_MARKET)
_COLUMNS = ("id", *_WORDS, *_NUMBERS)
_REQUIRED = ("contract", "expiry", "spot", "vol")

# The columns that a contract has no use for. Filled in, they suggest that another was meant.
_UNUSED = {
    "european": ("lower", "upper", "knock", "touched", *_REBATES),
    "barrier": (),
    "no_touch": ("payoff", "strike", "knock", *_REBATES),
    "one_touch": ("payoff", "strike", "knock", *_REBATES),
}
_IMPLIED_KNOCK = {"no_touch": "out", "one_touch": "in"}
# A bare number beyond these is more likely a percentage than meant as it stands.
_LARGEST_FRACTION = {"vol": 5.0, "rate": 1.0, "dividend": 1.0}
_LONGEST_LIFE = 200.0


class Trade(NamedTuple):
    id: str
    line: int
    position: Position


def _word(column: str, text: str) -> str:
    squeezed = re.sub(r"[\s_-]", "", text.lower())
    for word in _WORDS[column]:
        if squeezed == word.replace("_", ""):
            return word
    raise ValueError(f"{text!r} is not one of {', '.join(_WORDS[column])}")


def _number(column: str, text: str, read: NumberReader) -> float:
    value, percent = read(text), "%" in text
    if math.isinf(value) and column != "upper":
        raise ValueError(f"{text!r} is not a finite number")
    if percent and column not in _LARGEST_FRACTION:
        raise ValueError(f"{text!r} is a percentage, but this column takes a plain number")
    if not percent and abs(value) >= _LARGEST_FRACTION.get(column, math.nan):
        raise ValueError(
            f"{text!r} would be {value * 100:g}%: write {value:g}% or {value / 100:g}, "
            f"or {value * 100:g}% if that is meant"
        )
    if column == "expiry" and value > _LONGEST_LIFE:
        raise ValueError(f"{text!r} looks like a date or a count of days: give the years to expiry")
    return value


def _check_usage(values: dict[str, Any]) -> None:
    kind = values["contract"]
    for column in _UNUSED[kind]:
        if values.get(column) and values[column] != _IMPLIED_KNOCK.get(kind):
            advice = "use the contract barrier" if kind == "european" else "size it by quantity"
            raise CellError(column, f"does not apply to a {kind}: leave it empty, or {advice}")
    for column in ("payoff", "strike") if kind in ("european", "barrier") else ():
        if column not in values:
            raise CellError(column, f"is empty, but a {kind} needs it")
    for side in ("lower", "upper"):
        if values.get(f"rebate_{side}") and values.get(side, 0) in (0, math.inf):
            cause = (
                f"could never be paid, since there is no {side} barrier: give one, or clear this"
            )
            raise CellError(f"rebate_{side}", cause)


def _contract(values: dict[str, Any]) -> jb.Contract:
    kind, expiry, at = values["contract"], values["expiry"], values.get("rebate_at", "hit")
    barriers: dict[str, Any] = {name: values.get(name) for name in ("lower", "upper", "touched")}
    if kind == "no_touch":
        return jb.NoTouch(expiry, **barriers)
    if kind == "one_touch":
        return jb.OneTouch(expiry, **barriers, at=at)
    payoff = _PAYOFFS[values["payoff"]](values["strike"])
    if kind == "european":
        return jb.European(payoff, expiry)
    amounts = {name.removeprefix("rebate_"): values[name] for name in _REBATES if values.get(name)}
    rebate = jb.Rebate(**amounts, at=at) if amounts else None
    return jb.Barrier(payoff, expiry, **barriers, knock=values.get("knock", "out"), rebate=rebate)


def _position(values: dict[str, Any]) -> Position:
    _check_usage(values)
    try:
        market = jb.Market(**{name: values[name] for name in _MARKET if name in values})
        return Position(_contract(values), market, values.get("quantity", 1.0))
    except InputError as error:
        column = error.field if error.field in _COLUMNS else "strike"  # a digital's bound
        raise CellError(column, f"{column} {error.problem}") from None


def _trade(row: Row, read: NumberReader) -> Trade | list[Problem]:
    if row.flaw:
        return [Problem(row.flaw, row.line)]
    values: dict[str, Any] = {}
    missing = (column for column in _REQUIRED if column not in row.cells)
    problems = [Problem("is empty, but every row needs it", row.line, name) for name in missing]
    for column, text in row.cells.items():
        try:
            if column in _WORDS:
                values[column] = _word(column, text)
            elif column in _NUMBERS:
                values[column] = _number(column, text, read)
        except ValueError as error:
            problems.append(Problem(str(error), row.line, column))
    try:
        return problems or Trade(
            row.cells.get("id", f"line {row.line}"), row.line, _position(values)
        )
    except CellError as error:
        return [Problem(error.cause, row.line, error.column)]


def read_book(
    path: Path, ignored: Collection[str] = (), encoding: str | None = None
) -> list[Trade]:
    """The trades in a book file, in order. A `FileError` lists all of its bad rows."""
    delimiter, rows = read_rows(path, _COLUMNS, _REQUIRED, ignored, encoding)
    if not rows:
        raise FileError(path, [Problem("has a header but no trades")])
    read = NumberReader(
        (row.cells[name] for row in rows for name in _NUMBERS if name in row.cells), delimiter
    )
    outcomes = [_trade(row, read) for row in rows]
    if problems := [problem for found in outcomes if isinstance(found, list) for problem in found]:
        raise FileError(path, problems)
    return [found for found in outcomes if isinstance(found, Trade)]
