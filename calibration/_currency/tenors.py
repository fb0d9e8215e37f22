"""Gathers quotes by delta into a table with a row for each expiry."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from calibration._currency.forwards import Expiry
from calibration._quotes import refuse_cash_dividends
from jaxbarrier import Market
from jaxbarrier._internal import (
    POINTS,
    SAME_DATE,
    Program,
    Quote,
    SmileQuote,
    deltas,
    shape_of,
    with_fields,
)

ATM, REVERSALS, BUTTERFLIES = 0, slice(1, None, 2), slice(2, None, 2)
"""Places among the `POINTS`. The last two have an entry for 25 delta, and one for 10."""
ABSENT = -1
_SHARED = ("convention", "strangle", "at_the_money", "weight")

_expiries = Program(Expiry.of)


class Tenors(NamedTuple):
    """By expiry. `quotes`, and their `rows` among all of a fit's, have a column for each point.

    One that is not quoted is 0, in the row `ABSENT`. A call's forward delta of 1 is a `unit` of
    delta in the expiry's convention.
    """

    quotes: np.ndarray
    rows: np.ndarray
    expiry: np.ndarray
    weight: np.ndarray
    life: np.ndarray
    forward: np.ndarray
    discount: np.ndarray
    unit: np.ndarray
    is_adjusted: np.ndarray
    is_at_forward: np.ndarray
    is_market_strangle: np.ndarray

    @property
    def has_wings(self) -> np.ndarray:
        """By expiry and delta."""
        return self.rows[:, BUTTERFLIES] != ABSENT

    @property
    def has_legs(self) -> np.ndarray:
        """Whether there is a brokers' strangle, likewise."""
        return self.has_wings & self.is_market_strangle[:, None]


class _Entry(NamedTuple):
    """One number of a `SmileQuote`, with the `shared` terms of its expiry."""

    expiry: float
    point: str
    value: float
    row: int
    shared: dict[str, str | float]


def size_of(quote: Quote | SmileQuote) -> int:
    """The count of its quotes."""
    per_element = len(quote._points) if isinstance(quote, SmileQuote) else 1
    return per_element * int(np.prod(shape_of(quote)))


def _entries(quote: SmileQuote, first_row: int) -> list[_Entry]:
    numbers = np.broadcast_arrays(quote.expiry, quote.weight, *quote._points.values())
    entries: list[_Entry] = []
    for expiry, weight, *values in zip(*(x.ravel().tolist() for x in numbers), strict=True):
        shared = {name: getattr(quote, name) for name in _SHARED} | {"weight": weight}
        for point, value in zip(quote._points, values, strict=True):
            entries.append(_Entry(expiry, point, value, first_row + len(entries), shared))
    return entries


def _check(entries: Sequence[_Entry], now: float) -> None:
    """Those of one expiry."""
    first, points = entries[0], [entry.point for entry in entries]
    subject = f"SmileQuote: the expiry {first.expiry:.6g}"
    if first.expiry <= now + SAME_DATE:
        raise ValueError(f"{subject} is not after market.time, so it has no deltas: leave it out")
    if repeated := [point for point in POINTS if points.count(point) > 1]:
        raise ValueError(f"{subject} has {repeated[0]} twice: keep one")
    if "atm" not in points:
        raise ValueError(f"{subject} has no atm, but its {points[0]} needs one")
    for pair in zip(POINTS[REVERSALS], POINTS[BUTTERFLIES], strict=True):
        if (pair[0] in points) != (pair[1] in points):
            raise ValueError(f"{subject} has only one of {' and '.join(pair)}: give both or none")
    for name in _SHARED:
        if len(found := list(dict.fromkeys(entry.shared[name] for entry in entries))) > 1:
            raise ValueError(f"{subject} has the {name} {found[0]!r} and {found[1]!r}: give one")


def _by_expiry(entries: list[_Entry]) -> list[list[_Entry]]:
    groups: list[list[_Entry]] = []
    for entry in sorted(entries, key=lambda entry: entry.expiry):
        if not groups or entry.expiry > groups[-1][0].expiry + SAME_DATE:
            groups.append([])
        groups[-1].append(entry)
    return groups


def tenors_of(quotes: Sequence[Quote | SmileQuote], market: Market) -> Tenors:
    """Of the `SmileQuote`s among them, in a concrete market."""
    refuse_cash_dividends("a SmileQuote", market)
    starts = np.cumsum([0, *map(size_of, quotes)]).tolist()
    own = (
        (x, start) for x, start in zip(quotes, starts, strict=False) if isinstance(x, SmileQuote)
    )
    groups = _by_expiry([entry for quote, start in own for entry in _entries(quote, start)])
    if not groups:
        raise ValueError("each SmileQuote is empty: give at least one expiry")
    shape = len(groups), len(POINTS)
    values, rows = np.zeros(shape), np.full(shape, ABSENT)
    for tenor, entries in enumerate(groups):
        _check(entries, float(market.time))
        for entry in entries:
            place = tenor, POINTS.index(entry.point)
            values[place], rows[place] = entry.value, entry.row
    expiry = np.array([entries[0].expiry for entries in groups])
    shared = {name: np.array([x[0].shared[name] for x in groups]) for name in _SHARED}
    ahead = jax.device_get(_expiries(expiry, with_fields(market, {"vol": np.ones(())})))
    is_spot = np.char.startswith(shared["convention"], "spot")
    return Tenors(
        quotes=values,
        rows=rows,
        expiry=expiry,
        weight=shared["weight"],
        life=ahead.life,
        forward=ahead.forward,
        discount=ahead.discount,
        unit=np.where(is_spot, ahead.foreign_discount, 1.0),
        is_adjusted=np.array(list(map(deltas.is_adjusted, shared["convention"]))),
        is_at_forward=shared["at_the_money"] == "forward",
        is_market_strangle=shared["strangle"] == "market",
    )
