"""The exponential of a diffusion's generator, as a sum of a few resolvents.

    exp(z) ~ Re sum over k of weights[k] / (poles[k] - z)

for real `z`, and likewise for a real operator. With the time step as the unit, the generator takes
a wave of `k` per deviation to `growth - k**2 / 2 + i drift k`, where `drift` is in deviations. The
sum is fitted on that parabola for the largest growth and drift, so it holds for every wave, however
short: one step serves a jump as well as a smooth function. The poles are found by the vector
fitting of Gustavsen and Semlyen. Verified in tests/formulas/test_diffusion.py.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

MOST_DRIFT = 1.0
MOST_GROWTH = 0.4
_RELOCATIONS = 12


class Resolvents(NamedTuple):
    poles: np.ndarray
    weights: np.ndarray


def _samples() -> tuple[np.ndarray, np.ndarray]:
    """Points of the upper half plane, and how much the error at each counts."""
    waves = np.concatenate([np.linspace(0, 8, 160), np.geomspace(8, 400, 80)])
    parabola = MOST_GROWTH - waves**2 / 2 + 1j * MOST_DRIFT * waves
    # Long waves outlive many steps, so their errors add up.
    near_zero = np.array([0, -0.01])
    return np.append(parabola, near_zero), np.append(np.ones(len(waves)), [100, 100])


def _least_squares(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(columns, axis=0)
    return np.linalg.lstsq(columns / norms, target.ravel(), rcond=1e-14)[0] / norms


@cache
def resolvents(count: int) -> Resolvents:
    """With 4, 5 and 6 of them the error is 5e-7, 1e-8 and 5e-10. More are not found reliably."""
    points, counts = _samples()
    points, counts = np.append(points, points.conj()), np.tile(counts, 2)[:, None]
    target, heights = np.exp(points)[:, None], np.arange(1 - 2 * count, 2 * count, 2)
    poles = count - heights**2 / (2 * count) + 1.5j * heights
    for _ in range(_RELOCATIONS):
        fractions = counts / (poles - points[:, None])
        found = _least_squares(np.hstack([fractions, -target * fractions]), counts * target)
        poles = np.linalg.eigvals(np.diag(poles) + found[2 * count :])
        upper = poles[np.argsort(poles.imag)[count:]]
        poles = np.append(upper, upper.conj())
    weights = _least_squares(counts / (poles - points[:, None]), counts * target)
    return Resolvents(poles[:count], weights[:count] + weights[count:].conj())
