"""The risk to quotes by delta, from the risk to the plain options that they stand for.

A quote moves those options' volatilities, and with them their strikes. It also moves the `excess`
`x`, which keeps the gaps `G` at 0. So the risk of a value `V` is that of `V - multipliers . G` at a
fixed `x`, for the multipliers at which this does not answer to `x`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from calibration._broyden import Broyden
from calibration._currency.options import Options, Slopes, are_quoted, options_of, slopes_of
from calibration._currency.result import SmileFit, model_vols_of
from calibration._currency.tenors import ABSENT
from jaxbarrier._internal import warn

_MOST_ROUNDS = 100
_TOLERANCE = 1e-5  # a share of the largest risk


class PlainRisk(NamedTuple):
    """By quote of the plain fit, a value's slopes in its level and its strike, through a refit."""

    levels: np.ndarray
    strikes: np.ndarray


class Refit(Protocol):
    """How the plain fit answers to its quotes."""

    def of_vols(self, shares: np.ndarray) -> PlainRisk:
        """For the sum of these `shares` of the model's volatilities at the first of its quotes."""


def by_delta(fit: SmileFit, book: PlainRisk, refit: Refit | None) -> np.ndarray:
    """The risk of a `book` by quote of the `fit`. A market with no smile needs no `refit`."""
    tenors, excess = fit._tenors, fit._excess
    is_quoted, options = are_quoted(tenors), options_of(tenors, excess)
    model_vols, count = model_vols_of(tenors, options, fit._plain), is_quoted.sum()

    def slopes(risk: PlainRisk, multipliers: np.ndarray) -> Slopes:
        in_strikes, in_vols = np.zeros((2, *is_quoted.shape))
        in_strikes[is_quoted], in_vols[is_quoted] = risk.strikes[:count], risk.levels[:count]
        return slopes_of(tenors, excess, model_vols, Options(in_strikes, in_vols), -multipliers)

    risk, multipliers, solver = book, np.zeros(excess.shape), Broyden(excess.size)
    allowed = _TOLERANCE * abs(book.levels[:count]).max()
    for _ in range(_MOST_ROUNDS):
        found = slopes(risk, multipliers)
        left = np.where(tenors.has_legs, found.excess, 0.0)
        if abs(left).max() <= allowed:
            break
        multipliers = multipliers + solver.step(multipliers, -left)
        if refit is not None:
            of_gaps = refit.of_vols(np.asarray(slopes(book, multipliers).model_vols)[is_quoted])
            risk = PlainRisk(book.levels + of_gaps.levels, book.strikes + of_gaps.strikes)
    else:
        warn("quote_risk: the strangles barely determine the wings, so the risk is approximate")
    by_quote, is_given = np.zeros(len(fit.residuals)), tenors.rows != ABSENT
    by_quote[tenors.rows[is_given]] = np.asarray(found.quotes)[is_given]
    by_quote[fit._others] = risk.levels[count:]
    return by_quote
