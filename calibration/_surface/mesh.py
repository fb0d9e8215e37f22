"""Lays out the strikes and the stages of time on which the forward equation is solved.

Strikes are in units of the spot. The layout depends on the quotes and on the surface's knots, but
not on its values, so that it holds for a whole fit.
"""

from itertools import pairwise
from typing import NamedTuple

import jax
import numpy as np

from calibration._surface.options import FADES_FROM, Implied, Options
from jaxbarrier import Curve, Market
from jaxbarrier._internal import (
    SAME_DATE,
    dividends_to_come,
    dupire,
    forwards_in,
    growth_in,
    paid_in,
)

_NODE_COUNTS = (256, 512, 1024, 2048)
_COARSEST = 0.2  # a cell's width, over the length on which prices change there
_LONGEST = 2.0  # such a length, in log-price
_ON_A_WAY = 16  # places between a forward and a strike
_EARLIEST_DROP = 1 / 50  # of the first life: one that comes sooner shifts a bend, not a bell
_BELOW_A_DIVIDEND = 3.0  # in log-price
_GROWTH_IN_A_STEP = 5.0  # of the logarithm of a price in the tail
_DRIFT_IN_A_STEP = 0.7  # in deviations
_MOST_STAGES_BETWEEN_DATES = 64


class Stages(NamedTuple):
    """By stage: when it `ends`, counted from today, and the `row` of the surface that holds.

    A dividend at its end adds `drop` to what is `paid`.
    """

    ends: np.ndarray
    row: np.ndarray
    length: np.ndarray
    carry: np.ndarray
    growth: np.ndarray
    paid: np.ndarray
    drop: np.ndarray


class Reading(NamedTuple):
    """By option: the `stage` that ends at its expiry, and the inner `nodes` and the `weights` that
    interpolate to its strike. Its price is taken as at least that at the `farthest` deviations.

    A put after a dividend `is_floored`: the price at the strike 0 after `last_drop` comes off it.
    """

    stage: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray
    farthest: np.ndarray
    last_drop: np.ndarray
    is_floored: np.ndarray


class Mesh(NamedTuple):
    strikes: dupire.Strikes
    stages: Stages
    reading: Reading
    drops: dict[int, dupire.Drop]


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


def _lives(options: Options, counts: np.ndarray, market: Market) -> np.ndarray:
    """Times from today at which the mesh follows the forward, in order."""
    first, last = options.life[counts].min() / 2, options.life.max()
    waits = dividends_to_come(market)[0] - market.time
    waits = waits[waits < last + SAME_DATE]
    lives = np.concatenate([np.geomspace(first, last, 24), waits - 2 * SAME_DATE, waits])
    return np.sort(lives)


def _lowest(low: float, options: Options, market: Market) -> float:
    """Where dividends may take the price to 0, the mesh goes on to well below the least of them."""
    if np.exp(low) * market.spot >= options.paid.max():
        return low
    least = max(dividends_to_come(market)[1].min() / market.spot, 1e-6)
    return min(low, np.log(least) - _BELOW_A_DIVIDEND)


def _nodes(options: Options, quoted: Implied, market: Market, fineness: int) -> dupire.Strikes:
    """Cells are a fixed share of a length that is short near the forwards and the quotes."""
    counts = quoted.scale > 0
    deviations = (quoted.vol * np.sqrt(options.life))[counts]
    lives = _lives(options, counts, market)
    forwards = np.log(forwards_in(market, float(market.time) + lives) / market.spot)
    central = _central_vol(quoted) * np.sqrt(
        lives.clip(_EARLIEST_DROP * options.life[counts].min())
    )
    # In the tail, a price falls by a factor of e over a deviation divided by the distance. Its
    # error gathers all the way from the forward.
    tails = deviations * np.minimum(1.5, 3 / np.maximum(quoted.distance[counts], 1))
    # Before the dividends, both lay higher by their sum.
    paid = (options.paid * options.growth)[counts] / market.spot
    lowest = np.log(options.growth[counts] - paid), np.log(options.strike[counts] / market.spot)
    highest = np.log(np.exp(lowest) + paid)
    ways = np.concatenate([np.linspace(start, end, _ON_A_WAY) for start, end in (lowest, highest)])
    places = np.concatenate([[0], forwards, ways.ravel()])
    lengths = np.concatenate([central[:1], 1.5 * central, np.tile(tails, 2 * _ON_A_WAY)])
    margin = min(8 * max(deviations.max(), central[-1]), 16.0)
    ends = _lowest(places.min() - margin, options, market), places.max() + margin
    low, high = np.arcsinh(np.array(ends) / central[0])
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
    """They end at each expiry, knot and ex-date, and are short enough for tails and drift."""
    curves = (x for x in (market.rate, market.dividend) if isinstance(x, Curve))
    listed = [np.asarray(x.times)[:-1] for x in (market.vol, *curves)]
    knots = np.concatenate([*listed, dividends_to_come(market)[0]]) - market.time
    dates = np.unique(np.concatenate([[0], options.life, knots.clip(0, options.life.max())]))
    dates = dates[np.append(True, np.diff(dates) > SAME_DATE / 2)]
    drifts = abs(np.diff(np.log(growth_in(market, market.time + dates))))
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
    length, growth = np.diff(times), growth_in(market, float(market.time) + times)
    middles = market.time + times[1:] - length / 2
    paid = paid_in(market, float(market.time) + times) / market.spot
    return Stages(
        ends=times[1:],
        row=np.searchsorted(np.asarray(market.vol.times)[:-1], middles),
        length=length,
        carry=np.diff(np.log(growth)) / length,
        growth=growth[:-1],
        paid=paid[:-1],
        drop=np.diff(paid),
    )


def _drops(strikes: dupire.Strikes, stages: Stages) -> dict[int, dupire.Drop]:
    """By the stage at whose end a dividend is paid."""
    found = {}
    for index in np.flatnonzero(stages.drop).tolist():
        growth = stages.growth[index] * np.exp(stages.carry[index] * stages.length[index])
        amount = stages.drop[index] * growth
        found[index] = dupire.drop_of(strikes, amount, growth, stages.paid[index])
    return found


def mesh_for(options: Options, quoted: Implied, market: Market, fineness: int) -> Mesh:
    """`market` has the surface's knots. `fineness` multiplies the count of nodes."""
    if not quoted.scale.any():  # they are only to be priced
        ones = np.ones(len(options.strike))
        quoted = quoted._replace(vol=ones * np.mean(market.vol.values), scale=ones, distance=ones)
    strikes, stages = _nodes(options, quoted, market, fineness), _stages(options, quoted, market)
    nodes, weights = dupire.stencils(np.asarray(strikes.nodes)[1:-1], options.strike / market.spot)
    middles = stages.ends - stages.length / 2
    stage = np.maximum(np.searchsorted(middles, options.life) - 1, 0)
    last_drop = np.maximum.accumulate(np.arange(len(middles)) * (stages.drop > 0))[stage]
    is_floored = (options.right < 0) & (options.paid > 0)
    reading = Reading(stage, nodes, weights, _farthest(quoted), last_drop, is_floored)
    return Mesh(strikes, stages, reading, _drops(strikes, stages))
