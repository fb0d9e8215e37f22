"""Draws each expiry's smile against its quotes, and the local volatility."""

import math
from typing import TYPE_CHECKING

import numpy as np

import jaxbarrier as jb
from jaxbarrier._internal import Quotes
from jaxbarrier_cli._output import plot_text
from jaxbarrier_cli._smiles import Smiles
from jaxbarrier_cli._summary import expiry_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_MOST_PANELS = 64
_FEW_QUOTES = 40
_TAIL = 0.01  # the share of the quotes that may lie beyond each end of a scale
_LINEAR_RANGE = 8.0  # beyond this ratio of its ends, an axis is logarithmic


def _plain_ticks(axes: "Axes", side: str, low: float, high: float) -> None:
    """A wide range gets a logarithmic axis, with numbers as people write them."""
    from matplotlib.ticker import LogLocator, NullFormatter

    if high > _LINEAR_RANGE * low:
        axes.set(**{f"{side}scale": "log"})
        axis = axes.xaxis if side == "x" else axes.yaxis
        axis.set_major_locator(LogLocator(subs=(1, 3) if high < 200 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _smile(axes: "Axes", smiles: Smiles, rows: np.ndarray) -> None:
    rows = rows[np.argsort(smiles.strikes[rows])]
    strikes, size = smiles.strikes[rows], 4 if len(rows) <= _FEW_QUOTES else 1.5
    bids, asks = 100 * smiles.bid_vols[rows], 100 * smiles.ask_vols[rows]
    quoted, model = 100 * smiles.quoted_vols[rows], 100 * smiles.model_vols[rows]
    axes.plot(strikes, quoted, "o", color="C0", markersize=size, label="quote")
    axes.plot(strikes, np.where(model > 0, model, np.nan), color="C1", linewidth=1.2, label="model")
    axes.set_ylim(axes.get_ylim())  # a wide spread must not flatten the smile
    if not np.isnan(asks).all():
        axes.vlines(strikes, bids, asks, color="C0", alpha=0.35, zorder=1, label="bid to ask")
    _plain_ticks(axes, "x", strikes[0], strikes[-1])
    axes.tick_params(labelsize=8)


def draw_surface(
    figure: "SubFigure",
    vol: jb.LocalVol,
    expiries: np.ndarray,
    strikes: np.ndarray,
    forwards: np.ndarray,
) -> None:
    """The arrays are by quote. One that has no strike has NaN."""
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import LogLocator, NullFormatter

    levels = np.append(strikes[~np.isnan(strikes)], forwards)
    low, high = np.quantile(levels, [_TAIL, 1 - _TAIL], method="nearest") * [0.98, 1.02]
    times = np.unique(np.append(np.minimum(vol.times, expiries.max()), expiries))
    edges, prices = np.append(times[0] / 2, times), np.geomspace(low, high, 201)
    values = 100 * vol.at(times, np.sqrt(prices[1:] * prices[:-1])[:, None])
    axes = figure.subplots()
    edges[0] *= times[-1] > _LINEAR_RANGE * edges[0]
    # The colours are for where the quotes are, since the wings beyond them may be far higher.
    places = np.where(~np.isnan(strikes), strikes, forwards)
    least, most = np.quantile(100 * vol.at(expiries, places), [_TAIL, 1 - _TAIL])
    scale = LogNorm(0.95 * least, 1.05 * most)
    mesh = axes.pcolormesh(edges, prices, values, norm=scale, rasterized=True)
    axes.plot(expiries, strikes, ".", color="white", markersize=2, clip_on=True)
    axes.set(title="local volatility (%), and the quotes", xlabel="time (years)", ylabel="price")
    axes.set(xlim=(edges[0], edges[-1]), ylim=(low, high))
    if edges[0]:
        _plain_ticks(axes, "x", edges[0], edges[-1])
    _plain_ticks(axes, "y", low, high)
    bar = figure.colorbar(
        mesh,
        extend="both",
        ticks=LogLocator(subs=(1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 7)),
        format="{x:g}",
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())


def model_title(vol: object) -> str:
    """A second line for a title, if the model has few enough numbers."""
    if not isinstance(vol, jb.Heston):
        return ""
    return "\nHeston: " + ", ".join(f"{name} {x:.3g}" for name, x in vol._arguments().items())


def smile_plot(name: str, found: Quotes, smiles: Smiles, vol: jb.LocalVol | jb.Heston) -> "Figure":
    """Of very many expiries, an even choice."""
    from matplotlib.figure import Figure

    times = np.unique(smiles.expiries[smiles.is_plain])
    picks = np.linspace(0, len(times) - 1, min(len(times), _MOST_PANELS)).round().astype(int)
    columns = max(math.ceil(math.sqrt(1.3 * len(picks))), 1) if len(picks) > 1 else 1
    rows = max(math.ceil(len(picks) / columns), 1)
    heights = [max(1.9 * rows + 0.7, 3.4)] + [4.0] * isinstance(vol, jb.LocalVol)
    figure = Figure(figsize=(max(2.5 * columns, 7), sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), height_ratios=heights)
    top = figure.add_subfigure(grid[0])
    for place, time in enumerate(times[picks].tolist(), 1):
        axes = top.add_subplot(rows, columns, place)
        _smile(axes, smiles, np.flatnonzero(smiles.is_plain & (smiles.expiries == time)))
        axes.set_title(expiry_label(found, time), fontsize=9)
        if place == 1:
            axes.legend(fontsize=7)
    title = plot_text(f"{name}: " * bool(name) + "implied volatility (%) by strike")
    top.suptitle(title + model_title(vol), fontsize=10 if model_title(vol) else None)
    if isinstance(vol, jb.LocalVol):
        below = figure.add_subfigure(grid[1])
        draw_surface(below, vol, smiles.expiries, smiles.strikes, smiles.forwards)
    return figure
