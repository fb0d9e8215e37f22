"""The loss near one point, as Gauss and Newton take it: with the errors linear in the point."""

import numpy as np

from calibration._surface.objective import Objective, Value

_SMALL = 64  # rows of a matrix
_ROWS_AT_ONCE = 512


def _triangular_inverse(lower: np.ndarray) -> np.ndarray:
    """By halves. NumPy has no triangular solver, and JAX's would compile for each size."""
    if len(lower) <= _SMALL:
        return np.linalg.inv(lower)
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half] = first = _triangular_inverse(lower[:half, :half])
    inverse[half:, half:] = second = _triangular_inverse(lower[half:, half:])
    inverse[half:, :half] = -second @ (lower[half:, :half] @ first)
    return inverse


class Inverse:
    """Of a symmetric matrix that is positive but for rounding. It is `root.T @ root`."""

    def __init__(self, matrix: np.ndarray) -> None:
        diagonal, slack = matrix.diagonal().copy(), 1e-15
        while True:
            try:
                lower = np.linalg.cholesky(matrix)
                break
            except np.linalg.LinAlgError:
                slack *= 10
                np.fill_diagonal(matrix, diagonal * (1 + slack))
        self.matrix = matrix
        self.root = _triangular_inverse(lower)
        self.log_determinant = 2 * np.log(lower.diagonal()).sum()
        """That of the matrix itself."""

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        return (self.root @ vector) @ self.root


class Linearised:
    """The errors' `jacobian` at `point`, and `normal`, its transpose times itself."""

    def __init__(self, objective: Objective, point: np.ndarray) -> None:
        self._objective, self.point = objective, point
        self.jacobian = np.nan_to_num(objective.jacobian(point), copy=False, posinf=0, neginf=0)
        self.normal = np.zeros((len(point), len(point)))
        for start in range(0, len(self.jacobian), _ROWS_AT_ONCE):
            # A quote does not answer to rows after its expiry, so most blocks are narrow.
            block = self.jacobian[start : start + _ROWS_AT_ONCE]
            width = np.flatnonzero(block.any(axis=0)).max(initial=0) + 1
            self.normal[:width, :width] += block[:, :width].T @ block[:, :width]

    def gradient(self, value: Value) -> np.ndarray:
        """Of half the loss. It is exact only at `point`."""
        return value.errors @ self.jacobian + value.pull

    def inverse(self, smoothness: float, damping: float = 0.0) -> Inverse:
        """Of the Hessian of half the loss, with `damping` added to its diagonal."""
        matrix = self._objective.stiffness(self.point, smoothness)
        matrix += self.normal
        matrix[np.diag_indices_from(matrix)] += damping
        return Inverse(matrix)

    def degrees_of_freedom(self, inverse: Inverse) -> float:
        """The trace of the matrix that takes the quotes to their fitted values."""
        return float(np.sum((inverse.root @ self.normal) * inverse.root))
