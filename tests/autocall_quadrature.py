"""An autocallable under flat numbers or curves, by carrying its law forward in NumPy.

The law of the log-price is held as masses on Gauss-Legendre nodes, in panels that end on each level
of the day. One step to the next event is

    mass[j] = weight[j] * sum(old_mass[i] * normal(new[j] - old[i]; drift, variance)).

A barrier that is always watched multiplies each term by the chance that a Brownian bridge misses
it. Each count of coupons owed has its own column of masses. Errors are about 1e-13.
"""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

import jaxbarrier as jb
from tests.autocall_terms import empty_parts

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)
PANEL = 7.0  # its width, in deviations of the shorter of the steps to it and from it
REACH = 8.0  # deviations


def breakdown(note, model):
    events, parts = note.events(model), empty_parts(note)
    times = np.array([event.time for event in events])
    middles, gaps = (times[1:] + times[:-1]) / 2, np.diff(times)
    variances = model.vols[model.row(middles), 0] ** 2 * gaps
    drifts = model.carry(middles) * gaps - variances / 2
    scales = np.sqrt(variances)
    if note.is_always_watched:  # a strong drift presses the law into a thin layer at the barrier
        scales /= 1 + abs(drifts) / (2 * scales)

    law = _Law(note, model, parts)
    for index, event in enumerate(events):
        if index:
            centre, reach = drifts[:index].sum(), REACH * np.sqrt(variances[:index].sum())
            width = PANEL * scales[index - 1 : index + 1].min()
            mesh = _mesh(centre - reach, centre + reach, law.levels(event), width)
            law.step(*mesh, drifts[index - 1], variances[index - 1])
        law.observe(event)
    return jb.AutocallBreakdown(**{name: part[()] for name, part in parts.items()})


def _mesh(low, high, levels, width):
    """Nodes and weights, in panels that are no wider than `width` and have no level inside."""
    breaks = np.unique([low, high, *levels.clip(low, high)])
    starts = [np.linspace(a, b, int((b - a) / width) + 2)[:-1] for a, b in pairwise(breaks)]
    edges = np.concatenate([*starts, [high]])
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + NODES)).ravel(), (halves * WEIGHTS).ravel()


class _Law:
    """The notes still alive. What they pay is added to `parts`.

    `alive[i, k]` is the chance of being at `nodes[i]` with the coupons of the last `k` dates
    missed, and `clean[i]` that of being there with no knock-in.
    """

    def __init__(self, note, model, parts):
        self.note, self.model, self.parts = note, model, parts
        self.lower = model.position(note.lower)
        self.nodes, self.alive, self.owed = np.zeros(1), np.ones((1, 1)), np.array([note.owed])
        self.clean = np.array([0.0 if note.is_touched else 1.0])

    def levels(self, event):
        note, prices = self.note, [self.note.lower]
        if event.date is not None:
            prices += [note.upper[event.date], note.coupon_level[event.date], *note.kinks()]
        return self.model.position(prices)

    def step(self, nodes, weights, drift, variance):
        reach = REACH * np.sqrt(variance)
        first, last = np.searchsorted(self.nodes, [nodes - drift - reach, nodes - drift + reach])
        row_starts = np.append(0, np.cumsum(last - first))
        rows = np.repeat(np.arange(len(nodes)), last - first)
        columns = np.arange(len(rows)) + (first - row_starts[:-1])[rows]
        old, new = self.nodes[columns], nodes[rows]
        kernel = np.exp(-((new - old - drift) ** 2) / (2 * variance))
        kernel *= weights[rows] / np.sqrt(2 * np.pi * variance)
        moves = csr_array((kernel, columns, row_starts), shape=(len(nodes), len(self.nodes)))
        self.nodes, self.alive = nodes, moves @ self.alive
        if self.note.is_always_watched and self.note.lower > 0:
            gaps = (old - self.lower).clip(0) * (new - self.lower).clip(0)
            moves.data *= -np.expm1(-2 * gaps / variance)
        self.clean = moves @ self.clean

    def observe(self, event):
        if event.date is not None:
            self._pay_coupon(event.date)
            self._call(event.date)
        if event.is_watched:
            self.clean = self.clean * (self.nodes > self.lower)
        if event.date == len(self.note.dates) - 1:
            self._mature(event.date)

    def _pay_coupon(self, date):
        note, parts = self.note, self.parts
        is_met = self.nodes >= self.model.position(note.coupon_level[date])
        chances, due = self.alive[is_met].sum(axis=0), self.owed + note.coupon[date]
        parts["coupons"] += self._value(date) * chances @ due
        parts["coupon_chances"][date] = chances.sum()
        if note.memory:
            for missed, chance in enumerate(chances):
                parts["late_coupon_chances"][date - missed : date] += chance
            paid_up = self.alive.sum(axis=1) * is_met
            self.alive = np.column_stack([paid_up, self.alive * ~is_met[:, None]])
            self.owed = np.append(0, due)

    def _call(self, date):
        is_called = self.nodes >= self.model.position(self.note.upper[date])
        chance = self.parts["call_chances"][date] = self.alive[is_called].sum()
        self.parts["redemption"] += self._value(date) * chance * self.note.redemption[date]
        self._end(date, chance, self.clean[is_called].sum())
        self.nodes, self.alive, self.clean = (
            held[~is_called] for held in (self.nodes, self.alive, self.clean)
        )

    def _mature(self, date):
        knocked = self.alive.sum(axis=1) - self.clean
        shares = self.note.harmed(self.model.spot * np.exp(self.nodes))
        repaid = self.note.unharmed * self.clean.sum() + knocked @ np.maximum(shares, 1)
        self.parts["redemption"] += self._value(date) * repaid
        self.parts["put"] += self._value(date) * knocked @ np.minimum(shares - 1, 0)
        self.parts["loss_chance"] += knocked[shares < 1].sum()
        self._end(date, self.alive.sum(), self.clean.sum())

    def _end(self, date, chance, clean_chance):
        self.parts["knock_in_chance"] += chance - clean_chance
        self.parts["expected_life"] += chance * (self.note.dates[date] - self.model.now)

    def _value(self, date):
        return self.note.notional * self.note.discount(self.model, date)
