"""Finds the minimum of a surface's loss. The host steers, so that the programs stay small.

Far from it, the steps are Levenberg and Marquardt's. Near it they are L-BFGS's, preconditioned by
the last Jacobian, and need only gradients. Both learn the curvature that missed quotes add to that
of Gauss and Newton: the first from how the Jacobian changes (Dennis, Gay and Welsch, 1981).
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from calibration._surface.linear import Inverse, Linearised
from calibration._surface.objective import Objective, Value

_LONGEST = 1.0  # a step, in the logarithm of volatility
_TRIALS, _CORRECTIONS = 12, 4
_MEMORY, _STEPS_ON_A_JACOBIAN = 8, 25
_NEAR = 1e-2  # the share of the loss that a step is still expected to gain
_ROUNDING = 1e-11  # of the loss, relatively


def is_minimum(value: Value, gradient: np.ndarray, step: np.ndarray, unit: float) -> bool:
    """Whether a Newton `step` is too small to matter, even to the difference of two fits."""
    return abs(step).max() < 1e-7 or -gradient @ step < 1e-14 * value.loss + 1e-23 * unit


class _Secant(NamedTuple):
    """A `move` of the point, and the `change` that it makes in a gradient."""

    move: np.ndarray
    change: np.ndarray


def _convex(secants: Iterable[_Secant]) -> list[_Secant]:
    return [secant for secant in secants if secant.move @ secant.change > 0]


def _quasi_newton(gradient: np.ndarray, inverse: Inverse, secants: Sequence[_Secant]) -> np.ndarray:
    """The step, by the two loops of Nocedal (1980)."""
    step, shares = -gradient, []
    for move, change in reversed(secants):
        shares.append(move @ step / (move @ change))
        step = step - shares[-1] * change
    step = inverse(step)
    for (move, change), share in zip(secants, reversed(shares), strict=True):
        step = step + (share - change @ step / (move @ change)) * move
    return step


class Descent:
    """The best `value` so far at this `smoothness`, after so many `steps` from `start`."""

    def __init__(
        self,
        objective: Objective,
        smoothness: float,
        most_steps: int,
        start: np.ndarray | None = None,
    ) -> None:
        start = objective.start if start is None else start
        self.objective, self.smoothness, self._most = objective, smoothness, most_steps
        self.value = objective.value(start, smoothness)
        self.linear = Linearised(objective, start)
        self.steps = 0
        self.reweigh(smoothness)

    def reweigh(self, smoothness: float) -> None:
        self.smoothness, self.value = smoothness, self.objective.reweighed(self.value, smoothness)
        self.inverse, self._damping = self.linear.inverse(smoothness), 0.0
        self._bends: deque[_Secant] = deque(maxlen=_MEMORY)
        """Their changes are only the part that Gauss and Newton leave out."""

    def linearise(self) -> None:
        """At the best point."""
        before, point = self.linear, self.value.point
        if point is before.point:
            return
        self.linear = Linearised(self.objective, point)
        self.inverse = self.linear.inverse(self.smoothness)
        gradient = self.linear.gradient(self.value)
        step = -self.inverse(gradient)
        if -gradient @ step < self.value.loss:  # else the errors to come are not yet known
            errors = self.value.errors + self.linear.jacobian @ step
            change = errors @ self.linear.jacobian - errors @ before.jacobian
            self._bends.append(_Secant(point - before.point, change))

    def _secants(self, inverse: Inverse) -> list[_Secant]:
        return _convex(_Secant(move, inverse.matrix @ move + bend) for move, bend in self._bends)

    def _corrected(self, step: np.ndarray, gain: float, inverse: Inverse) -> Value:
        """After `step`, and after further steps on the same Jacobian while they pay.

        They undo what was not linear in the errors, and so lead back to the floor of a valley.
        """
        origin, jacobian = self.value, self.linear.jacobian
        found = self.objective.value(origin.point + step, self.smoothness)
        for _ in range(_CORRECTIONS):
            made = found.point - origin.point
            pull = (found.errors - origin.errors - jacobian @ made) @ jacobian
            correction = step - inverse(pull) - made
            pays = correction @ inverse.matrix @ correction > min(gain / 30, _NEAR * found.loss)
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
            step = _quasi_newton(gradient, inverse, self._secants(inverse))
            if abs(step).max() <= _LONGEST:
                found = self._corrected(step, -gradient @ step, inverse)
                if found.loss < self.value.loss:
                    self.value, self.steps = found, self.steps + 1
                    self._damping /= 10
                    return True
            if not step.any():
                break
            # A part of the curvature along the step, which shortens it by as much.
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

    def _searched(self, gradient: np.ndarray, step: np.ndarray) -> tuple[Value, np.ndarray] | None:
        """The value and the gradient after `step` or a part of it, if that lowers the loss."""
        step = step / max(abs(step).max() / _LONGEST, 1)
        # Where rounding hides the last gains in the loss, the slope still shows them.
        noise = _ROUNDING * self.value.loss + 1e-13 * np.sqrt(self.objective.unit * self.value.loss)
        for _ in range(2):
            point = self.value.point + step
            found, slope = self.objective.value_and_gradient(point, self.smoothness)
            rise, descent = found.loss - self.value.loss, -gradient @ step
            if rise < 0 or (rise < noise and slope @ step < descent):
                return found, slope
            if rise > 4 * descent:  # the Jacobian is stale
                break
            step = step * descent / (2 * (rise + descent))
        return None

    def _polish(self) -> bool:
        """Whether the minimum is reached on this Jacobian."""
        gradient, secants = self.linear.gradient(self.value), self._secants(self.inverse)
        for _ in range(_STEPS_ON_A_JACOBIAN):
            step = _quasi_newton(gradient, self.inverse, secants)
            if is_minimum(self.value, gradient, step, self.objective.unit):
                return True
            if self.steps >= self._most or not (found := self._searched(gradient, step)):
                return False
            secants += _convex([_Secant(found[0].point - self.value.point, found[1] - gradient)])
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
