"""Forwards and discount factors from put-call parity.

For European options of one expiry, with the forward `F` and the discount factor `D`,

    call(K) - put(K) = D (F - K)

at every strike `K` (Stoll, 1969). So `D` is the slope of a line and `F` its root. The root is well
determined, but over a few days the slope says nothing of the rate. So the slopes of all expiries
go into one smooth curve, each by its standard error, and the forwards are found under that.
"""

from typing import NamedTuple

import numpy as np

from jaxbarrier.files.chains.listed import Options

_NEAR = 0.1  # pairs count whose time value is at least this share of that at the money
_FEWEST_PAIRS, _MOST_PAIRS = 5, 200
_TIGHT_SHARE, _WIDEST = 0.2, 3.0  # pairs count up to this multiple of that quantile of spreads
_OUTLIER = 4.685  # Tukey's constant, in standard deviations
_DEVIATIONS_PER_MEDIAN = 1.4826
_ROUNDING = 1e-12  # of a strike
_SHARED_ERRORS = 2.0  # neighbouring quotes err alike, so a line is less sure than it looks
_RATE_DRIFT = 0.01  # how far a forward rate moves along the curve, per root of a year
_VAGUEST_RATE = 0.02  # a rate with a larger standard error is not determined


class Pairs(NamedTuple):
    """Calls less puts of one expiry, and the `units` in which each of those may err."""

    strikes: np.ndarray
    differences: np.ndarray
    units: np.ndarray
    has_spreads: bool


def _tight(pairs: Pairs) -> Pairs:
    """Wide quotes lean to one side, and may be the most. Nor may one narrow quote outweigh all."""
    usual = np.quantile(pairs.units, _TIGHT_SHARE)
    fewest = np.sort(pairs.units)[:_FEWEST_PAIRS][-1]
    kept = pairs.units <= max(_WIDEST * usual, fewest)
    units = np.maximum(pairs.units, usual)
    return Pairs(pairs.strikes[kept], pairs.differences[kept], units[kept], pairs.has_spreads)


def pairs_by_expiry(options: Options) -> dict[float, Pairs]:
    """Those near the money. Far from it, quotes go stale and early exercise tells."""
    live = options.only(options.is_live & ~options.is_vol)
    twins = live.twins()
    is_paired = live.is_call & (twins >= 0)
    calls, puts, found = live.only(is_paired), live.only(twins[is_paired]), {}
    for expiry in np.unique(calls.expiries).tolist():
        call, put = (side.only(calls.expiries == expiry) for side in (calls, puts))
        time_values = np.minimum(call.mids, put.mids)
        order = np.argsort(-time_values, kind="stable")
        at_the_money = np.median(time_values[order[:3]])
        count = np.clip(np.sum(time_values >= _NEAR * at_the_money), _FEWEST_PAIRS, _MOST_PAIRS)
        call, put = call.only(order[:count]), put.only(order[:count])
        has_spreads = bool(np.all(call.has_spread & put.has_spread))
        units = np.hypot(call.spreads, put.spreads) if has_spreads else call.mids + put.mids
        found[expiry] = _tight(Pairs(call.strikes, call.mids - put.mids, units, has_spreads))
    return found


def _weights(pairs: Pairs, residuals: np.ndarray) -> tuple[np.ndarray, float]:
    """Tukey's biweights, which are 0 for a stale quote, and the residuals' scale in units."""
    scaled = residuals / pairs.units
    least = _ROUNDING * pairs.strikes.max() / pairs.units.min()
    if len(scaled) < _FEWEST_PAIRS:  # too few to show their own scatter
        least = max(least, 0.1 if pairs.has_spreads else 1e-4)
    scale = max(_DEVIATIONS_PER_MEDIAN * float(np.median(abs(scaled))), least)
    # Prices in whole ticks may put most pairs exactly on a wrong line.
    reach = max(_OUTLIER * scale, 0.5 * pairs.has_spreads)
    weights = np.maximum(1 - (scaled / reach) ** 2, 0) ** 2
    scatter = np.sqrt(weights @ scaled**2 / weights.sum())
    return weights / pairs.units**2, max(scale, scatter)


class Slope(NamedTuple):
    """A `discount` factor, and its standard `error`."""

    discount: float
    error: float


def slope_of(pairs: Pairs) -> Slope | None:
    """By reweighted least squares, from Siegel's repeated median, which half may not sway."""
    strikes, differences = pairs.strikes, pairs.differences
    if len(strikes) < 2:
        return None
    apart = ~np.eye(len(strikes), dtype=bool)
    slopes = (differences[:, None] - differences)[apart] / (strikes[:, None] - strikes)[apart]
    slope = np.median(np.median(slopes.reshape(len(strikes), -1), axis=1))
    residuals = differences - slope * strikes
    residuals -= np.median(residuals)
    for _ in range(5):
        weights, scale = _weights(pairs, residuals)
        if np.count_nonzero(weights) < 2:
            return None
        offsets = strikes - np.average(strikes, weights=weights)
        slope = (weights * offsets) @ differences / (spread := weights @ offsets**2)
        residuals = differences - np.average(differences, weights=weights) - slope * offsets
    return Slope(-slope, _SHARED_ERRORS * scale / np.sqrt(spread)) if slope < 0 else None


def forward_of(pairs: Pairs, discount: float) -> float:
    forwards = pairs.strikes + pairs.differences / discount
    forward = np.median(forwards)
    for _ in range(5):
        forward = np.average(forwards, weights=_weights(pairs, discount * (forwards - forward))[0])
    return float(forward)


def zero_rates(times: np.ndarray, slopes: list[Slope]) -> np.ndarray | None:
    """Those at the `times`, or `None` if the `slopes` do not determine a rate.

    The forward rates `f` between the times minimise

        sum(((log D + integral of f) / error of log D)**2) + sum((step of f)**2 / (drift**2 dt)).
    """
    discounts, errors = np.array(slopes).T
    errors = np.maximum(errors / discounts, _ROUNDING)
    if np.sum((times / errors) ** 2) < _VAGUEST_RATE**-2:
        return None
    spans = np.diff(times, prepend=0)
    integrals = np.tril(np.ones((len(times), len(times)))) * spans
    steps = np.diff(np.eye(len(times)), axis=0)
    steps /= _RATE_DRIFT * np.sqrt((spans[1:] + spans[:-1]) / 2)[:, None]
    wanted = np.concatenate([-np.log(discounts), np.zeros(len(steps))])
    trust = 1 / errors
    for _ in range(5):  # an expiry that is far off the others' curve counts for less
        weights = np.concatenate([trust, np.ones(len(steps))])
        system = weights[:, None] * np.vstack([integrals, steps])
        rates = np.linalg.lstsq(system, weights * wanted, rcond=0)[0]
        misses = (integrals @ rates + np.log(discounts)) / errors
        trust = 1 / errors / np.sqrt(1 + (misses / 2) ** 2)
    return integrals @ rates / times
