"""Reports on currency smiles in their own terms: by tenor, and by point of the smile."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

import calibration
from calibration._internal import sides_of
from jaxbarrier._internal import POINTS, ByDelta, Quotes, discounts_in, forwards_in
from jaxbarrier_cli._report import figures, table
from jaxbarrier_cli._summary import Cell, cells

_STRANGLES = {"market": "market strangles", "smile": "smile strangles"}
_AT_THE_MONEY = {"straddle": "the delta-neutral straddle", "forward": "the forward"}


def tenors_of(found: Quotes) -> list[ByDelta]:
    """The entry at the money of each, in the order of time."""
    entries = (entry for entry in found.by_delta if entry.point == "atm")
    return sorted(entries, key=lambda entry: float(entry.quote.expiry))


def by_point(found: Quotes, values: ArrayLike) -> dict[str, np.ndarray]:
    """From one of the `values` for each quote, to a row by tenor for each point that is quoted."""
    expiries, rows = np.unique(found.expiries), dict[str, np.ndarray]()
    for entry, value in zip(found.by_delta, np.asarray(values), strict=True):
        row = rows.setdefault(entry.point, np.full(len(expiries), np.nan))
        row[np.searchsorted(expiries, entry.quote.expiry)] = value
    return {point: rows[point] for point in POINTS if point in rows}


def quoted_values(found: Quotes) -> np.ndarray:
    return np.array([entry.value for entry in found.by_delta])


def _stated(tenors: Sequence[ByDelta], name: str, wording: dict[str, str]) -> str:
    """One convention, by stretches of tenors if it changes."""
    words = [
        (wording.get(word := getattr(x.quote, name), word) + " (by default)" * (name in x.defaults))
        for x in tenors
    ]
    runs = [(text, list(own)) for text, own in groupby(range(len(words)), key=words.__getitem__)]
    if len(runs) == 1:
        return words[0]
    spans = (dict.fromkeys([tenors[own[0]].tenor, tenors[own[-1]].tenor]) for _, own in runs)
    texts = (f"{text} for {' to '.join(span)}" for (text, _), span in zip(runs, spans, strict=True))
    return ", ".join(texts)


def conventions(found: Quotes) -> str:
    tenors = tenors_of(found)
    lines = [
        f"Deltas: {_stated(tenors, 'convention', {})}.",
        f"At the money: {_stated(tenors, 'at_the_money', _AT_THE_MONEY)}.",
    ]
    if winged := [x for x in found.by_delta if x.point.startswith("bf")]:
        winged.sort(key=lambda entry: float(entry.quote.expiry))
        lines.insert(1, f"Butterflies: {_stated(winged, 'strangle', _STRANGLES)}.")
    return "\n".join(lines)


def overall(fit: calibration.Fit) -> str:
    misses = 1e4 * np.asarray(fit.residuals)
    return (
        f"Model less quote, over {len(misses)} quote{'s' * (len(misses) > 1)}, rms "
        f"{np.sqrt(np.mean(misses**2)):,.1f} and worst {max(misses, key=abs):+z,.1f} basis points "
        "of volatility."
    )


def _texts(values: np.ndarray, form: str) -> list[str]:
    return ["" if np.isnan(value) else format(value, form) for value in values]


def summary(found: Quotes, fit: calibration.Fit) -> str:
    """The quotes in percent; and a table of the misses, unless all are met."""
    labels = ["tenor", *(entry.tenor for entry in tenors_of(found))]
    expiries = np.unique(found.expiries)
    quoted = by_point(found, 100 * quoted_values(found))
    columns = [
        labels,
        ["years", *_texts(expiries, ".4f")],
        ["forward", *figures(forwards_in(fit.market, expiries).tolist())],
        *([f"{point} %", *_texts(row, "z.3f")] for point, row in quoted.items()),
    ]
    parts = [table(columns), conventions(found)]
    if np.any(fit.missed):
        misses = by_point(found, 1e4 * np.asarray(fit.residuals))
        rows = ([f"{point} miss", *_texts(row, "+z,.1f")] for point, row in misses.items())
        parts.append(table([labels, *rows]))
    return "\n\n".join([*parts, overall(fit)])


def risk_table(found: Quotes, risks: np.ndarray) -> str:
    rows = {point: np.append(x, np.nansum(x)) for point, x in by_point(found, risks).items()}
    largest = np.nanmax(np.abs(list(rows.values())))
    decimals = int(np.clip(3 - np.floor(np.log10(largest)), 0, 8)) if largest else 0
    columns = ([point, *_texts(row, f"z,.{decimals}f")] for point, row in rows.items())
    return table([["tenor", *(x.tenor for x in tenors_of(found)), "total"], *columns], totals=1)


def quote_columns(name: str, found: Quotes) -> dict[str, list[Cell]]:
    """What says which quote a row of a file is about."""
    entries = found.by_delta
    return {
        "underlying": [name or None] * len(entries),
        "id": [*found.names],
        "line": [*found.lines],
        "tenor": [entry.tenor for entry in entries],
        "date": [found.dates.get(expiry) for expiry in found.expiries.tolist()],
        "expiry": cells(found.expiries),
        "quote": [entry.point for entry in entries],
        "delta_type": [entry.quote.convention for entry in entries],
        "butterfly_type": [entry.quote.strangle for entry in entries],
        "atm_type": [entry.quote.at_the_money for entry in entries],
        "quoted": cells(quoted_values(found)),
    }


def residual_columns(found: Quotes, fit: calibration.Fit) -> dict[str, list[Cell]]:
    residuals, broken = np.asarray(fit.residuals), fit.broken_bounds(found.names)
    return {
        "model": cells(quoted_values(found) + residuals),
        "residual": cells(residuals),
        "miss_bp": cells(1e4 * residuals),
        "forward": cells(forwards_in(fit.market, found.expiries)),
        "discount": cells(discounts_in(fit.market, found.expiries)),
        **{name: cells(values) for name, values in sides_of(fit)._asdict().items()},
        "broken_bound": [broken.get(row) for row in range(len(residuals))],
    }
