"""American prices by brute force, in NumPy and SciPy. Only public attributes are read.

One fine mesh in log-price has a node on the spot, the strike, each barrier and each price that
drops onto one. Steps are Crank and Nicolson's after some short implicit ones, and exercise is by
Howard's policy iteration. Nothing is smoothed. Richardson's rule combines two sizes of mesh.
"""

from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg.lapack import dgtsv

import jaxbarrier as jb
from tests.local_vol_terms import Model, middles


class _Trade:
    """Prices and amounts are shares of the spot."""

    def __init__(self, option, market):
        self.model = model = Model(market)
        self.sign = 1 if isinstance(option.payoff, jb.Call) else -1
        self.strike, self.expiry = option.payoff.strike / model.spot, float(option.expiry)
        self.lower = 0 if option.lower is None else option.lower / model.spot
        self.upper = np.inf if option.upper is None else option.upper / model.spot
        self.rebate, self.knocks_in = option.rebate or jb.Rebate(), option.knock == "in"
        self.dates = model.dates(model.now, self.expiry)

    def intrinsic(self, prices):
        return np.maximum(self.sign * (prices - self.strike), 0)

    def is_through(self, prices):
        is_below = (prices <= self.lower * (1 + 1e-12)) & (self.lower > 0)
        return is_below | (prices >= self.upper * (1 - 1e-12))

    def rebates(self, prices, discount):
        amounts = np.where(prices < 1, self.rebate.lower, self.rebate.upper) / self.model.spot
        return amounts * (discount if self.rebate.at == "expiry" else 1)


def _mesh(trade, cells, cuts):
    model, dates = trade.model, trade.dates
    rows, drops = model.row(middles(dates)), [model.drop(date) for date in dates]
    variance = model.vols[rows].max(axis=1) ** 2 @ np.diff(dates)
    reach = 6 * variance**0.5 + variance / 2 + abs(model.carry(middles(dates))) @ np.diff(dates)
    low = np.log(max(np.exp(-reach) - 2 * sum(drops), 1e-7))
    marks = np.array([1, trade.strike, trade.lower, trade.upper, *(trade.lower + np.array(drops))])
    marks = np.log(marks[marks > 0])
    marks = np.unique([low, reach, *marks[(marks > low) & (marks < reach)]])
    marks = marks[np.diff(marks, prepend=-np.inf) > 1e-9]

    vol = model.vol(rows[0], 0)
    whole, first = vol * np.sqrt([dates[-1] - dates[0], dates[1] - dates[0]])
    centres = np.log([x for x in (1, trade.strike, trade.lower, trade.upper) if 0 < x < np.inf])
    widths = [first / 2, *[whole / 8] * (len(centres) - 1)]
    probes = np.union1d(np.linspace(low, reach, 20_000), np.linspace(-3, 3, 500) * first)
    density = 2 / np.hypot(probes, whole)
    density += sum(
        0.5 / np.hypot(probes - x, width) for x, width in zip(centres, widths, strict=True)
    )
    counts = cumulative_trapezoid(density, probes, initial=0)
    counts *= cells / counts[-1]
    nodes = []
    for start, end in pairwise(marks):
        ends = np.interp([start, end], probes, counts)
        inner = np.linspace(*ends, cuts * int(ends[1] - ends[0] + 1) + 1)[1:-1]
        nodes += [start, *np.interp(inner, counts, probes)]
    return np.exp([*nodes, reach])


def _generator(trade, prices, time):
    """Three diagonals, from parabolas in the price. At its ends the value is linear."""
    model, inner = trade.model, prices[1:-1]
    spread = (model.vol(model.row(time), np.log(inner)) * inner) ** 2
    fall, rise, carry = inner - prices[:-2], prices[2:] - inner, model.carry(time)
    down = np.r_[0, (spread - carry * inner * rise) / (fall * (fall + rise)), 0]
    up = np.r_[0, (spread + carry * inner * fall) / (rise * (fall + rise)), 0]
    own = -down - up - model.rate(time)
    own[-1] += carry * (trade.sign > 0)
    return down, own, up


def _step(values, diagonals, length, implicit, is_fixed, fixed, floor=-np.inf):
    """The values are `fixed` on some nodes, and elsewhere at least the `floor`."""

    def applied(values):
        down, own, up = diagonals
        return length * (own * values + down * np.roll(values, 1) + up * np.roll(values, -1))

    known, is_stopped = values + (1 - implicit) * applied(values), (values <= floor) & (floor > 0)
    for _ in values:
        down, own, up = -implicit * length * (~is_fixed & ~is_stopped)[None] * np.array(diagonals)
        right = np.where(is_fixed, fixed, np.where(is_stopped, floor, known))
        values = dgtsv(down[1:], 1 + own, up[:-1], right)[3]
        is_pushed = values - implicit * applied(values) > known
        stops = ~is_fixed & (floor > 0) & np.where(is_stopped, is_pushed, values < floor - 1e-12)
        if np.array_equal(stops, is_stopped):
            break
        is_stopped = stops
    return np.where(is_stopped, floor, values)


def _before_drop(trade, prices, free, waiting, date):
    """A node on a jump gets the mean of its two sides, weighted by their cells."""
    if not (drop := trade.model.drop(date)):
        return free, waiting
    gaps = np.diff(prices, prepend=0, append=2 * prices[-1])
    discount = trade.model.discount(date, trade.expiry)
    sides = []
    for nudge in -1e-9, 1e-9:
        dropped = np.maximum(prices * (1 + nudge) - drop, 0)
        is_through, rebates = trade.is_through(dropped), trade.rebates(dropped, discount)
        held = np.interp(dropped, prices, free)
        if trade.knocks_in:
            still_out = np.interp(dropped, prices, waiting)
            sides.append([held, np.where(is_through, held + rebates, still_out)])
        else:
            sides.append([np.where(is_through, rebates, held), waiting])
        sides[-1][0] = np.maximum(sides[-1][0], trade.intrinsic(prices))
    share = gaps[:-1] / (gaps[:-1] + gaps[1:])
    return share[None] * np.array(sides[0]) + (1 - share[None]) * np.array(sides[1])


def _price_on(trade, cells, steps, cuts):
    model, prices = trade.model, _mesh(trade, cells, cuts)
    intrinsic, is_through = trade.intrinsic(prices), trade.is_through(prices)
    waiting = np.full(len(prices), trade.rebate.untouched / model.spot)
    free = intrinsic + (0 if trade.knocks_in else np.maximum(waiting, 0))
    is_out, discount = is_through & (not trade.knocks_in), 1.0
    for start, end in reversed(list(pairwise(trade.dates))):
        free, waiting = _before_drop(trade, prices, free, waiting, end)
        diagonals = _generator(trade, prices, (start + end) / 2)
        count = cuts * int(steps * max(np.sqrt((end - start) / (end - model.now)), 0.15))
        for index, length in enumerate((end - start) * np.diff(np.linspace(0, 1, count + 1) ** 2)):
            discount *= np.exp(-model.rate((start + end) / 2) * length)
            rebates, implicit = trade.rebates(prices, discount), 1 if index < 4 else 0.5
            at_walls = np.maximum(rebates, intrinsic)
            free = _step(free, diagonals, length, implicit, is_out, at_walls, floor=intrinsic)
            if trade.knocks_in:
                waiting = _step(waiting, diagonals, length, implicit, is_through, free + rebates)
    return model.spot * np.interp(1, prices, waiting if trade.knocks_in else free)


def reference_price(option, market, cells=1400, steps=140):
    """For one trade that is running and not yet touched."""
    coarse, fine = (_price_on(_Trade(option, market), cells, steps, cuts) for cuts in (1, 2))
    return fine + (fine - coarse) / 3
