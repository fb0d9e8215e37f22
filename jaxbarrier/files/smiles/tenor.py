"""The rows of one pair and one expiry, and the quotes that they give."""

from typing import NamedTuple

import numpy as np

from jaxbarrier.files.cells import Cells
from jaxbarrier.files.smiles.layout import DELTAS
from jaxbarrier.files.smiles.lives import Life

_ROUNDING = 1e-12


class Found(NamedTuple):
    """A number, and the row that gives it."""

    value: float
    row: int


class Tenor(NamedTuple):
    """A long table has several `rows` for one. Its faults are reported to the `cells`."""

    cells: Cells
    rows: np.ndarray
    life: Life

    def _first(self, name: str) -> int | None:
        """The first row with that cell, with which the others must agree."""
        rows = self.rows[self.cells.has(name)[self.rows]].tolist()
        for row in rows[1:]:
            if self.cells.values[name][row] != self.cells.values[name][rows[0]]:
                first = self.cells.lines[rows[0]]
                cause = (
                    f"differs from that of line {first}, which is also for {self.life.label}: "
                    "keep one, or tell them apart by a column pair, source or date"
                )
                if not self.cells.bad[row]:
                    self.cells.report(row, name, cause)
        return rows[0] if rows else None

    def number(self, name: str) -> Found | None:
        row = self._first(name)
        return None if row is None else Found(float(self.cells.values[name][row]), row)

    def word(self, name: str) -> str:
        row = self._first(name)
        return "" if row is None else self.cells.values[name][row]

    def mid(self, name: str) -> Found | None:
        mid, bid, ask = (self.number(name + side) for side in ("", "_bid", "_ask"))
        if mid or not (lone := bid or ask):
            return mid
        if not (bid and ask):
            self.cells.report(lone.row, name + ("_ask" if ask else "_bid"), "has no other side")
            return lone
        # A risk reversal's two sides may be given by size, whatever their sign.
        if bid.value > ask.value + _ROUNDING and not name.startswith("rr"):
            self.cells.report(bid.row, f"{name}_bid", "is above the ask")
        return Found((bid.value + ask.value) / 2, bid.row)


class Points(NamedTuple):
    """A tenor's `quotes` by point, and whether some of them `are_derived` from calls and puts."""

    quotes: dict[str, Found]
    are_derived: bool


def _both(tenor: Tenor, first: str, second: str) -> tuple[Found, Found] | None:
    one, other = tenor.mid(first), tenor.mid(second)
    if one and other:
        return one, other
    if lone := one or other:
        given, lacking = (first, second) if one else (second, first)
        if not tenor.cells.bad[tenor.rows].any():
            cause = f"{tenor.life.label} has {given} but no {lacking}: give both, or neither"
            tenor.cells.report(lone.row, None, cause)
    return None


def _check_wings(tenor: Tenor, delta: int, atm: float, reversal: Found, butterfly: Found) -> None:
    lowest = atm + butterfly.value - abs(reversal.value) / 2
    if butterfly.value > 0.9 * atm:
        cause = (
            f"is {butterfly.value:.2%} beside {atm:.2%} at the money. A butterfly is the "
            "strangle's volatility less that one, in the same unit"
        )
        tenor.cells.report(butterfly.row, f"bf{delta}", cause)
    elif lowest <= 0:
        cause = (
            f"is {reversal.value:.2%} beside {atm:.2%} at the money and a butterfly of "
            f"{butterfly.value:.2%}, which leaves one wing no volatility: check their units"
        )
        tenor.cells.report(reversal.row, f"rr{delta}", cause)


def points_of(tenor: Tenor) -> Points:
    """Empty if it has no quote."""
    atm, quotes, derived = tenor.mid("atm"), {}, set()
    for delta in DELTAS:
        pair = _both(tenor, f"rr{delta}", f"bf{delta}")
        if pair:
            derived.add(False)
        elif wings := _both(tenor, f"call{delta}", f"put{delta}"):
            (call, row), (put, _) = wings
            pair = Found(call - put, row), Found((call + put) / 2 - (atm.value if atm else 0), row)
            derived.add(True)
        if pair:
            quotes[f"rr{delta}"], quotes[f"bf{delta}"] = pair
        if pair and atm and atm.value > 0:
            _check_wings(tenor, delta, atm.value, *pair)
    first, label = int(tenor.rows[0]), tenor.life.label
    if len(derived) > 1:
        cause = "has a risk reversal at one delta, and a call and a put at the other: give one kind"
        tenor.cells.report(first, None, f"{label} {cause}")
    if atm is None and quotes and not tenor.cells.bad[tenor.rows].any():
        tenor.cells.report(first, None, f"{label} has no atm, which its other quotes need")
    if atm and atm.value <= 0:
        tenor.cells.report(atm.row, "atm", "must be positive")
    return Points({"atm": atm, **quotes} if atm else {}, are_derived=True in derived)
