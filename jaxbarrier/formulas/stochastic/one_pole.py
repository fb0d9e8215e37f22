"""The exponential of a generator, as a polynomial in a single resolvent.

    exp(z) ~ w * sum over k < terms of coefficients[k] * (2 w - 1)**k,   w = 1 / (1 - z / terms).

Each term costs a solve, and all share one real factorisation, which is the dear part in two
dimensions. Correlation and drift turn the spectrum away from the negative axis, so the sum is
fitted along a ray at an angle to it. Its size is held to 1 on the imaginary axis, so that no wave
grows over many steps. Verified in tests/formulas/test_stochastic.py.
"""

from functools import cache

import numpy as np

FEWEST_TERMS, MORE_TERMS = 8, 4
"""The counts of terms on offer start from the first, and rise by the second."""
MOST_GROWTH = 0.4
"""The largest real part of `z`."""

_ANGLE = np.radians(50)
# Long waves outlive many steps, so their errors add up.
_LONG_WAVES = {0: 1e7, -0.005: 1e5, -0.05: 1e4, 0.05j: 1e4, -0.3: 1e2, 0.3j: 1e2, MOST_GROWTH: 1e2}
_PROJECTIONS = 400


def _columns(points: np.ndarray, terms: int) -> np.ndarray:
    resolvent = 1 / (1 - points[:, None] / terms)
    return resolvent * (2 * resolvent - 1) ** np.arange(terms)


def _real_rows(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([rows.real, rows.imag])


@cache
def coefficients(terms: int) -> np.ndarray:
    """By least squares under that bound, with the alternating direction method of multipliers."""
    lengths = terms * np.tan(np.linspace(0, np.pi / 2, 4 * terms)[1:-1])
    points = np.append(-lengths * np.exp(1j * _ANGLE), list(_LONG_WAVES))
    # What is left of short waves shows in gamma.
    weights = np.append(np.hypot(1, lengths / terms), list(_LONG_WAVES.values()))
    on_axis, pull = _columns(1j * lengths, terms), 2.0 ** (-terms / 2)
    rows = np.concatenate([weights[:, None] * _columns(points, terms), pull * on_axis])
    solver = np.linalg.pinv(_real_rows(rows), rcond=1e-15)
    bounded, excess = np.exp(1j * lengths) * (lengths < terms), np.zeros(len(lengths))
    for _ in range(_PROJECTIONS):
        targets = _real_rows(np.append(weights * np.exp(points), pull * (bounded - excess)))
        found = np.einsum("kp,p", solver, targets)  # `@` would start threads for each
        wanted = np.einsum("pk,k", on_axis, found) + excess
        bounded = wanted / np.maximum(abs(wanted), 1)
        excess = wanted - bounded
    return found


def table(most: int) -> np.ndarray:
    """A row of coefficients for each count on offer, up to the `most`, padded with zeros."""
    counts = range(FEWEST_TERMS, most + 1, MORE_TERMS)
    return np.array([np.pad(coefficients(terms), (0, most - terms)) for terms in counts])
