"""Draws a currency smile's fit, and a book's risk to its quotes, by tenor."""

from typing import TYPE_CHECKING

import numpy as np

import calibration
import jaxbarrier as jb
from calibration._internal import sides_of
from jaxbarrier._internal import Quotes, forwards_in
from jaxbarrier_cli._by_delta import by_point, quoted_values, tenors_of
from jaxbarrier_cli._output import plot_text
from jaxbarrier_cli._smile_plot import draw_surface, model_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_TITLES = {"atm": "at the money", "rr": "risk reversal", "bf": "butterfly"}
_UPRIGHT_LABELS = 8  # the most tenors that fit side by side


def _panels(figure: "Figure | SubFigure", found: Quotes) -> dict[str, "Axes"]:
    """By point: one for each kind of quote, with the tenors along it."""
    points = dict.fromkeys(entry.point for entry in found.by_delta)
    kinds = [kind for kind in _TITLES if any(point.startswith(kind) for point in points)]
    labels = [plot_text(entry.tenor) for entry in tenors_of(found)]
    panels = dict(zip(kinds, figure.subplots(1, len(kinds), squeeze=False)[0], strict=True))
    is_crowded = len(labels) > _UPRIGHT_LABELS or max(map(len, labels)) > 5
    for kind, axes in panels.items():
        axes.set_title(_TITLES[kind], fontsize=10)
        axes.set_xticks(range(len(labels)), labels, rotation=90 * is_crowded)
    return {point: panels[point.rstrip("0123456789")] for point in points}


def _style(point: str) -> tuple[str, str]:
    """Its colour, and how its label starts."""
    return "C1" if point.endswith("10") else "C0", f"{point[2:]} delta " * (point != "atm")


def fit_plot(name: str, found: Quotes, fit: calibration.Fit) -> "Figure":
    from matplotlib.figure import Figure

    vol = fit.market.vol
    rows = 2 if isinstance(vol, jb.LocalVol) else 1
    figure = Figure(figsize=(11, 3.9 * rows), layout="constrained")
    grid = figure.add_gridspec(rows)
    top, quoted = figure.add_subfigure(grid[0]), 100 * quoted_values(found)
    panels, model = _panels(top, found), by_point(found, quoted + 100 * np.asarray(fit.residuals))
    for point, row in by_point(found, quoted).items():
        colour, label = _style(point)
        panels[point].plot(row, "o", color=colour, fillstyle="none", label=f"{label}quote")
        panels[point].plot(model[point], ".-", color=colour, linewidth=1, label=f"{label}model")
        panels[point].legend(fontsize=8)
    top.suptitle(plot_text(f"{name}: " * bool(name) + "volatility (%) by tenor") + model_title(vol))
    if isinstance(vol, jb.LocalVol):
        sides, expiries = sides_of(fit), np.tile(found.expiries, 2)
        strikes = np.append(sides.put_strike, sides.call_strike)
        forwards = forwards_in(fit.market, expiries)
        draw_surface(figure.add_subfigure(grid[1]), vol, expiries, strikes, forwards)
    return figure


def risk_plot(title: str, found: Quotes, risks: np.ndarray) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.9), layout="constrained")
    panels = _panels(figure, found)
    for point, row in by_point(found, risks).items():
        (colour, label), axes = _style(point), panels[point]
        offset = 0 if point == "atm" else 0.2 if point.endswith("10") else -0.2
        axes.bar(np.arange(len(row)) + offset, np.nan_to_num(row), 0.4, color=colour, label=label)
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.yaxis.set_major_formatter("{x:,.10g}")
        if label:
            axes.legend(fontsize=8)
    figure.suptitle(plot_text(f"{title}, per 1.00 of each quote"))
    return figure
