"""How a surface that was fitted through stand-ins follows the quotes themselves, and the spot.

An American's stand-in, `E - k (A - P)`, moves with the surface. So if `r` is the risk to the
stand-ins, that to the surface is the value's own plus `r` times the slopes of `E - k A`. The two
are solved for together.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

import greeks
from calibration._broyden import Broyden
from calibration._quotes import in_general_form
from calibration._result import Fit, Links
from calibration._slopes import Padding, slopes_of
from calibration._surface.flat import FlatLadder
from calibration._surface.forward import OptionsPart
from calibration._surface.options import options_among
from calibration._surface.risk import through_surface
from jaxbarrier import Market
from jaxbarrier._internal import Batch, one_of, warn, with_fields

_TOLERANCE, _MOST_SOLVES = 1e-4, 30


class _Moves(NamedTuple):
    """By quote, its stand-in's slopes `in_values` of the surface, and `in_spot`."""

    in_values: np.ndarray
    in_spot: np.ndarray


def _add_americans(moves: _Moves, batch: Batch, market: Market, gearing: np.ndarray) -> None:
    """The slopes of `-k (A - P)`. One trade a call gives each its own gradient."""
    padding, (rows, quotes) = Padding(market), batch
    general = in_general_form(batch, market).terms.contract
    for index, row in enumerate(rows):
        contract = jax.tree.map(lambda x, i=index: x[i : i + 1], general)
        slopes, _ = slopes_of(contract, gearing[row : row + 1], padding.general)
        moves.in_values[row] -= padding.summed("vol", slopes)
        moves.in_spot[row] -= float(slopes.spot)
    if quotes.vol is not None:
        flat = with_fields(market, {"vol": quotes.vol})
        moves.in_spot[rows] += (
            gearing[rows] * greeks.compute(quotes.contract, flat, ["delta"]).delta
        )


def _moves(fit: Fit, links: Links, kept: Sequence[Batch], start: Market) -> _Moves:
    values, count = np.asarray(fit.values), len(links.slopes)
    moves, is_followed = _Moves(np.zeros((count, len(values))), np.zeros(count)), links.gearing > 0
    for rows, quotes in kept:
        is_followed[rows] &= quotes.weight > 0
    for rows, quotes in links.given:
        if (own := is_followed[rows]).any():
            _add_americans(moves, Batch(rows[own], one_of(quotes, own)), fit.market, links.gearing)
        elif quotes.contract._is_plain and (found := options_among([Batch(rows, quotes)], start)):
            moves.in_spot[found.rows] = FlatLadder(found.terms, start).in_spot()
    if is_followed.any() and (found := options_among(kept, start)):
        part, own = OptionsPart(found, start, 1.0), is_followed[found.rows]
        in_point = part.jacobian(np.log(values), of_prices=True)
        moves.in_values[found.rows[own]] += in_point[own] / values
        moves.in_spot[found.rows[own]] += part.in_spot(np.log(values))[0][own]
    return moves


def through_stand_ins(
    fit: Fit, kept: Sequence[Batch], vegas: np.ndarray
) -> tuple[np.ndarray, float]:
    """What `vegas`, the slopes in the fitted values, come to by quote, and in the spot."""
    assert fit._start is not None
    values, smoothness = np.asarray(fit.values), float(fit.smoothness)
    pulled_back = partial(through_surface, kept, fit._start, values, smoothness)
    if fit._links is None:
        return pulled_back(vegas)
    moves, solver, total = _moves(fit, fit._links, kept, fit._start), Broyden(len(vegas)), vegas
    for _ in range(_MOST_SOLVES):
        risks, in_spot = pulled_back(total)
        gaps = total - vegas - risks @ moves.in_values
        if abs(gaps).max() <= _TOLERANCE * abs(vegas).max():
            break
        total = total + solver.step(total, gaps)
    else:
        warn("quote_risk: the Americans barely determine this surface, so its risk is approximate")
    return risks * fit._links.slopes, in_spot + float(risks @ moves.in_spot)
