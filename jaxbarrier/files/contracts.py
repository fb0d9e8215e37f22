"""Turns the cells of rows that are alike into one contract."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxbarrier._checks import InputError, Rule, enforce
from jaxbarrier.contracts.american import American
from jaxbarrier.contracts.autocallable import Autocallable
from jaxbarrier.contracts.barrier import Barrier, NoTouch, OneTouch, Rebate
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.corridor import CorridorOption
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.exchange import Exchange
from jaxbarrier.contracts.kodi import KODI
from jaxbarrier.contracts.lookbacks import FixedLookback, FloatingLookback, HighLow
from jaxbarrier.contracts.notes import CouponNote, StructuredFloor
from jaxbarrier.contracts.payoffs import Call, Cash, Digital, Payoff, Put
from jaxbarrier.contracts.schedule import Fixings, ScheduledBarrier, Windows
from jaxbarrier.files.alike import Values
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.dated.columns import MARKS
from jaxbarrier.files.phrases import LOOKBACKS, says_autocallable
from jaxbarrier.files.problems import CellError
from jaxbarrier.files.vocabulary import Kind, Schema, choices

_PAYOFFS: dict[str, Callable[[Any], Payoff]] = {
    "call": Call,
    "put": Put,
    "digital_call": lambda strike: Digital(above=strike),
    "digital_put": lambda strike: Digital(below=strike),
    "asset_call": lambda strike: Digital(above=strike, power=1),
    "asset_put": lambda strike: Digital(below=strike, power=1),
}
_REBATES = ("rebate_lower", "rebate_upper", "rebate_untouched")
_LEVELS = ("lower", "upper")
OF_NOTE = "note "
"""It begins the names of the columns that `dated/notes.py` fills with a note's arguments."""


def _some(values: Values, *names: str) -> Values:
    return {name: values[name] for name in names if name in values}


def _payoff(values: Values) -> Any:
    return _PAYOFFS[values["payoff"]](values["strike"])


def _barrier_terms(values: Values) -> Values:
    amounts = {
        n.removeprefix("rebate_"): x for n, x in _some(values, *_REBATES).items() if np.any(x)
    }
    for side, off in ("lower", 0), ("upper", np.inf):
        if side in amounts and np.any(values.get(side, off) == off):
            cause = (
                f"could never be paid, since there is no {side} barrier: give one, or clear this"
            )
            raise InputError("Rebate", side, cause)
    rebate = Rebate(**amounts, at=values.get("rebate_at", "hit")) if amounts else None
    return {"rebate": rebate, **_some(values, "knock", "touched")}


def _plain(values: Values) -> Contract:
    kind = American if "exercise" in values else European
    return kind(_payoff(values), values["expiry"])


def _barrier(values: Values) -> Contract:
    terms = _some(values, *_LEVELS) | _barrier_terms(values)
    if "exercise" not in values:
        return Barrier(_payoff(values), values["expiry"], **terms)
    if not _some(values, *_LEVELS):
        raise CellError("lower", "and upper are both empty: give at least one level")
    return American(_payoff(values), values["expiry"], **terms)


def _scheduled(values: Values) -> Contract:
    levels = {side: np.asarray(level)[..., None] for side, level in _some(values, *_LEVELS).items()}
    levels |= {side: values[f"{side}_by_date"] for side in _LEVELS if f"{side}_by_date" in values}
    parts: Values = {}
    if "window_starts" in values or "window_ends" in values:
        _require(values, "a window", "window_starts", "window_ends")
        parts["windows"] = Windows(values["window_starts"], values["window_ends"], **levels)
        counts = [values[name].shape[-1] for name in ("window_starts", "window_ends")]
        if counts[0] != counts[1]:
            raise CellError(
                "window_ends", f"has {counts[1]} entries, but there are {counts[0]} starts"
            )
    if "fixings" in values or not parts:
        _require(values, "a scheduled_barrier with no windows", "fixings")
        parts["fixings"] = Fixings(values["fixings"], **levels)
    return ScheduledBarrier(_payoff(values), values["expiry"], **parts, **_barrier_terms(values))


def _kodi(values: Values) -> Contract:
    terms = _some(values, *_LEVELS, "floor")
    return KODI(values["dates"], **terms, rebate=values["rebate_upper"])


def _note(kind: Any, values: Values) -> Contract:
    terms = {"lower": 0, "upper": np.inf} | _some(values, *_LEVELS, "coupon", "floor")
    terms["earned"] = values.get("earned", 0)
    if not _some(values, *_LEVELS):
        raise CellError("lower", "and upper are both empty: give at least one level")
    return kind(values["dates"], **terms, lost=values.get("lost") == "yes")


def _autocallable(values: Values) -> Contract:
    terms = {x.removeprefix(OF_NOTE): values[x] for x in values if x.startswith(OF_NOTE)}
    if not terms:
        raise CellError("contract", "is an autocallable, which only a book can hold")
    terms.setdefault("watched", terms.pop("watch", "expiry"))
    terms["memory"] = "memory" in terms
    return Autocallable(values["dates"], **terms, **_some(values, "touched", "owed"))


def _watched(values: Values, *names: str) -> Values:
    """A lookback's `fixings` or `window`, and its terms of those `names`."""
    terms, sides = _some(values, "fixings", *names), ("window_starts", "window_ends")
    if _some(values, *sides):
        _require(values, "a window", *sides)
        if long := [name for name in sides if values[name].shape[-1] > 1]:
            raise CellError(long[0], "is a list, but a lookback has one window")
        terms["window"] = tuple(values[name][..., 0] for name in sides)
    return terms


def _floating(values: Values) -> Contract:
    if values["payoff"] not in ("call", "put"):
        raise CellError("payoff", "must be call or put for a floating_lookback")
    return FloatingLookback(
        values["payoff"], values["expiry"], **_watched(values, "fraction", "extreme")
    )


class _Form(NamedTuple):
    """The columns that a contract `needs` and those that it `may` have. Others must be empty."""

    needs: str
    may: str
    build: Callable[[Values], Contract]


_BARRIER = f"lower upper knock touched {' '.join(_REBATES)}"
_WATCHING = "fixings window_starts window_ends"
_FORMS = {
    "european": _Form("payoff strike expiry", "", _plain),
    "barrier": _Form("payoff strike expiry", _BARRIER, _barrier),
    "no_touch": _Form(
        "expiry",
        "lower upper touched",
        lambda v: NoTouch(v["expiry"], **_some(v, *_LEVELS, "touched")),
    ),
    "one_touch": _Form(
        "expiry",
        "lower upper touched",
        lambda v: OneTouch(
            v["expiry"], **_some(v, *_LEVELS, "touched"), at=v.get("rebate_at", "hit")
        ),
    ),
    "scheduled_barrier": _Form("payoff strike expiry", f"{_BARRIER} {_WATCHING}", _scheduled),
    "kodi": _Form("dates lower upper rebate_upper floor", "", _kodi),
    "coupon_note": _Form(
        "dates", "lower upper coupon floor earned lost", lambda v: _note(CouponNote, v)
    ),
    "structured_floor": _Form(
        "dates floor", "lower upper earned lost", lambda v: _note(StructuredFloor, v)
    ),
    "autocallable": _Form("dates", "touched", _autocallable),
    "corridor_option": _Form(
        "payoff strike expiry",
        "lower upper accrued",
        lambda v: CorridorOption(_payoff(v), v["expiry"], **_some(v, *_LEVELS, "accrued")),
    ),
    "fixed_lookback": _Form(
        "payoff strike expiry",
        f"extreme {_WATCHING}",
        lambda v: FixedLookback(_payoff(v), v["expiry"], **_watched(v, "extreme")),
    ),
    "floating_lookback": _Form("payoff expiry", f"fraction extreme {_WATCHING}", _floating),
    "high_low": _Form(
        "expiry",
        f"high low {_WATCHING}",
        lambda v: HighLow(v["expiry"], **_watched(v, "high", "low")),
    ),
    "exchange": _Form("expiry", "", lambda v: Exchange(v["expiry"])),
}
_IMPLIED = {("no_touch", "knock"): "out", ("one_touch", "knock"): "in"}

_TERMS: Schema = {
    **dict.fromkeys(("contract", "payoff", "knock"), Kind.WORDS),
    "expiry": Kind.TIME,
    "rebate_at": choices(
        hit="at hit, touch, at touch, immediate",
        expiry="at expiry, maturity, at maturity, deferred",
    ),
    "touched": choices(lower="down", upper="up", yes="y, true, 1", no="n, false, 0"),
    "lost": choices(yes="y, true, 1", no="n, false, 0"),
    "fraction": Kind.SHARE,
    **dict.fromkeys(("strike", *_LEVELS, *_REBATES, "floor", "extreme", "high", "low"), Kind.LEVEL),
    **dict.fromkeys(("days", "coupon", "earned", "accrued"), Kind.NUMBER),
    **dict.fromkeys(("fixings", "window_starts", "window_ends", "dates"), Kind.TIMES),
}
TRADE: Schema = {
    "id": Kind.LABEL,
    **_TERMS,
    **dict.fromkeys(("side", "direction", "exercise"), Kind.WORDS),
    **dict.fromkeys(("barrier", "barrier_2", "out_level", "in_level", "rebate"), Kind.LEVEL),
    "initial": Kind.MONEY,
    **dict.fromkeys(("as_of", "delivery"), Kind.TIME),
    "monitoring": choices(continuous="american, cont", discrete="daily, weekly, monthly, european"),
    "status": choices(
        live="active, alive, open, booked, confirmed, new, amended, filled, done, executed"
    ),
}
"""The columns of a contract's own arguments, and those in which a desk says the same."""


def require_terms(cells: Cells, *others: str) -> None:
    """Refuse a table that says no expiry or no kind of contract, or lacks one of the `others`."""
    columns, schema = cells.table.columns, cells.table.layout.schema
    has_words = any(schema[column.name] is Kind.WORDS for column in columns.values())
    is_of_notes = not columns.keys().isdisjoint(MARKS)
    needed = ["contract"] * (not (has_words or is_of_notes) and "implied_vol" not in columns)
    timed = {"days", "dates", "final_date", "age"}
    if is_of_notes or (
        "contract" in columns and any(map(says_autocallable, columns["contract"].sample()))
    ):
        timed.add("fixings")
    needed += ["expiry"] * timed.isdisjoint([*columns, *cells.table.guessed])
    cells.require(*needed, *others)


def _require(values: Values, owner: str, *columns: str) -> None:
    for column in columns:
        if column not in values:
            raise CellError(column, f"is empty, but {owner} needs it")


def rebate_cuts(cells: Cells) -> list[np.ndarray]:
    """Flags that must be alike within a batch."""
    return [cells.values[name] == 0 for name in _REBATES if name in cells.values]


def _misplaced(kind: str, column: str) -> str:
    cause = f"does not apply to a {kind}: leave it empty"
    others = [name for name, form in _FORMS.items() if column in f"{form.needs} {form.may}".split()]
    if column in _WATCHING.split():
        others = [name for name in others if name not in LOOKBACKS]
    if 0 < len(others) <= 2:
        return f"{cause}, or make the contract a {' or '.join(others)}"
    return cause


def contract_from(values: Values) -> Contract:
    _require(values, "every row", "contract")
    kind, form = values["contract"], _FORMS[values["contract"]]
    _require(values, "an american" if "exercise" in values else f"a {kind}", *form.needs.split())
    if "dates" in form.needs and "expiry" in values:
        last, expiry = values["dates"][..., -1], values["expiry"]
        enforce(
            kind,
            [Rule("expiry", expiry, abs(expiry - last) < 1e-9, "must be the last of dates", last)],
        )
    allowed = {"contract", "rebate_at", "expiry", *form.needs.split(), *form.may.split()}
    for column in _TERMS:
        if column in values and column not in allowed:
            if isinstance(values[column], str):
                if values[column] not in (_IMPLIED.get((kind, column)), "no"):
                    raise CellError(column, _misplaced(kind, column))
            elif np.any(values[column]):
                raise InputError(kind, column, _misplaced(kind, column))
    if "expired" in values:
        return European(Cash(0 * values["expired"]), 0)
    return form.build(values)
