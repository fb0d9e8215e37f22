"""Merges one trade's windows, fixings, dividends and knots into the steps still to come."""

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier.contracts.base import SIDES
from jaxbarrier.contracts.schedule import Fixings, Windows
from jaxbarrier.formulas.convolution.steps import OFF, Steps
from jaxbarrier.formulas.diffusion.surface import Surface
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.dividends import Dividends
from jaxbarrier.markets.local_vol import LocalVol
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.pricers.curves import row_up_to, search, value_up_to
from jaxbarrier.pricers.same_date import is_after, is_same


class Timeline(NamedTuple):
    """`dates[0]` is now and `dates[length]` is expiry, which also pads the rest."""

    dates: Array
    length: Array

    def slot(self, dates: Array) -> Array:
        """The index of the nearest date to each of `dates`: 0 if it is not in the future."""
        midpoints = (self.dates[:-1] + self.dates[1:]) / 2
        return jnp.minimum(search(midpoints, dates), self.length)

    def ending_on(self, dates: Array) -> Array:
        """The step that ends on each of `dates`. For one that is not to come, there is no such."""
        slots = self.slot(dates)
        return jnp.where(slots > 0, slots - 1, len(self.dates) - 1)

    def by_step(self, dates: Array, values: Array) -> Array:
        """The `values` of those `dates` on which steps end, and else 0."""
        blank = jnp.zeros(len(self.dates) - 1, values.dtype)
        return blank.at[self.ending_on(dates)].set(values, mode="drop")


def _merge(now: Array, expiry: Array, dates: Array) -> Timeline:
    """Dates that coincide become their mean, so that they share the risk of moving together."""
    between = is_after(dates, now) & is_after(expiry, dates)
    dates = jnp.sort(jnp.where(between, dates, expiry))
    real = jnp.arange(len(dates)) < between.sum()
    distinct = real & is_after(dates, jnp.append(now, dates[:-1]))
    group = jnp.where(real, jnp.cumsum(distinct) - 1, len(dates))
    totals, sizes = (jnp.zeros_like(dates).at[group].add(v, mode="drop") for v in (dates, 1.0))
    merged = jnp.where(sizes > 0, totals / jnp.maximum(sizes, 1), expiry)
    return Timeline(jnp.concatenate([now[None], merged, expiry[None]]), distinct.sum() + 1)


def _levels(part: Windows | Fixings, suffix: str = "") -> Array:
    """By entry and side, in price; 0 and infinity where there is none."""
    size = len(part.starts if isinstance(part, Windows) else part.times)
    columns = []
    for side, off in zip(SIDES, (0.0, np.inf), strict=True):
        given = (getattr(part, name) for name in (side + suffix, side))
        columns.append(jnp.broadcast_to(next((x for x in given if x is not None), off), (size,)))
    return jnp.stack(columns, axis=1)


def _share(windows: Windows, index: Array, dates: Array) -> Array:
    starts, ends = windows.starts[index], windows.ends[index]
    return ((dates - starts) / (ends - starts))[:, None]


def _window_levels(windows: Windows, timeline: Timeline, reference: Array) -> tuple[Array, Array]:
    """The barriers' positions at the start and the end of each step."""
    steps = jnp.arange(len(timeline.dates) - 1)
    opens, closes = timeline.slot(windows.starts), timeline.slot(windows.ends)
    index = jnp.minimum(search(closes, steps, side="right"), len(closes) - 1)
    live = ((opens[index] <= steps) & (steps < closes[index]))[:, None]
    first, final = (log_ratio(_levels(windows, end), reference)[index] for end in ("", "_end"))
    opening, closing = (
        jnp.where(live, first + _share(windows, index, dates) * (final - first), OFF[None])
        for dates in (timeline.dates[:-1], timeline.dates[1:])
    )
    return opening, closing


def _drops(dividends: Dividends, timeline: Timeline) -> Array:
    """By step, the amount that is paid as it ends."""
    times, now, expiry = dividends.times, timeline.dates[0], timeline.dates[-1]
    is_due = is_after(times, now) & ~is_after(times, expiry)
    steps, blank = jnp.maximum(timeline.slot(times) - 1, 0), jnp.zeros(len(timeline.dates) - 1)
    return blank.at[steps].add(jnp.where(is_due, dividends.amounts, 0.0))


def steps_until(
    expiry: Array,
    windows: Windows | None,
    fixings: Iterable[Fixings | None],
    market: Market,
    reference: Array,
) -> tuple[Timeline, Steps]:
    """The steps from `market.time` to a later `expiry`, in logarithms of price over `reference`.

    A model of the smile counts as no volatility, and a `LocalVol` adds its dates.
    No two `fixings` have one side.
    """
    listed = [part for part in fixings if part is not None]
    is_local = isinstance(market.vol, LocalVol)
    dates = [curve.times[:-1] for curve in market._curves() + [market.vol] * is_local]
    dates += [] if windows is None else [windows.starts, windows.ends]
    dates += [part.times for part in listed]
    dates += [] if market.cash_dividends is None else [market.cash_dividends.times]
    timeline = _merge(market.time, expiry, jnp.concatenate(dates))
    starts, ends = timeline.dates[:-1], timeline.dates[1:]
    duration = jnp.where(jnp.arange(len(starts)) < timeline.length, ends - starts, 1.0)
    vol, rate, dividend = (
        value_up_to(curve, (starts + ends) / 2)
        for curve in (
            jnp.zeros(()) if isinstance(market.vol, SmileModel) else market.vol,
            market.rate,
            market.dividend,
        )
    )
    opening = closing = fixing = jnp.broadcast_to(OFF[None], (len(starts), 2))
    if windows is not None:
        opening, closing = _window_levels(windows, timeline, reference)
    for part in listed:
        levels = log_ratio(_levels(part), reference)
        placed = fixing.at[timeline.ending_on(part.times)].set(levels, mode="drop")
        fixing = jnp.where(np.array([[part.lower is None, part.upper is None]]), fixing, placed)
    drift = rate - dividend - vol * vol / 2
    steps = Steps(timeline.length, duration, drift, vol, rate, opening, closing, fixing)
    if market.cash_dividends is not None:
        steps = steps._replace(drop=_drops(market.cash_dividends, timeline) / reference)
    return timeline, steps


def surface_on(timeline: Timeline, vol: LocalVol, reference: Array) -> Surface:
    levels, values = map(jnp.asarray, vol._grid())
    rows = row_up_to(vol, (timeline.dates[:-1] + timeline.dates[1:]) / 2)
    return Surface(log_ratio(levels, reference), values, rows)


def touched_now(
    windows: Windows | None, fixings: Fixings | None, market: Market
) -> tuple[Array, Array]:
    """Whether each spot is on or beyond a lower level that is live now, and else an upper one."""
    now, entries = market.time, []
    if windows is not None:
        live = ~is_after(windows.starts, now) & ~is_after(now, windows.ends)
        first, final = _levels(windows), _levels(windows, "_end")
        # In price, so that a spot exactly on a level is a touch.
        growth = jnp.where(first == final, 1.0, final / first)
        share = _share(windows, jnp.arange(len(live)), now)
        levels = jnp.where(is_after(now, windows.starts)[:, None], first * growth**share, first)
        entries.append((live, jnp.where(is_after(windows.ends, now)[:, None], levels, final)))
    if fixings is not None:
        entries.append((is_same(fixings.times, now), _levels(fixings)))
    live, levels = (jnp.concatenate(parts) for parts in zip(*entries, strict=True))
    on_lower = market.spot <= jnp.where(live, levels[:, 0], 0).max()
    return on_lower, ~on_lower & (market.spot >= jnp.where(live, levels[:, 1], np.inf).min())
