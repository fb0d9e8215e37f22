"""How well a fit meets its quotes: by expiry for the terminal, and by quote for a file."""

import math
from collections.abc import Mapping, Sequence
from itertools import zip_longest

import numpy as np

import calibration
from jaxbarrier._internal import Quotes
from jaxbarrier_cli._report import figures, table
from jaxbarrier_cli._smiles import Smiles

Cell = str | float | None

_ONE_PANEL, _TWO_PANELS = 24, 48  # the rows that they hold


def expiry_label(found: Quotes, first: float, last: float | None = None) -> str:
    """Its date if it has one, and else its years; or a range of those."""
    label = found.dates.get(first) or f"{first:.4g}y"
    return label if last in (None, first) else f"{label} to {expiry_label(found, last or first)}"


def _rms(misses: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(misses**2)):,.1f}" if len(misses) else ""


def _share_within(smiles: Smiles, own: np.ndarray, steps: int = 1) -> str:
    """Rounded down to that many `steps` a percent, so that 100% means all."""
    within = smiles.is_within[own & ~np.isnan(smiles.half_spreads)]
    return f"{100 * steps * int(within.sum()) // len(within) / steps:g}%" if len(within) else ""


def _at_the_money(smiles: Smiles, own: np.ndarray) -> str:
    """The model's volatility at the forward, if there are quotes on both sides of that."""
    own = own & smiles.is_plain & (smiles.model_vols > 0)
    positions = np.log(smiles.strikes[own] / smiles.forwards[own])
    if not (len(positions) and positions.min() <= 0 <= positions.max()):
        return ""
    order = np.argsort(positions)
    return f"{np.interp(0, positions[order], smiles.model_vols[own][order]):.1%}"


def _by_expiry(found: Quotes, smiles: Smiles, is_broken: np.ndarray) -> dict[str, list[str]]:
    times, rows, forwards = np.unique(smiles.expiries), [], []
    for group in np.array_split(times, min(len(times), _TWO_PANELS)):
        own, is_last = np.isin(smiles.expiries, group), smiles.expiries == group[-1]
        misses = smiles.misses[own & smiles.counts & ~np.isnan(smiles.misses)]
        forwards.append(float(smiles.forwards[is_last][0]))
        rows.append(
            {
                "expiry": expiry_label(found, group[-1]) + "*" * (len(group) > 1),
                "quotes": f"{own.sum():,}",
                "forward": "",
                "atm": _at_the_money(smiles, is_last),
                "rms": _rms(misses),
                "worst": f"{max(misses, key=abs):+z,.1f}" if len(misses) else "",
                "within": _share_within(smiles, own & smiles.counts),
                "broken": f"{count}" if (count := is_broken[own].sum()) else "",
            }
        )
    columns = {title: [row[title] for row in rows] for title in rows[0]}
    columns["forward"] = figures(forwards) if len(rows) <= _ONE_PANEL else []
    return {title: texts for title, texts in columns.items() if any(texts)}


def _in_panels(columns: Mapping[str, Sequence[str]]) -> str:
    """One table, or its two halves side by side."""
    count = len(columns["expiry"])
    height = count if count <= _ONE_PANEL else math.ceil(count / 2)
    panels = [
        table([[title, *texts[start : start + height]] for title, texts in columns.items()])
        for start in range(0, count, height)
    ]
    width = len(panels[0].split("\n")[1])
    rows = zip_longest(*(panel.split("\n") for panel in panels), fillvalue="")
    return "\n".join("    ".join(half.ljust(width) for half in row).rstrip() for row in rows)


def overall(smiles: Smiles) -> str:
    """One sentence on all the quotes."""
    misses = smiles.misses[smiles.counts & ~np.isnan(smiles.misses)]
    parts = [f"{len(smiles.quoted):,} quote{'s' * (len(smiles.quoted) > 1)}"]
    if len(misses):
        parts.append(
            f"rms {_rms(misses)} and worst {max(misses, key=abs):+z,.1f} basis points of volatility"
        )
    if share := _share_within(smiles, smiles.counts, steps=10):
        parts.append(f"{share} within bid and ask")
    return f"Model less quote, over {', '.join(parts)}."


def summary(found: Quotes, fit: calibration.Fit, smiles: Smiles) -> str:
    """It fits on a screen, whatever the count of quotes and of expiries."""
    broken = fit.broken_bounds(found.names)
    columns = _by_expiry(found, smiles, np.isin(np.arange(len(smiles.quoted)), list(broken)))
    lines = [_in_panels(columns), "", overall(smiles)]
    if any(label.endswith("*") for label in columns["expiry"]):
        lines.append("A row with * includes the expiries since the row before.")
    if others := np.sum(np.isnan(smiles.misses)):
        lines.append(f"Quotes with no implied volatility, and so not in those figures: {others:,}.")
    return "\n".join(lines)


def cells(values: np.ndarray) -> list[Cell]:
    """For a file, in which NaN is an empty cell."""
    return [None if math.isnan(value) else value for value in (values + 0.0).tolist()]


def quote_columns(name: str, found: Quotes, smiles: Smiles) -> dict[str, list[Cell]]:
    """What says which quote a row of a file is about."""
    return {
        "underlying": [name or None] * len(found.names),
        "id": [*found.names],
        "line": [*found.lines],
        "date": [found.dates.get(expiry) for expiry in smiles.expiries.tolist()],
        "expiry": cells(smiles.expiries),
        "strike": cells(smiles.strikes),
        "payoff": [right or None for right in smiles.rights.tolist()],
        "unit": np.where(smiles.is_price, "price", "vol").tolist(),
        "quoted": cells(smiles.quoted),
        "quoted_vol": cells(smiles.quoted_vols),
    }


def residual_columns(smiles: Smiles, broken: Mapping[int, str]) -> dict[str, list[Cell]]:
    within = np.where(smiles.is_within, "yes", "no").tolist()
    return {
        "forward": cells(smiles.forwards),
        "discount": cells(smiles.discounts),
        "bid": cells(smiles.quoted - smiles.half_spreads),
        "ask": cells(smiles.quoted + smiles.half_spreads),
        "model": cells(smiles.quoted + smiles.residuals),
        "residual": cells(smiles.residuals),
        "model_vol": cells(smiles.model_vols),
        "miss_bp": cells(smiles.misses),
        "within": [
            x if half > 0 else None for x, half in zip(within, smiles.half_spreads, strict=True)
        ],
        "broken_bound": [broken.get(row) for row in range(len(within))],
    }


def stacked(parts: Sequence[tuple[Quotes, Mapping[str, list[Cell]]]]) -> dict[str, list[Cell]]:
    """One table, with each part's quotes in the file's order."""
    columns: dict[str, list[Cell]] = {}
    for found, part in parts:
        order = np.argsort(found.rows).tolist()
        for title, values in part.items():
            columns.setdefault(title, []).extend(values[row] for row in order)
    return columns
