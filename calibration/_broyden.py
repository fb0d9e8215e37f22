"""Solves a small system whose Jacobian is near the identity, and whose every value is costly."""

import numpy as np


class Broyden:
    """Steps towards a root, with an inverse Jacobian that learns from each (Broyden, 1965)."""

    def __init__(self, size: int) -> None:
        self._inverse = np.eye(size)
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def step(self, point: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The move from this `point`, at which the system has that `value`."""
        if self._last is not None:
            move = (point - self._last[0]).ravel()
            expected = self._inverse @ (value - self._last[1]).ravel()
            if abs(overlap := move @ expected) > 0:
                self._inverse += np.outer(move - expected, move @ self._inverse) / overlap
        self._last = point, value
        return -(self._inverse @ value.ravel()).reshape(point.shape)
