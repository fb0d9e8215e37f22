"""Plots, each as a Matplotlib figure. They need the `plot` extra."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import jaxbarrier as jb
from greeks._buckets import buckets
from greeks._result import Sweep
from greeks._sweep import sweep
from jaxbarrier._internal import Numbers, shape_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["exercise_boundary", "heat_map", "ladder", "schedule", "vega_map"]

_COLOURS = {"lower": "C3", "upper": "C2"}
# By the first word of a line's name. A ring stays in sight around a dot on the same level.
_STYLES: dict[str, dict[str, Any]] = {
    "call": {"marker": "^", "markersize": 6},
    "coupon": {"color": "C0", "markersize": 9, "markerfacecolor": "none"},
    "strike": {"color": "0.5", "linestyle": ":", "zorder": 1},
}
_MOST_DOTS = 60  # more of them in a row run together
_MOST_LABELS = 11
_MOST_EXPIRIES, _MOST_STRIKES = 48, 25


def _figure(width: float, height: float) -> "Figure":
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need Matplotlib: pip install matplotlib") from None
    return Figure(figsize=(width, height), layout="constrained")


class _Line(NamedTuple):
    """One stretch of a barrier. A fixing has a single date."""

    name: str
    side: str
    dates: np.ndarray
    levels: np.ndarray
    marker: str


def _barriers(contract: jb.Contract) -> list[_Line]:
    if shape_of(contract):
        raise ValueError("a plot takes one contract, but this one holds arrays")
    lines = []
    for name, (side, starts, ends, firsts, lasts, cuts) in contract._named_stretches():
        starts, ends = np.nan_to_num([starts, ends], neginf=0, posinf=100)
        for start, end, first, last in zip(starts, ends, firsts, lasts, strict=True):
            if cuts is not None:
                dates, marker = cuts, "|"
            elif start == end:
                dates, marker = np.array([start]), "o"
            else:
                dates, marker = np.linspace(start, end, 20), ""
            if 0 < first < np.inf:
                lines.append(
                    _Line(name, side, dates, np.geomspace(first, last, len(dates)), marker)
                )
    return lines


def schedule(contract: jb.Contract) -> "Figure":
    """The barriers over time: lines where they are always monitored, and dots on fixings.

    An autocallable shows its call levels, its coupon levels, its knock-in and its strike.
    """
    if not (barriers := _barriers(contract)):
        raise ValueError(f"this {type(contract).__name__} has no barrier to plot")
    axes = (figure := _figure(6, 3.6)).subplots()
    lines, counts = {}, Counter(line.name for line in barriers)
    for name, side, dates, levels, marker in barriers:
        style: dict[str, Any] = {"color": _COLOURS[side], "marker": marker, "markersize": 4}
        style |= {"linestyle": "none" if marker == "o" else "-"} | _STYLES.get(name.split()[0], {})
        style |= {"markersize": 1.5} if counts[name] > _MOST_DOTS else {}
        (lines[name],) = axes.plot(dates, levels, **style)
    axes.set(xlabel="time (years)", ylabel="level", title=type(contract).__name__)
    if lines.keys() <= _COLOURS.keys():
        axes.legend(lines.values(), lines)
    else:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=2, frameon=False)
    return figure


def exercise_boundary(contract: jb.American, market: jb.Market) -> "Figure":
    """The prices at which an American is exercised, over its life. Ex-dates show as spikes."""
    if shape_of((contract, market)):
        raise ValueError("a plot takes one trade, but this one holds arrays")
    times, lower, upper = map(np.asarray, jb.exercise_boundary(contract, market))
    axes = (figure := _figure(6, 3.6)).subplots()
    marks = {"strike": contract.payoff.strike, "lower": contract.lower, "upper": contract.upper}
    for name, level in marks.items():
        if level is not None and 0 < level < np.inf:
            style = _STYLES.get(name) or {"color": _COLOURS[name], "linestyle": "--"}
            axes.axhline(float(level), label=name, **style)
    axes.plot(times[0], market.spot, "ko", markersize=4, label="spot")
    is_on = lower < upper
    for edge in lower, upper:
        axes.plot(times, np.where(is_on & (edge > 0) & (edge < np.inf), edge, np.nan), "C0")
    bottom, top = axes.get_ylim()
    bottom, top = max(bottom - (top - bottom) / 8, 0), top + (top - bottom) / 8
    low, high = np.clip([lower, upper], bottom, top)
    axes.fill_between(times, low, high, where=is_on, color="C0", alpha=0.25, label="exercise")
    is_alone = is_on & ~np.append(False, is_on[:-1]) & ~np.append(is_on[1:], False)
    axes.vlines(times[is_alone], low[is_alone], high[is_alone], "C0", linewidth=2)
    axes.set(xlabel="time (years)", ylabel="price", title="exercise boundary", ylim=(bottom, top))
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def ladder(
    contract: jb.Contract,
    market: jb.Market,
    spots: Numbers,
    names: Iterable[str] = ("delta", "gamma", "vega"),
) -> "Figure":
    """The price and Greeks against the spot. Dashes mark each side's level now, or its next one."""
    now, marks = float(np.asarray(market.time)), {}
    for name, side, dates, levels, _ in sorted(_barriers(contract), key=lambda x: -x.dates[0]):
        if dates[-1] >= now and name not in ("coupon level", "strike"):
            marks[side] = np.interp(now, dates, levels)
    results = (grid := sweep(contract, market, names=names, spot=spots)).as_dict()
    figure = _figure(3.1 * len(results), 2.8)
    for axes, (name, values) in zip(
        figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True
    ):
        axes.plot(grid.axes["spot"], values)
        axes.set(title=name, xlabel="spot")
        for side, level in marks.items():
            axes.axvline(level, color=_COLOURS[side], linestyle="--", linewidth=1)
    return figure


def heat_map(grid: Sweep, name: str | None = None) -> "Figure":
    """One result of a sweep over two axes, by default `pnl` or `price`. One axis gives a line."""
    name = name or ("pnl" if "pnl" in grid.as_dict() else "price")
    values, labels = np.asarray(getattr(grid, name)), list(grid.axes.items())
    if values.ndim not in (1, 2) or values.ndim != len(labels):
        raise ValueError(f"a heat map takes one or two axes, but {name} has shape {values.shape}")
    axes = (figure := _figure(6.4, 4.4)).subplots()
    title = "profit and loss" if name == "pnl" else name
    axes.set(xlabel=labels[0][0], ylabel=labels[-1][0] if values.ndim == 2 else title, title=title)
    orders = [np.argsort(row) for _, row in labels]
    places = [row[order] for (_, row), order in zip(labels, orders, strict=True)]
    values = values[np.ix_(*orders)]
    if values.ndim == 1:
        axes.plot(*places, values)
        return figure
    most = abs(values).max() or 1
    signed: dict[str, Any] = (
        {"cmap": "RdBu", "vmin": -most, "vmax": most} if name == "pnl" or values.min() < 0 else {}
    )
    for number, (axis, row) in enumerate(zip((axes.xaxis, axes.yaxis), places, strict=True)):
        if len(row) <= _MOST_LABELS:
            if not np.allclose(np.diff(row, 2), 0):  # or the close ones would be slivers
                places[number] = np.arange(len(row))
            axis.set_ticks(places[number], [f"{value:z.4g}" for value in row])
    figure.colorbar(axes.pcolormesh(*places, values.T, shading="nearest", **signed))
    return figure


def vega_map(
    expiries: Numbers, strikes: Numbers, vegas: Numbers, *, dates: Mapping[float, str] | None = None
) -> "Figure":
    """A heat map of the `vegas` to quotes, which each have an expiry and a strike.

    Many strikes or expiries are summed into fewer. Grey cells have no quote. `dates` may give a
    label for each expiry.
    """
    times, levels, values = map(
        np.ravel, np.broadcast_arrays(*map(np.asarray, (expiries, strikes, vegas)))
    )
    if not len(values) or not np.isfinite([times, levels, values]).all():
        raise ValueError("vega_map needs a finite expiry, strike and vega for one or more quotes")
    grid = buckets(times, levels, values, rows=_MOST_EXPIRIES, columns=_MOST_STRIKES)
    figure = _figure(7.5, max(3.6, 1.6 + 0.17 * len(grid.lasts)))
    axes, most = figure.subplots(), np.nanmax(abs(grid.sums)) or 1
    image = axes.imshow(grid.sums, cmap="RdBu", vmin=-most, vmax=most, aspect="auto")
    labels = [
        "to " * (first < last) + ((dates or {}).get(last) or f"{last:.3g}y")
        for first, last in zip(grid.firsts.tolist(), grid.lasts.tolist(), strict=True)
    ]
    slant = 90 * (len(grid.strikes) > _MOST_LABELS)
    axes.set_xticks(range(len(grid.strikes)), [f"{x:.6g}" for x in grid.strikes], rotation=slant)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlabel="strike", ylabel="expiry", title="vega", facecolor="0.8")
    figure.colorbar(image, label="per 1.00 of implied volatility")
    return figure
