"""Finds the minimum of a surface's loss. The host steers, so that the programs stay small.

Far from it, the steps are Levenberg and Marquardt's. Near it they are L-BFGS's, preconditioned by
the last Jacobian: those need only gradients, and learn the curvature that missed quotes add.
"""

from collections import deque

import numpy as np

from calibration._surface.linear import Inverse, Linearised
from calibration._surface.objective import Objective, Value

_LONGEST = 1.0  # a step, in the logarithm of volatility
_TRIALS, _CORRECTIONS = 12, 3
_MEMORY, _STEPS_ON_A_JACOBIAN = 30, 25
_NEAR = 1e-2  # the share of the loss that a step is still expected to gain
_ROUNDING = 1e-11  # of the loss, relatively


def is_minimum(value: Value, gradient: np.ndarray, step: np.ndarray, unit: float) -> bool:
    """Whether a Newton `step` is too small to matter, even to the difference of two fits."""
    return abs(step).max() < 1e-7 or -gradient @ step < 1e-14 * value.loss + 1e-23 * unit


class Descent:
    """The best `value` so far at this `smoothness`, after so many `steps`."""

    def __init__(self, objective: Objective, smoothness: float, most_steps: int) -> None:
        self.objective, self.smoothness, self._most = objective, smoothness, most_steps
        self.value = objective.value(objective.start, smoothness)
        self.steps, self._damping = 0, 0.0
        self._pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
        self.linearise()

    def linearise(self) -> None:
        self.linear = Linearised(self.objective, self.value.point)
        self.inverse = self.linear.inverse(self.smoothness)

    def reweigh(self, smoothness: float) -> None:
        self.smoothness, self.value = smoothness, self.objective.reweighed(self.value, smoothness)
        self.inverse, self._damping = self.linear.inverse(smoothness), 0.0

    def _corrected(self, step: np.ndarray, inverse: Inverse) -> Value:
        """After `step`, and after further steps on the same Jacobian while they pay."""
        found = self.objective.value(self.value.point + step, self.smoothness)
        for _ in range(_CORRECTIONS):
            gradient = self.linear.gradient(found)
            correction = -inverse(gradient)
            pays = -gradient @ correction > _NEAR * found.loss
            if not (pays and abs(correction).max() < _LONGEST):
                break
            again = self.objective.value(found.point + correction, self.smoothness)
            if again.loss >= found.loss:
                break
            found = again
        return found

    def _damped_step(self) -> bool:
        """Whether some damping gives a step that lowers the loss."""
        gradient = self.linear.gradient(self.value)
        for _ in range(_TRIALS):
            inverse = self.inverse
            if self._damping:
                inverse = self.linear.inverse(self.smoothness, self._damping)
            step = -inverse(gradient)
            if abs(step).max() <= _LONGEST:
                found = self._corrected(step, inverse)
                if found.loss < self.value.loss:
                    self.value, self.steps = found, self.steps + 1
                    self._damping /= 10
                    return True
            # About the curvature along the step, which halves it.
            self._damping = max(4 * self._damping, -gradient @ step / (step @ step) / 4)
        self._damping = 0.0
        return False

    def approach(self, share: float, most_steps: int) -> None:
        """Until a step is expected to gain less than that `share` of the loss."""
        for _ in range(most_steps):
            gradient, before = self.linear.gradient(self.value), self.value
            step = -self.inverse(gradient)
            if -gradient @ step < 2 * share * before.loss or self.steps >= self._most:
                return
            if is_minimum(before, gradient, step, self.objective.unit) or not self._damped_step():
                return
            self.linearise()
            if self.value.loss > (1 - share) * before.loss:
                return

    def _quasi_newton_step(self, gradient: np.ndarray, inverse: Inverse) -> np.ndarray:
        """The two loops of Nocedal (1980)."""
        step, shares = -gradient, []
        for move, change in reversed(self._pairs):
            shares.append(move @ step / (move @ change))
            step = step - shares[-1] * change
        step = inverse(step)
        for (move, change), share in zip(self._pairs, reversed(shares), strict=True):
            step = step + (share - change @ step / (move @ change)) * move
        return step

    def _searched(self, gradient: np.ndarray, step: np.ndarray) -> tuple[Value, np.ndarray] | None:
        """The value and the gradient at a fraction of `step` that lowers the loss."""
        step = step / max(abs(step).max() / _LONGEST, 1)
        for _ in range(4):
            point = self.value.point + step
            found, slope = self.objective.value_and_gradient(point, self.smoothness)
            rise, descent = found.loss - self.value.loss, -gradient @ step
            # Where rounding hides the last gains in the loss, the slope still shows them.
            noise = _ROUNDING * self.value.loss + 1e-13 * np.sqrt(self.objective.unit * found.loss)
            if rise < 0 or (rise < noise < np.inf and slope @ step < descent):
                return found, slope
            step = step * np.clip(descent / (2 * (rise + descent)), 0.1, 0.5)
        return None

    def _polish(self) -> bool:
        """Whether the minimum is reached on this Jacobian."""
        gradient = self.linear.gradient(self.value)
        for _ in range(_STEPS_ON_A_JACOBIAN):
            step = self._quasi_newton_step(gradient, self.inverse)
            if is_minimum(self.value, gradient, step, self.objective.unit):
                return True
            if self.steps >= self._most or not (found := self._searched(gradient, step)):
                self._pairs.clear()
                return False
            move, change = found[0].point - self.value.point, found[1] - gradient
            if move @ change > 0:
                self._pairs.append((move, change))
            (self.value, gradient), self.steps = found, self.steps + 1
            if abs(self.value.point - self.linear.point).max() > _LONGEST / 4:
                break
        return False

    def finish(self) -> bool:
        """Whether it reaches a minimum."""
        while True:
            before = self.value.loss
            self.approach(_NEAR, self._most)
            if self._polish():
                return True
            self.linearise()
            gradient = self.linear.gradient(self.value)
            gain = gradient @ self.inverse(gradient)
            if self.steps < self._most and self._damped_step():
                self.linearise()
            if self.steps >= self._most or not self.value.loss < before * (1 - 100 * _ROUNDING):
                return bool(gain < 1e-7 * self.value.loss + 1e-18 * self.objective.unit)
