"""Prices under `Heston` by a seeded simulation, in plain NumPy.

The variance takes Andersen's quadratic-exponential steps, which match its first two moments. Each
step of the price carries the Brownian bridge's chance of a touch, at that step's mean variance.
A bias of the first order in the step remains.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

import jaxbarrier as jb
from tests import autocall_paths
from tests import local_vol_terms as terms
from tests.autocall_terms import note_of
from tests.heston_terms import HestonModel, faded
from tests.local_vol_paths import _claim_samples, _note_samples, _Step

SWITCH = 1.5  # the squared relative deviation above which a step's law is exponential


class Simulated(NamedTuple):
    price: float
    standard_error: float


def simulated_price(contract, market, paths=50_000, steps=200, seed=0):
    """For one trade that has not expired. `steps` is the least count of steps in its life."""
    model = HestonModel(market)

    def walk():
        return _Walk(model, paths, steps, np.random.default_rng(seed))

    if isinstance(contract, jb.Autocallable):
        parts = autocall_paths._samples(note_of(contract), walk())
        samples = parts["coupons"] + parts["redemption"] + parts["put"]
    elif terms.is_note(contract):
        samples = _note_samples(walk(), terms.coupons_of(contract, model), seed)
    else:
        claims = terms.claims_of(contract, model)
        dates = np.concatenate([claim.dates(model, model.now) for claim in claims])
        samples = sum(_claim_samples(walk(), claim, dates) for claim in claims)
    return Simulated(float(samples.mean()), float(samples.std(ddof=1) / np.sqrt(paths)))


def simulate(note, market, paths=50_000, steps=200, seed=0):
    """An autocallable's breakdown, as its `mean` and `standard_error`."""
    walk = _Walk(HestonModel(market), paths, steps, np.random.default_rng(seed))
    parts = autocall_paths._samples(note_of(note), walk)
    means = {name: x.mean(axis=-1) for name, x in parts.items()}
    errors = {name: x.std(axis=-1, ddof=1) / np.sqrt(paths) for name, x in parts.items()}
    return autocall_paths.Simulated(jb.AutocallBreakdown(**means), jb.AutocallBreakdown(**errors))


class _Walk:
    def __init__(self, model, paths, steps, rng):
        self.model, self._steps, self._rng = model, steps, rng
        self.positions, self.variances = np.zeros(paths), np.full(paths, model.variance)

    def over(self, start, end, expiry):
        """The steps between two neighbouring dates."""
        model, count = self.model, int(self._steps * (end - start) / (expiry - self.model.now)) + 1
        carry, correlation = model.carry((start + end) / 2), model.correlation
        for early, late in pairwise(np.linspace(start, end, count + 1)):
            step, shocks = late - early, self._rng.standard_normal((2, len(self.positions)))
            before, first = self.positions, self.variances
            mean, self.variances = self._next_variances(step, shocks[0])
            total = np.maximum((first + self.variances) * step / 2, 1e-30)
            # The variance's own equation gives the integral of its shocks.
            shared = (self.variances - mean) * (1 + model.reversion * step / 2) / model.vol_of_vol
            own = np.sqrt((1 - correlation**2) * total) * shocks[1]
            self.positions = before + carry * step - total / 2 + correlation * shared + own
            yield _Step(early, late, before, self.positions, total)

    def _next_variances(self, step, shocks):
        """Their means, and their draws."""
        model = self.model
        span, kept = faded(model.reversion, step), self.variances * np.exp(-model.reversion * step)
        pulled = model.reversion * model.long_variance * span
        mean = np.maximum(kept + pulled, 1e-30)
        ratio = model.vol_of_vol**2 * span * (kept + pulled / 2) / mean**2
        inverse = 2 / ratio.clip(1e-30, SWITCH)
        squared = inverse - 1 + np.sqrt(inverse * (inverse - 1))
        quadratic = mean / (1 + squared) * (np.sqrt(squared) + shocks) ** 2
        chance = 2 / (ratio + 1)  # of not ending at 0
        exponential = mean / chance * np.log(np.maximum(chance / ndtr(-shocks), 1))
        return mean, np.where(ratio <= SWITCH, quadratic, exponential)
