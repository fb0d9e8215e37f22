"""The unit of a column, from its heading as in `Vol (%)`, or from a row under the header."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxbarrier.files.currencies import CURRENCIES, DOMESTIC, FOREIGN, SIGNS, currency_of
from jaxbarrier.files.numbers import FRACTION_SUFFIXES, SIZE_SUFFIXES
from jaxbarrier.files.spelling import listed
from jaxbarrier.files.vocabulary import FRACTIONS, MARKED, TIMED, Choices, Kind, choices

_PERCENT = choices(**{"%": "pct, percent"})
_SPANS = choices(days="d, day", weeks="w, week", months="m, month, mths")
_SIZES = {"000": "k", "000s": "k", "thousands": "k", "millions": "m"}
_PLAIN = frozenset(
    listed(
        """in, of, per, p, a, pa, y, yr, yrs, year, years, annual, annualised, annualized, decimal,
        fraction, initial, date, number, level, price, points, pts, unit, units, shares, ccy"""
    )
)
_OF_AN_AMOUNT = frozenset(listed("annum, yearly, period, observation, obs, par, notional"))
_DATE_FORMAT = re.compile(r"(dd|mm|yy)+m?(dd|yy)*")


class Unit(NamedTuple):
    """The `suffix` that a bare number is read with, such as `%`, and what else a heading says."""

    suffix: str = ""
    currency: str = ""
    date_order: str = ""


def _suffixes(kind: Kind | Choices) -> Choices:
    if kind in FRACTIONS:
        return {suffix: suffix for suffix in FRACTION_SUFFIXES} | dict(_PERCENT)
    if kind is Kind.SIZE:
        return {suffix: suffix for suffix in SIZE_SUFFIXES} | _SIZES
    return _PERCENT if kind in MARKED else _SPANS if kind in TIMED else {}


def unit_of(words: Sequence[str], kind: Kind | Choices) -> Unit | None:
    """`None` if the `words` are no unit of that `kind` of column."""
    if kind in TIMED and len(joined := "".join(words)) > 4 and _DATE_FORMAT.fullmatch(joined):
        return Unit(
            date_order={"ddmm": "dmy", "mmdd": "mdy"}.get(joined[:4], "")
            if "mmm" not in joined
            else ""
        )
    unit, suffixes = Unit(), _suffixes(kind)
    for word in words:
        is_money = word in CURRENCIES or word in SIGNS
        if word in suffixes and not unit.suffix:
            unit = unit._replace(suffix=suffixes[word])
        elif (
            (is_money or word.upper() in (*FOREIGN, *DOMESTIC))
            and kind is Kind.SIZE
            and not unit.currency
        ):
            unit = unit._replace(currency=currency_of(word))
        elif kind is Kind.AMOUNT and word in _OF_AN_AMOUNT:
            continue
        elif word not in _PLAIN and not (is_money and kind in (Kind.MONEY, Kind.LEVEL)):
            return None
    return unit
