"""Decides whether the bare numbers of a table of smiles are in percent, and says so."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from jaxbarrier.files.currencies import pair_of
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import FileError, Problem
from jaxbarrier.files.reading import FROM_OPTION
from jaxbarrier.files.smiles.layout import QUOTE_COLUMNS, RATES
from jaxbarrier.files.spelling import listed, squeezed
from jaxbarrier.files.table import Table
from jaxbarrier.files.units import Unit
from jaxbarrier.files.values import ValueReader
from jaxbarrier.markets.percent import SUSPECT_RATE

# Between these, the usual volatility may be a pegged currency's percent or a wild one's fraction.
_SURE_FRACTION, _SURE_PERCENT = 0.5, 2.0
# Beside volatilities in percent, the same for the largest rate.
_SURE_RATE_FRACTION, _SURE_RATE_PERCENT = 0.12, 0.5
_LOWEST_RATE = -0.02
_LARGEST_WING = 1.3  # times the volatility at the money
_ALL_VOLS = listed("vol, vols, atm, value, quote, mid, implied vol")
_COINS = ("BTC", "ETH")

_LEVELS = [name for name in QUOTE_COLUMNS if name.startswith(("atm", "call", "put"))]
_WINGS = [name for name in QUOTE_COLUMNS if name not in _LEVELS]


class _Scales:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table = table
        self._read = ValueReader(table, options).numbers

    def numbers(self, names: Iterable[str], *, bare: bool) -> np.ndarray:
        """Those that have no unit, or those that have one. A bad cell is reported later."""
        found = []
        for column in filter(None, map(self._table.columns.get, names)):
            for text in column.texts:
                with suppress(ValueError):
                    reading = self._read(text, column.unit.suffix)
                    found += [reading.value] * (bare != bool(reading.suffix))
        return np.array(found)

    def mark(self, names: Iterable[str]) -> None:
        """As in percent, unless they have a unit of their own."""
        for name in names:
            if (column := self._table.columns.get(name)) and not column.unit.suffix:
                self._table.columns[name] = column._replace(unit=Unit("%"), is_unit_sure=True)

    def refusal(self, name: str, value: float, option: str) -> FileError:
        cause = (
            f"has {value:g}, which could be {value:g}% or {100 * value:g}%: pass {option} if it is "
            "in percent, or else write the numbers with a percent sign"
        )
        heading = next(x.heading for key, x in self._table.columns.items() if key.startswith(name))
        return FileError(self._table.sheet.origin, [Problem(cause, column=heading)])


def _is_of_coins(table: Table) -> bool:
    names = set(table.columns["underlying"].texts) if "underlying" in table.columns else ()
    return any((pair_of(name) or [name.upper()])[0] in _COINS for name in names)


def _are_levels_in_percent(scales: _Scales, table: Table) -> bool:
    if not len(bare := scales.numbers(_LEVELS, bare=True)):
        return False
    usual = float(np.median(bare))
    if _SURE_FRACTION <= usual < _SURE_PERCENT and not _is_of_coins(table):
        raise scales.refusal("atm", usual, "--percent vol")
    return usual >= _SURE_PERCENT


def _are_wings_in_percent(scales: _Scales) -> bool:
    """Beside volatilities that have a unit, bare ones may be either."""
    levels, bare = scales.numbers(_LEVELS, bare=False), scales.numbers(_WINGS, bare=True)
    return bool(len(levels) and len(bare) and abs(bare).max() > _LARGEST_WING * levels.max())


def _are_rates_in_percent(scales: _Scales, names: list[str], *, beside_percent: bool) -> bool:
    if not len(bare := scales.numbers(names, bare=True)):
        return False
    largest = float(abs(bare).max())
    if not beside_percent:
        return largest >= SUSPECT_RATE
    if largest >= _SURE_RATE_PERCENT or bare.min() < _LOWEST_RATE:
        return True
    if largest >= _SURE_RATE_FRACTION:
        name = next(x for x in names if largest in abs(scales.numbers([x], bare=True)))
        raise scales.refusal(name, largest, "--percent rate,dividend")
    return False


def settle_scales(table: Table, options: ReadOptions) -> None:
    """`--percent vol` is for all the quotes."""
    scales, told = _Scales(table, options), []
    said = [name for name in options.percent if squeezed(name) in _ALL_VOLS]
    options.used.update(f"--percent {name}" for name in said)
    if said:
        scales.mark(QUOTE_COLUMNS)
    elif _are_levels_in_percent(scales, table) or _are_wings_in_percent(scales):
        scales.mark(QUOTE_COLUMNS)
        told.append("volatilities are read in percent")
    beside_percent = len(scales.numbers(_LEVELS, bare=False)) > 0
    rates = {name: table.columns[name].heading for name in RATES if name in table.columns}
    for is_set in False, True:  # an option need not follow the file's habit
        own = {name: x for name, x in rates.items() if x.endswith(FROM_OPTION) == is_set}
        subject = "the rates of --set" if is_set else "rates"
        if _are_rates_in_percent(scales, list(own), beside_percent=beside_percent):
            scales.mark(own)
            told.append(f"{subject} are read in percent")
        elif beside_percent and not is_set and scales.numbers(own, bare=True).any():
            told.append(f"{subject} are read as fractions. If not, pass --percent {','.join(own)}")
    if told:
        options.notify(f"{table.sheet.origin}: {', and '.join(told)}")
