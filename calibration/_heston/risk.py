"""The risk to the quotes of a fit of Heston's model, by the implicit function theorem.

At the fit the loss's gradient `G` in the parameters is 0. So if `v` holds the slopes of a value in
the parameters and `H` is the loss's Hessian, a change `dG` moves the value by `-v H^-1 dG`. With
the residuals `r`, their slopes `J` and their scales `s`,

    G = sum of s**2 r J,    dG = sum of s**2 (dr J + r dJ).

A parameter at an end of its range stays there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration._heston.objective import Objective, Value, flat_greeks, is_by_flat_price
from calibration._heston.parameters import Parameters, at_limits
from calibration._heston.pricing import Pricing, Trades
from calibration._result import Fit
from jaxbarrier import Market
from jaxbarrier._internal import Batch, method_for, refuse_unresolved


def _held_slopes(trades: Sequence[Batch], parameters: Parameters, values: np.ndarray) -> np.ndarray:
    """Of the total value: in each parameter, and last in the spot."""
    total, market = np.zeros(len(values) + 1), parameters.market
    for rows, (contract, quantity) in trades:
        count = len(rows)
        batch = Batch(np.arange(count), Trades.of(contract, count, market))
        pricing = Pricing([batch], count, parameters)
        prices, slopes = pricing.levels(values, np.vstack([pricing.ways, pricing.spot_way]))
        refuse_unresolved(method_for(contract, market), contract, np.sum(prices))
        total += quantity @ slopes
    return total


class _FlatMoves(NamedTuple):
    """By quote that stands for a flat price: that price's `delta`, and the derivatives of the
    logarithm of its vega in the volatility and in the spot. For other quotes they are 0.
    """

    delta: np.ndarray
    by_vol: np.ndarray
    by_spot: np.ndarray

    @classmethod
    def of(cls, objective: Objective) -> "_FlatMoves":
        moves = np.zeros((3, len(objective.unit)))
        for rows, quotes in objective.batches:
            if is_by_flat_price(quotes):
                flat = flat_greeks(quotes, objective.parameters.market, "delta", "volga", "vanna")
                unit = objective.unit[rows]
                moves[:, rows] = flat.delta, flat.volga / unit, flat.vanna / unit
        return cls(*moves)


class _Curvature(NamedTuple):
    """The levels' slopes in the spot; and the sums of `s**2 r / unit` times the second derivatives
    of the levels in two parameters. `spot_bends` are such terms in the spot and a parameter, by
    quote.
    """

    deltas: np.ndarray
    bends: np.ndarray
    spot_bends: np.ndarray

    @classmethod
    def of(cls, objective: Objective, value: Value, values: np.ndarray) -> "_Curvature":
        pricing, counts = objective.pricing, objective.scale > 0
        deltas = np.where(counts, pricing.levels(values, pricing.spot_way[None])[1][:, 0], 0.0)
        bends, spot_bends = np.zeros((len(values), len(values))), np.zeros(value.slopes.shape)
        if not objective.is_exact(value):
            weights = (objective.scale**2 * value.residuals / objective.unit)[counts]
            for row, turn in zip(bends, pricing.ways, strict=True):
                row[:] = weights @ pricing.turned(values, turn)[1][counts]
            turned = pricing.turned(values, pricing.spot_way)[1]
            spot_bends[counts] = weights[:, None] * turned[counts]
        return cls(deltas, bends, spot_bends)


class Following:
    """How the parameters of a `fit` follow its quotes and the spot."""

    def __init__(self, fit: Fit, start: Market) -> None:
        names = tuple(dict.fromkeys(label.partition("[")[0] for label in fit.names))
        parameters, values = Parameters(start, names), np.asarray(fit.values)
        objective = Objective(fit._quotes, len(fit.residuals), parameters, float(fit.smoothness))
        value = objective.at(parameters.point_of(values))
        self.objective, self._value, self._values = objective, value, values
        self._flat = _FlatMoves.of(objective)
        self._curvature = _Curvature.of(objective, value, values)

        weights, slopes = objective.scale**2, value.slopes
        hessian = slopes.T @ (weights[:, None] * slopes) + objective.penalty.T @ objective.penalty
        # In the optimizer's coordinates, where the sizes of the directions compare.
        sizes = parameters.slopes_at(value.point) * ~at_limits(fit.names, values)
        scaled = np.outer(sizes, sizes) * (hessian + self._curvature.bends)
        self._sizes, self._inverse = sizes, np.linalg.pinv(scaled, rtol=1e-14, hermitian=True)

    def held_slopes(self, trades: Sequence[Batch]) -> tuple[np.ndarray, float]:
        """Of the value of the `trades`: in the parameters, and in the spot with those held."""
        held = _held_slopes(trades, self.objective.parameters, self._values)
        return held[:-1], float(held[-1])

    def pulled_back(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By quote, what `slopes` in the parameters come to: in it, and in the spot through it."""
        objective, value, flat = self.objective, self._value, self._flat
        pull, weights = self._sizes * (self._inverse @ (self._sizes * slopes)), objective.scale**2
        along = weights * (value.slopes @ pull)
        residuals = np.where(weights > 0, value.residuals, 0.0)
        by_quote = along * (1 + 2 * residuals * flat.by_vol)
        moved = (
            self._curvature.deltas - flat.delta
        ) / objective.unit - 2 * residuals * flat.by_spot
        return by_quote, -along * moved - self._curvature.spot_bends @ pull


def through_heston(
    fit: Fit, start: Market, trades: Sequence[Batch]
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of the value of the `trades` by quote, and in the spot."""
    following = Following(fit, start)
    in_parameters, in_spot = following.held_slopes(trades)
    by_quote, by_spot = following.pulled_back(in_parameters)
    return by_quote, in_spot + by_spot.sum()
