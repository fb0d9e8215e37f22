"""Prices under `Heston` by finite differences, in NumPy and SciPy.

In the price `S`, the variance `v` and the time left, a value `u` obeys

    du/dt = v (S**2 u_SS + 2 correlation vol_of_vol S u_Sv + vol_of_vol**2 u_vv) / 2
            + carry S u_S + reversion (long_variance - v) u_v - rate u.

Differences are central and of second order. The mesh has a node on the spot and on every level and
strike, and is graded towards the corner where a barrier meets `v = 0`. Richardson's extrapolation
over finer and finer cuts of it gives the limit and its error. The contract's events are those of
`tests.local_vols`, whose `nodes` here list each position once for each variance.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator, make_interp_spline
from scipy.sparse.linalg import splu
from scipy.special import eval_laguerre

import jaxbarrier as jb
from tests import autocall_grid, local_vols
from tests import local_vol_terms as terms
from tests.autocall_terms import note_of
from tests.heston_terms import HestonModel, faded
from tests.local_vol_terms import SAME_DATE, Claim, middles
from tests.local_vols import AT, LEFT, RIGHT, SAME_POSITION, Reference

CUTS = 1, 2, 3, 4, 5, 6, 8, 10, 12
GROWTH = 0.5  # of the coarsest cells, for each unit of distance from a level or from `v = 0`
# The finest cells, in deviations of the life: at a window, at a jump or a kink, and at the spot.
AT_WINDOW, AT_KINK, AT_SPOT = 2e-3, 0.05, 0.15
# With `w = 1 / (1 - POLE * z)`, `exp(z)` is `w * sum(LAGUERRE[k] * (1 - w)**k)` to order 7. This
# pole makes it stable in the left half-plane, and one real factorisation serves all the terms.
POLE = 0.17
LAGUERRE = eval_laguerre(np.arange(8), 1 / POLE)


def reference_price(contract, market, tolerance=5e-7, finest=8):
    """One trade's price and its likely error, which is refined towards `tolerance` of spot.

    That of an autocallable is of its notional. No cell is cut into more than `finest` parts.
    """
    model = HestonModel(market)
    found = [
        _refined(model, outline, value_on, tolerance * model.spot, finest)
        for outline, value_on in _parts(contract, model)
    ]
    price, error = np.sum([(0, 0), *found], axis=0)
    scale = float(contract.notional) / model.spot if isinstance(contract, jb.Autocallable) else 1
    return Reference(float(scale * price), float(abs(scale) * error))


def _parts(contract, model):
    """For each part of its value, a claim with its levels and dates, and a function of a grid."""
    if isinstance(contract, jb.Autocallable):
        note = note_of(contract)
        if events := note.events(model):
            outline = _outline(note, events, model)
            yield outline, lambda grid: model.spot * autocall_grid._value(grid, note, events)
    elif terms.is_note(contract):
        coupons = terms.coupons_of(contract, model)
        if coupons.periods:
            outline = Claim(coupons.periods[-1].end, terms.nothing, watches=coupons.periods)
            yield outline, lambda grid: local_vols._note_value(grid, coupons)
    else:
        for claim in terms.claims_of(contract, model):
            yield claim, lambda grid, claim=claim: local_vols._claim_value(grid, claim)


def _outline(note, events, model):
    coming = [event.date for event in events if event.date is not None]
    levels = (*note.upper[coming], *note.coupon_level[coming], note.lower, *note.kinks())
    times = [event.time for event in events]
    watches = terms.watches_of(model, times, times, None, None)
    if note.is_always_watched:
        watches += terms.watches_of(model, model.now, note.dates[-1], note.lower, None)
    return Claim(note.dates[-1], terms.nothing, kinks=levels, watches=watches)


def _refined(model, claim, value_on, tolerance, finest):
    if claim.expiry < model.now + SAME_DATE:
        is_over = claim.expiry < model.now - SAME_DATE
        return 0 if is_over else value_on(local_vols._Grid(model, np.zeros(1), cuts=1)), 0
    assert not any(watch.slopes().any() for watch in claim.watches), "simulate sloped windows"
    mesh, values, limits = _Mesh(model, claim), [], []
    for count, cuts in enumerate(CUTS, start=1):
        values.append(value_on(_Grid(model, mesh, cuts)))
        squares = 1 / np.array(CUTS[:count][-3:]) ** 2
        limits.append(Polynomial.fit(squares, values[-3:], len(squares) - 1, domain=[0, 1])(0))
        # Two limits may agree by chance, so the one before them has a say.
        error = max(abs(np.diff(limits[-3:])) * [0.25, 1]) if count > 3 else np.inf
        if error < tolerance or cuts >= finest:
            break
    return limits[-1], error


class _Mesh:
    """Smooth maps from a count of the coarsest cells to a position, and to a variance."""

    def __init__(self, model, claim):
        dates, self.life = claim.dates(model, model.now), claim.expiry - model.now
        deviation = np.sqrt(model.total_variance(self.life))
        finest = self._finest_cells(model, claim, dates, min(deviation, 0.5))
        # The price's tails are exponential, on the scale of `fat`.
        fat = model.vol_of_vol * faded(model.reversion, self.life)
        carried = abs(model.carry(middles(dates))) @ np.diff(dates)
        reach = carried + min(8 * deviation + deviation**2 + 5 * fat, 14)
        finest = {mark: cell for mark, cell in finest.items() if abs(mark) < reach}
        self._lay_positions(finest, 1.1 * reach)

        level = max(model.variance, model.total_variance(self.life) / self.life)
        # With the share as numeraire, a positive correlation slows the reversion.
        speed = max(model.reversion - max(model.correlation, 0) * model.vol_of_vol, 0)
        tail = model.vol_of_vol**2 * faded(speed, self.life) / 2
        top = max((np.sqrt(level) + np.sqrt(18 * tail)) ** 2, 2 * level, 1.5 * model.long_variance)
        corner = model.vol_of_vol * min(finest.values()) / 2
        self._scale = np.clip(corner, 1e-4 * level, 0.1 * level) / GROWTH
        self._span = np.log1p(top / self._scale)

    @staticmethod
    def _finest_cells(model, claim, dates, deviation):
        """By the position of each mark."""
        shortest = max(np.sqrt(np.diff(dates).min() / np.ptp(dates)), 0.2)
        asked = [(0.0, AT_SPOT * shortest)]
        asked += [(mark, AT_KINK * shortest) for mark in model.position(claim.kinks)]
        for watch in claim.watches:
            if watch.end > model.now - SAME_DATE:
                cell = AT_WINDOW if watch.end > watch.start else AT_KINK * shortest
                asked += [(mark, cell) for mark in watch.first]
        finest = {}
        for mark, cell in asked:
            if np.isfinite(mark):
                mark = next((x for x in finest if abs(x - mark) < SAME_POSITION), mark)
                finest[mark] = min(finest.get(mark, np.inf), cell * deviation)
        return finest

    def _lay_positions(self, finest, reach):
        marks, cells = np.array(list(finest)), np.array(list(finest.values()))
        ladder = np.geomspace(cells.min() / 30, 2 * reach, 300)
        probes = np.unique(np.add.outer(marks, [0, *ladder, *-ladder]).clip(-reach, reach))
        probes = probes[np.diff(probes, prepend=-np.inf) > 1e-11]
        widths = np.hypot(cells, GROWTH * (probes[:, None] - marks))
        counts = cumulative_trapezoid(np.sum(widths**-4.0, axis=1) ** 0.25, probes, initial=0)
        self._breaks = np.sort([-reach, *marks, reach])
        self._counts = PchipInterpolator(probes, counts)(self._breaks)
        self._position = PchipInterpolator(counts, probes)

    def positions(self, cuts):
        found = []
        for start, (first, last) in zip(self._breaks, pairwise(self._counts), strict=False):
            inner = np.linspace(first, last, cuts * int(last - first + 1) + 1)[1:-1]
            found += [start, *self._position(inner)]
        return np.array([*found, self._breaks[-1]])

    def variances(self, cuts):
        cells = cuts * int(self._span / GROWTH + 1)
        return self._scale * np.expm1(np.linspace(0, self._span, cells + 1))


def _differences(nodes):
    """Matrices of the first and second derivatives. At the two ends, a line gives the first."""
    left, right = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    down, up = np.pad(2 / (left * (left + right)), 1), np.pad(2 / (right * (left + right)), 1)
    second = sparse.diags([down[1:], -down - up, up[:-1]], [-1, 0, 1])
    across = 1 / np.concatenate([left[:1], left + right, right[-1:]])
    own = np.pad(np.zeros(len(left)), 1, constant_values=(-across[0], across[-1]))
    return sparse.diags([-across[1:], own, across[:-1]], [-1, 0, 1]), second


def _variance_differences(variances):
    """The same, with the first derivative from a parabola, also at the ends."""
    first = sparse.lil_matrix((len(variances),) * 2)
    for row, variance in enumerate(variances):
        start = min(max(row - 1, 0), len(variances) - 3)
        near = variances[start : start + 3] - variance
        unit = np.ptp(near)
        first[row, start : start + 3] = np.linalg.inv(np.vander(near / unit))[1] / unit
    return first.tocsr(), _differences(variances)[1]


class _Grid(local_vols._Grid):
    def __init__(self, model, mesh, cuts):
        self.model, self.cuts, self.life = model, cuts, mesh.life
        self.variances = mesh.variances(cuts)
        self.nodes = np.repeat(mesh.positions(cuts), len(self.variances))
        self._solvers = {}

    def today(self, values):
        at_spot = values[AT, abs(self.nodes) < SAME_POSITION, 0]
        spline = make_interp_spline(np.log(self.variances + self.variances[4]), at_spot, k=5)
        return float(spline(np.log(self.model.variance + self.variances[4])))

    def _diffused(self, values, claim, early, late):
        """One step between neighbouring dates. Values beyond the window are left to `_knocked`."""
        levels = terms.window_over(claim.watches, early, late).at(late)
        live, values = self._inside(levels), values.copy()
        positions = self.nodes[live][:: len(self.variances)]
        if len(positions) < 3:
            return values
        is_held = np.zeros(len(self.nodes), bool)
        for side, level in enumerate(levels):
            on_level = abs(self.nodes - level) < 2 * SAME_POSITION
            paid = claim.touch_value(self.model, side, late, self.nodes[on_level])
            values[:, on_level], is_held[on_level] = paid[:, None], True
        widths = np.diff(positions)
        left_share = np.pad(widths[:-1] / (widths[:-1] + widths[1:]), 1, constant_values=(0, 1))
        left_share = np.repeat(left_share, len(self.variances))[:, None]
        found = values[RIGHT, live] + left_share * (values[LEFT, live] - values[RIGHT, live])

        time, share = (early + late) / 2, (late - early) / self.life
        rate, carry = self.model.rate(time), self.model.carry(time)
        # The count differs between meshes, so that the estimate of the error sees time's share.
        steps = 2 + int((2 + 1.5 * self.cuts) * np.sqrt(share))
        step, end_rate = (late - early) / steps, rate * claim.is_deferred
        key = live.start, live.stop, rate, carry, end_rate, round(step, 13)
        if key not in self._solvers:
            self._solvers = dict(list(self._solvers.items())[-3:])
            operator = self._operator_on(positions, rate, carry, is_held[live], end_rate)
            self._solvers[key] = _solver(sparse.identity(len(found)) - POLE * step * operator)
        for _ in range(steps):
            found = _exponential(self._solvers[key], found)
        values[:, live] = found
        return values

    def _operator_on(self, positions, rate, carry, is_held, end_rate):
        """The equation's right side. Values on a level only decay, at `end_rate`."""
        model, prices, variances = self.model, np.exp(positions), self.variances
        by_price, twice_by_price = _differences(prices)
        by_price = sparse.diags(prices) @ by_price
        twice_by_price = sparse.diags(prices**2) @ twice_by_price
        by_variance, twice_by_variance = _variance_differences(variances)
        variance, same = sparse.diags(variances), sparse.identity(len(variances))
        # The top variance has no diffusion of its own, and so none in common with the price.
        shared = sparse.diags(np.append(variances[:-1], 0)) * model.correlation * model.vol_of_vol
        pull = sparse.diags(model.reversion * (model.long_variance - variances))
        own = model.vol_of_vol**2 / 2 * variance @ twice_by_variance + pull @ by_variance
        # Likewise the far ends in price, where the value is a line.
        is_inner = sparse.diags(np.pad(np.ones(len(prices) - 2), 1))
        free = (
            sparse.kron(twice_by_price, variance / 2)
            + sparse.kron(is_inner @ by_price, shared @ by_variance)
            + sparse.kron(by_price, carry * same)
            + sparse.kron(sparse.identity(len(prices)), own - rate * same)
        )
        return sparse.diags(1.0 - is_held) @ free - sparse.diags(end_rate * is_held, dtype=float)


def _solver(matrix):
    """Rows are scaled alike, so that the pivots can stay on the diagonal."""
    scales = 1 / abs(matrix).max(axis=1).toarray()
    scaled = (sparse.diags(scales.ravel()) @ matrix).tocsc()
    factors = splu(scaled, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-4)
    return lambda values: factors.solve(scales * values)


def _exponential(solve, values):
    total = LAGUERRE[-1] * values
    for coefficient in LAGUERRE[-2::-1]:
        total = coefficient * values + total - solve(total)
    return solve(total)
