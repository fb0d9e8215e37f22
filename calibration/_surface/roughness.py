"""The penalty that keeps a surface calm.

For `f`, the logarithm of a row's volatility, and `u`, the log-price in deviations at the row's
time `T`, the roughness is

    sum over rows of the integral of (f'' ** 2 + TENSION * f' ** 2) du
    + sum over pairs of rows of PERSISTENCE * mean((f - f_before) ** 2) / log(T / T_before).

Only a constant surface has none. The last term compares two rows where both have knots.
"""

import numpy as np

from calibration._surface.knots import interpolation
from jaxbarrier import LocalVol
from jaxbarrier._internal import SAME_DATE

TENSION = 0.1
PERSISTENCE = 2.0
_CLOSEST_ROWS = 0.02  # in the logarithm of time


def _along_row(places: np.ndarray) -> np.ndarray:
    """The terms whose squares make up a row's integral, as a matrix over its knots."""
    gaps = np.diff(places)[:, None]
    slopes = np.diff(np.eye(len(places)), axis=0) / gaps
    bends = np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)
    return np.vstack([bends, np.sqrt(TENSION * gaps) * slopes])


def _between_rows(before: np.ndarray, after: np.ndarray, gap: float) -> np.ndarray:
    """The same for two rows with these levels, over the knots of both."""
    ends = sorted([max(before[0], after[0]), min(before[-1], after[-1])])
    prices = np.unique(np.append(before, after).clip(*ends))
    changes = np.hstack([-interpolation(before, prices), interpolation(after, prices)])
    return changes * np.sqrt(PERSISTENCE / len(prices) / max(gap, _CLOSEST_ROWS))


class Roughness:
    """The quadratic form `matrix`, on a surface's knots. `vol` sets the size of a deviation."""

    def __init__(self, surface: LocalVol, now: float, vol: float) -> None:
        levels = np.asarray(surface._grid()[0])
        lives, width = np.asarray(surface.times) - now, levels.shape[1]
        # Rows that have passed follow the first that has not.
        lives = np.maximum(lives, min(lives[lives > SAME_DATE], default=1.0))
        self._terms: list[tuple[slice, np.ndarray]] = []
        for row, life in enumerate(lives):
            start, stop = row * width, (row + 1) * width
            places = np.log(levels[row]) / (vol * np.sqrt(life))
            self._terms.append((slice(start, stop), _along_row(places)))
            if row:
                changes = _between_rows(levels[row - 1], levels[row], np.log(life / lives[row - 1]))
                self._terms.append((slice(start - width, stop), changes))
        self.matrix = np.zeros((levels.size, levels.size))
        for knots, terms in self._terms:
            self.matrix[knots, knots] += terms.T @ terms

    def value_and_product(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The roughness, and `matrix @ point`. Term by term, neither is lost in rounding."""
        value, product = 0.0, np.zeros(len(point))
        for knots, terms in self._terms:
            found = terms @ point[knots]
            value += found @ found
            product[knots] += found @ terms
        return value, product
