"""How a fitted surface follows its quotes and the spot, by the implicit function theorem.

At the minimum, the loss's gradient `g` in the point is 0. If `H` is its Hessian and `v` a value's
gradient, then an input `x` moves that value by `-(H^-1 v) . dg/dx`. So one solve serves all inputs.
"""

from collections.abc import Sequence

import numpy as np

from calibration._surface.linear import Linearised
from calibration._surface.objective import Objective
from jaxbarrier import Market
from jaxbarrier._internal import Batch, warn

_TOLERANCE, _MOST_PRODUCTS = 1e-6, 500


def through_surface(
    batches: Sequence[Batch],
    start: Market,
    values: np.ndarray,
    smoothness: float,
    vegas: np.ndarray,
) -> tuple[np.ndarray, float]:
    """What `vegas`, the slopes in the fitted `values`, come to by quote, and in the spot.

    Conjugate gradients solve with the exact Hessian, preconditioned by that of Gauss and Newton.
    """
    objective, point = Objective(batches, start), np.log(values)
    inverse = Linearised(objective, point).inverse(smoothness)
    stiffness = objective.stiffness(point, smoothness)
    by_quote, by_spot = np.zeros(objective.count), 0.0
    left = values * vegas
    direction = inverse(left)
    size = first_size = left @ direction
    for _ in range(_MOST_PRODUCTS):
        if size <= _TOLERANCE**2 * first_size:
            return by_quote, by_spot
        turn = objective.turn(point, direction)
        product = turn.point + stiffness @ direction
        length = size / (direction @ product)
        by_quote, by_spot = by_quote - length * turn.level, by_spot - length * turn.spot
        left = left - length * product
        preconditioned = inverse(left)
        size, last_size = left @ preconditioned, size
        direction = preconditioned + size / last_size * direction
    warn(
        "quote_risk: the quotes barely determine this surface, so its risk is approximate: "
        "fit with a greater smoothness"
    )
    return by_quote, by_spot
