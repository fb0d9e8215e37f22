"""Finds the least loss within the parameters' ranges: by Levenberg and Marquardt, or by optax."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import optax

from calibration._heston.objective import Objective, Value
from calibration._minimise import BLIND, NEAR, first_state, modelled_move

_LONGEST = 1.0  # of a move in any coordinate
_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 1e8
_CLOSE = 0.1  # a move this short is near the minimum
_PATIENCE, _LEAST_PROGRESS = 10, 1e-6


class Outcome(NamedTuple):
    value: Value
    steps: int
    converged: bool


class _Model(NamedTuple):
    """Gauss and Newton's model of the loss, along the singular `ways` of the Jacobian.

    It leaves out a way that the quotes do not see, and a coordinate that presses on its limit.
    """

    ways: np.ndarray
    pulls: np.ndarray
    curvatures: np.ndarray

    @classmethod
    def of(cls, objective: Objective, value: Value) -> "_Model":
        jacobian = value.jacobian * _is_free(objective, value)
        _, strengths, ways = np.linalg.svd(jacobian, full_matrices=False)
        seen = strengths > BLIND * strengths[0]
        return cls(ways[seen], ways[seen] @ (value.errors @ jacobian), strengths[seen] ** 2)

    def move(self, damping: float) -> np.ndarray:
        """`damping` is a share of the greatest curvature."""
        return -(self.pulls / (self.curvatures + damping * self.curvatures[:1])) @ self.ways

    @property
    def gain(self) -> float:
        """What the loss can still lose."""
        return float(self.pulls @ (self.pulls / self.curvatures) / 2)


def _is_free(objective: Objective, value: Value) -> np.ndarray:
    parameters, gradient = objective.parameters, value.gradient
    is_held = (value.point <= parameters.lowest) & (gradient > 0)
    return ~(is_held | (value.point >= parameters.highest) & (gradient < 0))


def _is_minimum(model: _Model, value: Value) -> bool:
    """Where quotes are missed, the loss's own rounding hides the last digits of the minimum."""
    distance = abs(model.move(0.0)).max()
    return bool(distance < NEAR or (model.gain < 1e-11 * value.loss and distance < 1e-3))


def _is_lost_in_noise(objective: Objective, model: _Model, value: Value) -> bool:
    """Whether the pricers' own errors are as large as all that is left to gain."""
    noise = objective.scale * objective.noise
    return bool(model.gain <= noise @ (abs(value.errors[: len(noise)]) + noise))


def _moved(objective: Objective, point: np.ndarray, move: np.ndarray) -> np.ndarray:
    move = move / max(abs(move).max() / _LONGEST, 1)
    return np.clip(point + move, objective.parameters.lowest, objective.parameters.highest)


def _eased(damping: float, value: Value, trial: Value) -> float:
    """By Nielsen's rule, from how much the `trial` gained of what the model foretold."""
    foretold = value.errors + value.jacobian @ (trial.point - value.point)
    hoped = value.loss - foretold @ foretold / 2
    share = min((value.loss - trial.loss) / hoped, 1.0) if hoped > 0 else 1.0
    return damping * max(0.1, 1 - (2 * share - 1) ** 3)


class _Aim(NamedTuple):
    """A `point` near the minimum, and the undamped `move` from it."""

    point: np.ndarray
    move: np.ndarray

    def hastened(self, before: "_Aim") -> np.ndarray:
        """Where quotes are missed, each move is a fixed share of the last. Anderson's secant step
        goes to the sum of them all.
        """
        change = self.move - before.move
        share = (self.move @ change) / max(change @ change, 1e-300)
        return self.move - share * (self.point - before.point + change)


def by_marquardt(objective: Objective, value: Value, most_steps: int) -> Outcome:
    """Levenberg and Marquardt's method. A step is a trial of one point."""
    damping, growth, steps, losses = _FIRST_DAMPING, 2.0, 0, [value.loss]
    aim: _Aim | None = None
    while not _is_minimum(model := _Model.of(objective, value), value):
        # One expiry leaves a valley so flat that its floor is reached long before its end.
        if len(losses) > _PATIENCE and losses[-_PATIENCE] < value.loss * (1 + _LEAST_PROGRESS):
            break
        before, aim = aim, _Aim(value.point, model.move(0.0))
        move = model.move(damping)
        if before and abs(aim.move).max() < abs(before.move).max() < _CLOSE:
            move = aim.hastened(before)
        point = _moved(objective, value.point, move)
        if steps >= most_steps or damping > _MOST_DAMPING:
            return Outcome(value, steps, _is_lost_in_noise(objective, model, value))
        trial, steps = objective.at(point), steps + 1
        if trial.loss >= value.loss and _is_lost_in_noise(objective, model, value):
            break
        if trial.loss < value.loss:
            damping = _eased(damping, value, trial)
        elif trial.loss < np.inf and steps < most_steps:
            # A straight step climbs the side of a valley that bends, and a second comes down again.
            move = _Model.of(objective, trial).move(max(damping, _FIRST_DAMPING))
            trial, steps = objective.at(_moved(objective, point, move)), steps + 1
        if trial.loss < value.loss:
            value, growth = trial, 2.0
            losses.append(value.loss)
        else:
            least = model.curvatures[-1] / model.curvatures[0]  # any less would change nothing
            damping, growth = max(damping, least) * growth, 2 * growth
    return Outcome(value, steps, converged=True)


def by_optax(
    optimizer: optax.GradientTransformation, objective: Objective, value: Value, most_steps: int
) -> Outcome:
    """The best point seen. Each is put back in range, and one with no price is the last."""
    best, state, steps = value, first_state(optimizer, jnp.asarray(value.point)), 0
    while steps < most_steps and not _is_minimum(_Model.of(objective, best), best):
        jacobian = value.jacobian * _is_free(objective, value)
        gradient, hessian = value.errors @ jacobian, jacobian.T @ jacobian
        move, state = modelled_move(optimizer, state, value.point, value.loss, gradient, hessian)
        if not np.isfinite(move := np.asarray(move)).all():
            break
        value, steps = objective.at(_moved(objective, value.point, move)), steps + 1
        if value.loss == np.inf:
            break
        best = value if value.loss <= best.loss else best
    return Outcome(best, steps, _is_minimum(_Model.of(objective, best), best))
