"""Lays out the strikes and the stages of time on which the forward equation is solved.

Strikes are in units of the spot. The layout depends on the quotes and on the surface's knots, but
not on its values, so that it holds for a whole fit.
"""

from itertools import pairwise
from typing import NamedTuple

import jax
import numpy as np

from calibration._surface.options import FADES_FROM, Implied, Options, growth_until
from jaxbarrier import Curve, Market
from jaxbarrier._internal import SAME_DATE, dupire

_NODE_COUNTS = (256, 512, 1024, 2048)
_COARSEST = 0.2  # a cell's width, over the length on which prices change there
_LONGEST = 2.0  # such a length, in log-price
_ON_A_WAY = 16  # places between a forward and a strike
_STENCIL = 6
_GROWTH_IN_A_STEP = 5.0  # of the logarithm of a price in the tail
_DRIFT_IN_A_STEP = 0.7  # in deviations
_MOST_STAGES_BETWEEN_DATES = 64


class Stages(NamedTuple):
    """By stage: when it `ends`, counted from today, and the `row` of the surface that holds."""

    ends: np.ndarray
    row: np.ndarray
    length: np.ndarray
    carry: np.ndarray
    growth: np.ndarray


class Reading(NamedTuple):
    """By option: the `stage` that ends at its expiry, and the inner `nodes` and the `weights` that
    interpolate to its strike. Its price is taken as at least that at the `farthest` deviations.
    """

    stage: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray
    farthest: np.ndarray


class Mesh(NamedTuple):
    strikes: dupire.Strikes
    stages: Stages
    reading: Reading


def _central_vol(quoted: Implied) -> float:
    """A volatility that is low among those of the quotes that count."""
    return float(np.quantile(quoted.vol[quoted.scale > 0], 0.1))


def _least_lengths(fine: np.ndarray, places: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """At each of `fine`, the least of the `lengths`, each plus the distance from its place."""
    from_below, from_above = np.full((2, len(fine)), np.inf)
    above = np.searchsorted(fine, places)
    np.minimum.at(from_below, above, lengths - places)
    np.minimum.at(from_above, above - 1, lengths + places)
    upwards = np.minimum.accumulate(from_below) + fine
    downwards = np.minimum.accumulate(from_above[::-1])[::-1] - fine
    return np.minimum(np.minimum(upwards, downwards), _LONGEST)


def _nodes(options: Options, quoted: Implied, market: Market, fineness: int) -> dupire.Strikes:
    """Cells are a fixed share of a length that is short near the forwards and the quotes."""
    counts = quoted.scale > 0
    deviations = (quoted.vol * np.sqrt(options.life))[counts]
    lives = np.geomspace(options.life[counts].min() / 2, options.life.max(), 24)
    forwards = np.log(growth_until(float(market.time) + lives, market))
    central = _central_vol(quoted) * np.sqrt(lives)
    # In the tail, a price falls by a factor of e over a deviation divided by the distance. Its
    # error gathers all the way from the forward.
    tails = deviations * np.minimum(1.5, 3 / np.maximum(quoted.distance[counts], 1))
    strikes = np.log(options.strike[counts] / market.spot)
    ways = np.linspace(np.log(options.growth[counts]), strikes, _ON_A_WAY)
    places = np.concatenate([[0], forwards, ways.ravel()])
    lengths = np.concatenate([central[:1], 1.5 * central, np.tile(tails, _ON_A_WAY)])
    margin = min(8 * max(deviations.max(), central[-1]), 16.0)
    low, high = np.arcsinh(np.array([places.min() - margin, places.max() + margin]) / central[0])
    fine = central[0] * np.sinh(np.linspace(low, high, 2000))
    density = 1 / _least_lengths(fine, places, lengths)
    cells = np.append(0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1]) / 2))
    count = next((n for n in _NODE_COUNTS if cells[-1] <= _COARSEST * n), _NODE_COUNTS[-1])
    count *= fineness
    step, at_spot = cells[-1] / (count + 2), np.interp(0, fine, cells)
    below = int(at_spot / step)
    logs = np.interp(at_spot + step * (np.arange(count + 2) - below), cells, fine)
    logs[below] = 0
    return dupire.Strikes(
        nodes=jax.device_put(np.exp(logs)), pivot=jax.device_put(np.int64(below - 1))
    )


def _farthest(quoted: Implied) -> np.ndarray:
    return np.clip(quoted.distance + 1, 5.0, FADES_FROM + 2)


def _stages(options: Options, quoted: Implied, market: Market) -> Stages:
    """They end at each expiry and knot, and are short enough for the tails and for the drift."""
    curves = (x for x in (market.rate, market.dividend) if isinstance(x, Curve))
    knots = np.concatenate([np.asarray(x.times)[:-1] for x in (market.vol, *curves)]) - market.time
    dates = np.unique(np.concatenate([[0], options.life, knots.clip(0, options.life.max())]))
    dates = dates[np.append(True, np.diff(dates) > SAME_DATE / 2)]
    drifts = abs(np.diff(np.log(growth_until(market.time + dates, market))))
    falls = np.where(quoted.scale > 0, _farthest(quoted) ** 2 / 2, 0) / options.life
    vol, ends = _central_vol(quoted), []
    for (start, end), drift in zip(pairwise(dates), drifts, strict=True):
        steps = max(
            falls[options.life > start + SAME_DATE / 2].max() * (end - start) / _GROWTH_IN_A_STEP,
            drift / (vol * np.sqrt(end)) / _DRIFT_IN_A_STEP,
            4 if end > 20 * start else 1,  # the payoff's bend is still sharp
        )
        count = min(int(np.ceil(steps / dupire.STEPS_IN_A_STAGE)), _MOST_STAGES_BETWEEN_DATES)
        ends += np.linspace(start, end, count + 1)[1:].tolist()
    times = np.append(0, ends)
    length, growth = np.diff(times), growth_until(float(market.time) + times, market)
    middles = market.time + times[1:] - length / 2
    return Stages(
        ends=times[1:],
        row=np.searchsorted(np.asarray(market.vol.times)[:-1], middles),
        length=length,
        carry=np.diff(np.log(growth)) / length,
        growth=growth[:-1],
    )


def _lagrange(nodes: np.ndarray, strikes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each strike, the nodes around it and their weights."""
    strikes = strikes.clip(nodes[0], nodes[-1])
    first = (np.searchsorted(nodes, strikes) - _STENCIL // 2).clip(0, len(nodes) - _STENCIL)
    chosen, is_own = first[:, None] + np.arange(_STENCIL), np.eye(_STENCIL, dtype=bool)
    own, other = nodes[chosen][:, :, None], nodes[chosen][:, None, :]
    factors = (strikes[:, None, None] - other) / np.where(is_own, 1, own - other)
    return chosen, np.where(is_own, 1, factors).prod(axis=2)


def mesh_for(options: Options, quoted: Implied, market: Market, fineness: int) -> Mesh:
    """`market` has the surface's knots. `fineness` multiplies the count of nodes."""
    if not quoted.scale.any():  # they are only to be priced
        ones = np.ones(len(options.strike))
        quoted = quoted._replace(vol=ones * np.mean(market.vol.values), scale=ones, distance=ones)
    strikes, stages = _nodes(options, quoted, market, fineness), _stages(options, quoted, market)
    nodes, weights = _lagrange(np.asarray(strikes.nodes)[1:-1], options.strike / market.spot)
    middles = stages.ends - stages.length / 2
    stage = np.maximum(np.searchsorted(middles, options.life) - 1, 0)
    return Mesh(strikes, stages, Reading(stage, nodes, weights, _farthest(quoted)))
