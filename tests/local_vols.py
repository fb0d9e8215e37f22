"""Prices under a `LocalVol` by finite differences, in NumPy and SciPy.

In the position `x = log(S / spot)` and the time left, a value `u` obeys

    du/dt = a u'' + (carry - a) u' - rate u,    a = vol(x)**2 / 2.

Each node takes its derivatives from the parabola through itself and its neighbours. A graded mesh
has a node on the spot and on every knot, level and strike. Cutting each cell into `n` equal parts
leaves an error that is a series in `1 / n**2`, which Richardson's extrapolation removes. Steps in
time are by a Pade approximant of order 11. In a sloped window the nodes move with the levels.
A cash dividend is read off splines through the later values, between the places where they bend.
"""

from itertools import pairwise
from math import comb, perm
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.linalg.lapack import zgttrf, zgttrs

from tests import local_vol_terms as terms
from tests.local_vol_terms import SAME_DATE, Claim, Model, middles

CUTS = 2, 3, 4, 6, 8, 12, 16, 24
DEVIATIONS = 7.5  # the mesh's reach
SAME_POSITION = 1e-13
RUIN = -21.0  # the position that stands for a price of 0
LEFT, AT, RIGHT = range(3)  # values have the axes (limit at a jump, node, column)


class Reference(NamedTuple):
    price: float
    error: float


def reference_price(contract, market, tolerance=3e-10):
    """One trade's price and its likely error, which is refined towards `tolerance` of spot."""
    model = Model(market)
    if terms.is_note(contract):
        coupons = terms.coupons_of(contract, model)
        if not coupons.periods:
            return Reference(0.0, 0.0)
        outline = Claim(coupons.periods[-1].end, terms.nothing, watches=coupons.periods)
        parts = [(outline, lambda grid: _note_value(grid, coupons))]
    else:
        claims = terms.claims_of(contract, model)
        parts = [(claim, lambda grid, claim=claim: _claim_value(grid, claim)) for claim in claims]
    found = [_refined(model, *part, tolerance * model.spot) for part in parts]
    return Reference(*map(float, np.sum(found, axis=0)))


def _refined(model, claim, value_on, tolerance):
    if claim.expiry < model.now + SAME_DATE:
        is_over = claim.expiry < model.now - SAME_DATE
        return 0 if is_over else value_on(_Grid(model, np.zeros(1), np.zeros(1), cuts=1)), 0
    (corners, marks), values, limits = _mesh(model, claim), [], []
    for count, cuts in enumerate(CUTS, start=1):
        values.append(value_on(_Grid(model, corners, marks, cuts)))
        squares = 1 / np.array(CUTS[:count][-4:]) ** 2
        limits.append(Polynomial.fit(squares, values[-4:], len(squares) - 1, domain=[0, 1])(0))
        if count > 4 and abs(limits[-1] - limits[-2]) < tolerance:
            break
    return limits[-1], abs(limits[-1] - limits[-2])


def _reach(model, dates):
    """The lowest and the highest position that matter, also for a payoff that grows."""
    life, rows = dates[-1] - dates[0], np.unique(model.row(middles(dates)))
    carried = np.cumsum([0, *model.carry(middles(dates)) * np.diff(dates)])
    distances = np.append(0, np.geomspace(1e-5, 200, 3000))
    for sign in -1, 1:
        positions = sign * (np.ptp(carried) + distances)
        highest = np.max([model.vol(row, positions) for row in rows], axis=0)
        deviations = cumulative_trapezoid(1 / highest, distances, initial=0) / np.sqrt(life)
        last = np.searchsorted(deviations, DEVIATIONS)
        yield positions[last] + sign * highest[: last + 1].max() ** 2 * life


def _mesh(model, claim):
    """The corners of the coarsest cells, and those of them at which a value may bend or jump."""
    dates = claim.dates(model, model.now)
    rows = np.unique(model.row(middles(dates)))
    watches = [watch for watch in claim.watches if watch.end > model.now - SAME_DATE]
    levels = np.ravel([w.at(date) for w in watches for date in dates if w.covers(date)])
    low, high = _reach(model, dates)
    slope = max((abs(watch.slopes()).max() for watch in watches), default=0)
    if slope:  # a moving mesh needs both of its ends
        finite = levels[np.isfinite(levels)]
        low, high = min(low, finite.min() + low / 4), max(high, finite.max() + high / 4)
    marks, drops = [0, *levels, *model.position(claim.kinks)], list(map(model.drop, dates))
    for date, drop in zip(dates, drops, strict=True):
        kinks = model.position(claim.kinks) if date == dates[-1] else ()
        bends = [
            -np.inf,
            *kinks,
            *(level for w in watches if w.covers(date) for level in w.at(date)),
        ]
        marks += list(np.log(np.exp(bends) + drop)) if drop else []
    usual_low = low
    if any(drops):
        low = np.log(max(np.exp(low) - sum(drops) * _most_growth(model, dates), np.exp(RUIN)))
    marks = np.unique(marks)
    marks = marks[(low < marks) & (marks < high) & (np.diff(marks, prepend=low) > SAME_POSITION)]
    knots = np.unique(model.knots[rows])
    knots = knots[(low < knots) & (knots < high) & (np.diff(knots, prepend=low) > 1e-6)]
    knots = knots[abs(knots[:, None] - marks).min(axis=1) > 1e-6]
    breaks = np.sort([low, high, *marks, *knots])

    ladder = np.geomspace(1e-5, high - low, 60)
    near_marks = np.add.outer(marks, [*ladder, *-ladder]).clip(low, high).ravel()
    probes = np.unique([*_cut(breaks, 8), *np.linspace(low, high, 2000), *near_marks])
    widths = _widths(model, dates, probes, marks, slope)
    if any(drops):  # far below the least dividend, the value is all but constant
        flat_below = min(usual_low, np.log(min(filter(None, drops))) - 2)
        widths = np.maximum(widths, np.minimum(0.2 * (flat_below - probes), 1))
    cells = cumulative_trapezoid(1 / widths, probes, initial=0)
    corners = []
    for start, end in pairwise(breaks):
        first, last = np.interp([start, end], probes, cells)
        inner = np.linspace(first, last, int(last - first) + 2)[1:-1]
        corners += [start, *np.interp(inner, cells, probes)]
    return np.array([*corners, high]), marks


def _most_growth(model, dates):
    """By how much a dividend may have grown, on a path that ends at the lowest position."""
    return 2 * np.exp(np.maximum(model.carry(middles(dates)), 0) @ np.diff(dates))


def _widths(model, dates, probes, marks, slope):
    """The widest cell at each probe that resolves the diffusion, the drift and the surface."""
    rows = np.unique(model.row(middles(dates)))
    vols = np.array([model.vol(row, probes) for row in rows])
    lowest = vols.min(axis=0)
    speed = abs(model.carry(middles(dates))).max() + slope + lowest**2 / 2
    steepness = [abs(model.vol(row, probes + 1e-7) - model.vol(row, probes)) / 1e-7 for row in rows]
    widths = np.minimum(0.4 * lowest * np.sqrt(dates[-1] - dates[0]), 0.7 * lowest**2 / speed)
    widths = np.minimum(widths, 0.3 / np.maximum((steepness / vols).max(axis=0), 1))
    finest = 0.5 * lowest * np.sqrt(np.diff(dates).min())
    for mark in marks:
        widths = np.minimum(widths, np.interp(mark, probes, finest) + 0.2 * abs(probes - mark))
    return widths


def _cut(corners, cuts):
    inner = corners[:-1, None] + np.diff(corners)[:, None] * np.arange(cuts) / cuts
    return np.append(inner, corners[-1])


def _pade_fractions():
    """Poles `p` and weights `w` with `exp(z) ~ 1 + sum(real(w * z / (z - p)))`, of degrees 5, 6."""
    above = Polynomial([comb(5, k) / perm(11, k) for k in range(6)])
    below = Polynomial([(-1) ** k * comb(6, k) / perm(11, k) for k in range(7)])
    poles = below.roots()[below.roots().imag > 0]
    poles -= below(poles) / below.deriv()(poles)
    return poles, 2 * above(poles) / below.deriv()(poles) / poles


POLES, WEIGHTS = _pade_fractions()


class _Operator:
    """The right side of the equation on `nodes`. The two end values only decay, at `end_rates`."""

    def __init__(self, nodes, vols, drifts, rate, end_rates):
        left, right = np.diff(nodes)[:-1], np.diff(nodes)[1:]
        variances, drifts = vols[1:-1] ** 2, drifts[1:-1]
        self.down = np.pad((variances - drifts * right) / (left * (left + right)), 1)
        self.up = np.pad((variances + drifts * left) / (right * (left + right)), 1)
        self.decay = np.pad(np.full(len(left), rate), 1, constant_values=end_rates)
        # This mean of the two sides of a jump keeps odd powers out of the error's series.
        lean = drifts / variances
        left, right = left * (1 - lean * right), right * (1 + lean * left)
        self.left_share = np.pad(left / (left + right), 1, constant_values=(0, 1))[:, None]

    def merged(self, values):
        return values[RIGHT] + self.left_share * (values[LEFT] - values[RIGHT])

    def stepped(self, values, duration, steps):
        down, up, decay = (x * duration / steps for x in (self.down, self.up, self.decay))
        factors = [zgttrf(down[1:], -down - up - decay - pole, up[:-1])[:5] for pole in POLES]
        for _ in range(steps):
            rises, change = np.diff(values, axis=0), -decay[:, None] * values
            change[:-1] += up[:-1, None] * rises
            change[1:] -= down[1:, None] * rises
            for weight, factor in zip(WEIGHTS, factors, strict=True):
                values = values + zgttrs(*factor, weight * change)[0].real
        return values


class _Grid:
    def __init__(self, model, corners, marks, cuts):
        self.model, self.marks, self.cuts, self.nodes = model, marks, cuts, _cut(corners, cuts)

    def today(self, values):
        return values[AT, abs(self.nodes).argmin(), 0]

    def back(self, values, claim, start):
        """The values at `start`, from those at the claim's expiry."""
        values = self._knocked(values, claim, claim.expiry)
        for early, late in reversed(list(pairwise(claim.dates(self.model, start)))):
            values = self._before_drop(values, claim, late)
            values = self._knocked(self._diffused(values, claim, early, late), claim, early)
        return values

    def _before_drop(self, values, claim, time):
        if not (drop := self.model.drop(time)):
            return values
        dropped = np.log(np.maximum(np.exp(self.nodes) - drop, 1e-300)).clip(self.nodes[0])
        ends = np.unique([0, *np.searchsorted(self.nodes, self.marks), len(self.nodes) - 1])
        found = np.empty_like(values)
        for first, last in pairwise(ends):
            known = np.vstack(
                [values[RIGHT, first], values[AT, first + 1 : last], values[LEFT, last]]
            )
            spline = make_interp_spline(self.nodes[first : last + 1], known, k=min(last - first, 5))
            for limit, nudge in (LEFT, -1e-10), (AT, 0), (RIGHT, 1e-10):
                is_own = (first == 0) | (dropped + nudge >= self.nodes[first])
                is_own &= (last == ends[-1]) | (dropped + nudge < self.nodes[last])
                found[limit, is_own] = spline(dropped[is_own])
        return found

    def _knocked(self, values, claim, time):
        values = values.copy()
        lower, upper = terms.levels_at(claim.watches, time)
        for side, beyond, inner in (1, self.nodes - upper, LEFT), (0, lower - self.nodes, RIGHT):
            paid = claim.touch_value(self.model, side, time, self.nodes)[:, None]
            for limit in LEFT, AT, RIGHT:
                is_touched = beyond > (SAME_POSITION if limit == inner else -SAME_POSITION)
                values[limit, is_touched] = paid[is_touched]
        return values

    def _diffused(self, values, claim, early, late):
        """One step between neighbouring dates. Values beyond the window are left to `_knocked`."""
        window = terms.window_over(claim.watches, early, late)
        live = self._inside(window.at(late))
        values, nodes = values.copy(), self.nodes[live]
        if len(nodes) < 3:
            return values
        for side, end in enumerate([live.start, live.stop - 1]):
            if abs(self.nodes[end] - window.at(late)[side]) < 2 * SAME_POSITION:
                values[:, end] = claim.touch_value(self.model, side, late, self.nodes[[end]])
        if window.slopes().any():
            moved, found = self._moving(values[:, live], nodes, claim, window.slopes(), early, late)
            live = self._inside(window.at(early))
            values[:, live] = CubicSpline(moved, found)(self.nodes[live])
            return values
        time = (early + late) / 2
        vols = self.model.vol(self.model.row(time), nodes)
        operator = self._operator(claim, time, nodes, vols, velocities=0)
        sweep = abs(self.model.carry(time)) * np.sqrt(late - early) / vols.min()
        # The count differs between meshes, so that the estimate of the error sees time's share.
        steps = int(5 + CUTS.index(self.cuts) + 3 * sweep + vols.max() ** 2 * (late - early))
        values[:, live] = operator.stepped(operator.merged(values[:, live]), late - early, steps)
        return values

    def _inside(self, levels):
        return slice(*np.searchsorted(self.nodes, levels + 2 * SAME_POSITION * np.array([-1, 1])))

    def _operator(self, claim, time, nodes, vols, velocities):
        rate, drifts = self.model.rate(time), self.model.carry(time) - vols**2 / 2 - velocities
        is_wall = abs(nodes[[0, -1]] - terms.levels_at(claim.watches, time)) < 1e-9
        is_paid_at_once = (is_wall | (np.broadcast_to(velocities, nodes.shape)[[0, -1]] != 0)) & (
            not claim.is_deferred
        )
        return _Operator(nodes, vols, drifts, rate, np.where(is_paid_at_once, 0, rate))

    def _moving(self, values, nodes, claim, slopes, early, late):
        """The nodes and their values at `early`. Each step uses the operator of its middle."""
        velocities, duration = np.interp(nodes, nodes[[0, -1]], slopes), late - early
        row = self.model.row((early + late) / 2)
        speed = abs(slopes).max() + abs(self.model.carry((early + late) / 2))
        sweep = speed * np.sqrt(duration) / self.model.vol(row, nodes).min()
        elapsed = duration * np.linspace(0, 1, self.cuts * int(10 + 5 * sweep) + 1) ** 2
        for index, (step, middle) in enumerate(
            zip(np.diff(elapsed), middles(elapsed), strict=True)
        ):
            moved = nodes - velocities * middle
            vols = self._mean_vols(row, moved)
            operator = self._operator(claim, late - middle, moved, vols, velocities)
            if index == 0:
                values = operator.stepped(operator.merged(values), step, steps=4)
            else:
                values = operator.stepped(values, step, steps=1)
        return nodes - velocities * duration, values

    def _mean_vols(self, row, nodes):
        """Knots fall between moving nodes, so each cell's area under the surface is kept whole."""
        vols, widths = self.model.vol(row, nodes), np.diff(nodes)
        points = np.sort(np.append(nodes, self.model.knots[row].clip(nodes[0], nodes[-1])))
        excess = self.model.vol(row, points) - np.interp(points, nodes, vols)
        areas = np.diff(np.interp(nodes, points, cumulative_trapezoid(excess, points, initial=0)))
        vols[1:-1] += middles(areas) / middles(widths)
        return vols


def _claim_value(grid, claim):
    prices = grid.model.spot * np.exp(grid.nodes)
    final = np.array([claim.final(prices * (1 + nudge)) for nudge in (-1e-12, 0, 1e-12)], float)
    return grid.today(grid.back(final[..., None], claim, grid.model.now))


def _note_value(grid, coupons):
    """Column `k` is the value after `k` more coupons. A kept period adds one, and pays."""
    now, counts = grid.model.now, np.arange(len(coupons.periods) + 1)
    values = np.tile(coupons.top_up(counts), (3, len(grid.nodes), 1))
    for index, period in reversed(list(enumerate(coupons.periods))):
        start, plain = max(period.start, now), Claim(period.end, terms.nothing)
        gain = coupons.paid + np.diff(values)
        values = grid.back(values[..., :-1], plain, start)
        if index > 0 or not coupons.lost:
            values += grid.back(gain, plain._replace(watches=(period,)), start)
    return grid.today(grid.back(values, Claim(start, terms.nothing), now))
