"""A note's strike and levels as prices, from prices, percentages or shares of its initial level."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from jaxbarrier.files.dated.row import Row, needs_option
from jaxbarrier.files.dated.schedule import Schedule
from jaxbarrier.files.problems import CellError

_SOURCES = {
    "upper": ("call_level", "upper", "out_level"),
    "coupon_level": ("coupon_level",),
    "lower": ("lower", "in_level", "barrier"),
}
# The shares of the initial level between which a term is believed.
_USUAL = {"upper": (0.3, 3), "coupon_level": (0.1, 2), "lower": (0.1, 2), "strike": (0.3, 3)}
_WHOLE = {"percent": 100.0, "shares": 1.0}  # what each unit calls the initial level
_SAY_UNIT = "--set levels=prices|percent|shares"
_ARE_PRICES = "a note's levels with no % sign are prices. If not, pass --set levels=percent|shares"
_FAR = 10.0


def source_of(row: Row, term: str) -> str | None:
    """The one column that gives this level. A 0 stands for none, except as a `coupon_level`."""
    names = [x for x in _SOURCES[term] if row.has(x) and (row.number(x) or x == "coupon_level")]
    if names[1:]:
        raise CellError(names[1], f"stands beside {row.heading(names[0])}: keep one")
    if names == ["barrier"] and "trigger" in row.heading_words("barrier"):
        option = row.column_option("call_level|lower", "barrier")
        raise needs_option("barrier", "could be a note's call level or its knock-in", option)
    return names[0] if names else None


def _bare(row: Row) -> dict[str, list[float]]:
    """By term, the levels that are switched on and have no percent sign."""
    found = {}
    for term in _SOURCES:
        if (name := source_of(row, term)) and not row.is_percent(name):
            found[term] = [level for level in row.numbers(name) if 0 < level < math.inf]
    return {term: levels for term, levels in found.items() if levels}


def _are_usual(levels: Mapping[str, Iterable[float]], whole: float) -> bool:
    return all(
        _USUAL[term][0] <= level / whole <= _USUAL[term][1]
        for term in levels
        for level in levels[term]
    )


def _reference(row: Row, spot: float) -> float:
    """The best guide to the size of a level that is a price."""
    if row.has("initial"):
        return row.number("initial")
    return (
        row.number("strike") if row.number("strike") > 0 and not row.is_percent("strike") else spot
    )


def possible_units(row: Row, spot: float) -> list[str] | None:
    """Those in which the row's bare levels make sense. `None` if it makes no difference."""
    if row.number("initial") <= 0:
        raise CellError("initial", "must be positive")
    bare, price = _bare(row), _reference(row, spot)
    if row.word("levels") or not bare or not price > 0:
        return None
    wholes = {"prices": price} | _WHOLE
    units = [unit for unit, whole in wholes.items() if _are_usual(bare, whole)]
    if units[1:] and len({wholes[unit] for unit in units}) == 1:
        return None
    is_at_the_money = any(price in levels for levels in bare.values())
    return ["prices"] if is_at_the_money else units


def _unit(row: Row, possible: list[str] | None, shown: set[str]) -> str:
    """That of bare levels. The file's rows that leave no doubt have `shown` theirs."""
    if possible is None:
        return row.word("levels") or "prices"
    names = [name for term in _bare(row) if (name := source_of(row, term))]
    if possible == ["prices"] or (len(shown) == 1 and shown <= set(possible)):
        (unit,) = possible if len(possible) == 1 else shown
        if unit != "prices":
            meant = "percentages" if unit == "percent" else unit
            row.tell(f"by their size, a note's levels are read as {meant} of its initial level")
        return unit
    if "prices" in possible and not shown - {"prices"} and all(row.heading(x) == x for x in names):
        row.tell(_ARE_PRICES)
        return "prices"
    cause = "could be a price, or relative to the initial level"
    if not possible:
        cause = "or another of the row's levels is far from the initial level, in any unit"
    raise needs_option(names[0], cause, _SAY_UNIT)


class Levels(NamedTuple):
    """Turns the levels of a `row` into prices. Its bare numbers are in that `unit`."""

    row: Row
    unit: str
    spot: float
    schedule: Schedule

    @classmethod
    def of(
        cls, row: Row, spot: float, schedule: Schedule, possible: list[str] | None, shown: set[str]
    ) -> "Levels":
        return cls(row, _unit(row, possible, shown), spot, schedule)

    def _is_relative(self, name: str | None) -> bool:
        return name is not None and (self.unit != "prices" or self.row.is_percent(name))

    def initial(self) -> float:
        """The row's own, or the spot for a note that is struck today."""
        row, start = self.row, self.schedule.start
        if row.has("initial"):
            return row.number("initial")
        if row.has("strike") and self._strike_unit() == "prices":
            cause = "is empty, but the levels are relative to it. If it is the strike"
            raise needs_option("initial", cause, row.column_option("initial", "strike"))
        is_new = start is not None and start.years == 0
        if self.schedule.is_assumed:
            has_past = row.word("touched") not in ("", "no") or row.number("owed") > 0
            is_dated = self.schedule.last.day and row.text("expiry") not in row.cells.times.tenors
            is_relative = any(self._is_relative(source_of(row, term)) for term in _SOURCES)
            is_new = is_relative and not (has_past or is_dated)
        if not is_new:
            cause = "is empty, but a note needs it, or a strike and levels that are prices"
            if row.heading("spot").lower() == "s0":
                raise needs_option("initial", cause, row.column_option("initial", "spot"))
            if row.text("start"):
                raise needs_option("initial", cause, "--set initial=VALUE")
            raise needs_option("initial", f"{cause}. If it is struck today", "--set start=0")
        row.tell("there is no initial level, so a note is taken to be struck at the spot")
        return self.spot

    def _prices(self, name: str, levels: Iterable[float], unit: str) -> tuple[float, ...]:
        if unit == "prices" and not self.row.is_percent(name):
            return tuple(levels)
        scale = self.initial() / (1.0 if self.row.is_percent(name) else _WHOLE[unit])
        # Rounded, or 115% of 100 would just miss a price of 115.
        return tuple(float(f"{level * scale:.15g}") for level in levels)

    def prices(self, name: str, *counts: int) -> tuple[float, ...]:
        """That column's one level, or its list, which must have one of these `counts`."""
        return self._prices(name, self.row.by_date(name, *counts), self.unit)

    def _strike_unit(self) -> str:
        """A strike may be a price although the other levels are not."""
        row, strike = self.row, self.row.number("strike")
        if row.is_percent("strike"):
            return "shares"
        if self.unit == "prices" or strike == row.number("initial"):
            return "prices"
        if not _are_usual({"strike": [strike]}, _WHOLE[self.unit]):
            return "prices"
        price = row.number("initial") if row.has("initial") else self.spot
        if strike != _WHOLE[self.unit] != price and _are_usual({"strike": [strike]}, price):
            if row.word("levels") and row.has("initial"):
                return self.unit
            cause = "could be a price, or relative like the other levels: write it with a % sign"
            raise CellError("strike", f"{cause}, or give the column initial and {_SAY_UNIT}")
        return self.unit

    def strike(self) -> float:
        row = self.row
        if not row.has("strike"):
            return self.initial()
        (strike,) = self._prices("strike", [row.number("strike")], unit := self._strike_unit())
        if unit != "prices" or row.word("levels") or strike <= 0:
            return strike
        is_moved = abs(self.spot / strike - 1) > 1 / 3
        if row.has("initial") and strike != (initial := row.number("initial")):
            if strike in _WHOLE.values() or not _are_usual({"strike": [strike]}, initial):
                cause = "could be a price, or relative to the initial level"
                raise needs_option("strike", cause, _SAY_UNIT)
        elif not row.has("initial") and (strike > self.spot * _FAR or self.spot > strike * _FAR):
            raise needs_option("strike", "is far from the spot, so its unit is unsure", _SAY_UNIT)
        elif strike in _WHOLE.values() and not row.has("initial") and is_moved:
            row.tell(_ARE_PRICES)
        return strike

    def step_down(self, call_name: str) -> float:
        """A bare one is in the unit of the call level, if that is bare too."""
        row, step = self.row, self.row.number("step_down")
        if not step or math.isnan(step):
            return 0.0
        if step < 0:
            raise CellError("step_down", "is negative: give the fall, or list levels that rise")
        if row.is_percent(call_name) and not row.is_percent("step_down"):
            cause = "has no % sign, although the call level has. If it is in percent"
            raise needs_option("step_down", cause, "--percent step_down")
        if not self._is_relative("step_down"):
            row.tell("a step_down with no % sign is a price. If not, pass --percent step_down")
        return self._prices("step_down", [step], self.unit)[0]

    def check_signs(self) -> None:
        """A level with a percent sign may be a share that was marked as percent by mistake."""
        for term in _USUAL:
            name = "strike" if term == "strike" else source_of(self.row, term)
            if name and self.row.is_percent(name) and 0 < self.row.number(name) < 0.03:
                raise CellError(name, "is under 3% of the initial level: write 70% or 0.7 for 70%")
