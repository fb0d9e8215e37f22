"""What a fit asks of each part of its quotes.

A `point` is the logarithm of the surface's values, row after row. An error is the model less the
quote, scaled so that its square is the quote's share of the loss.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

CLOSE = 1e-4
"""A quote with no spread is met within this much volatility."""


def rounded(values: ArrayLike, base: float = 2.0) -> np.ndarray:
    """To a whole power, so that a small move of the quotes leaves it alone."""
    return base ** np.round(np.log(values) / np.log(base))


class Turn(NamedTuple):
    """The derivatives of the slope of half the squared errors along one direction: in the `point`,
    in each quote's `level`, and in the `spot`.
    """

    point: np.ndarray
    level: np.ndarray
    spot: float


class Misses(NamedTuple):
    """By quote, in its own unit: the model less the quote, and how much of that counts as none."""

    residuals: np.ndarray
    allowances: np.ndarray


class Part(Protocol):
    rows: np.ndarray
    """Where its quotes stand among all."""
    weights: np.ndarray
    scales: np.ndarray
    """By quote, about the error that a miss of 1 in volatility makes; 0 if it is left out."""

    def errors(self, point: np.ndarray) -> np.ndarray: ...

    def errors_and_gradient(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient is that of half the sum of their squares."""

    def jacobian(self, point: np.ndarray) -> np.ndarray: ...

    def turn(self, point: np.ndarray, direction: np.ndarray) -> Turn: ...

    def misses(self, point: np.ndarray) -> Misses: ...
