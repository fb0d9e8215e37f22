"""References for lookbacks on dates and over windows, in NumPy; and seeded, invented trades.

`by_density` carries the law of the distance to the extreme forwards on one fine grid, where the
product goes backwards on panels. `simulated` draws the prices themselves.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import log_ndtr, ndtr

import jaxbarrier as jb

KINDS = ("floating put", "floating call", "fixed call", "fixed put", "high-low")


def spitzer(count, expiry, *, side, vol, rate, dividend):
    """A new floating lookback on a spot of 1, fixed today and on `count` evenly spaced dates.

    By Spitzer's identity, the means `x` of the extreme obey `n x[n] = sum of a[n - k] x[k]`, where
    `a[j]` is the mean of the further of 1 and the price on date `j`.
    """
    times = np.arange(1, count + 1) * expiry / count
    mean, deviation = (rate - dividend - vol**2 / 2) * times, vol * np.sqrt(times)
    further = ndtr(-side * mean / deviation)
    further += np.exp(mean + deviation**2 / 2) * ndtr(side * (mean / deviation + deviation))
    extremes = np.ones(count + 1, np.longdouble)
    for n in range(1, count + 1):
        extremes[n] = further[:n][::-1] @ extremes[:n] / n
    return float(side * (np.exp(-rate * expiry) * extremes[-1] - np.exp(-dividend * expiry)))


def _integral(curve, start, end, power=1):
    if not isinstance(curve, jb.Curve):
        return curve**power * (end - start)
    edges = np.clip([-np.inf, *curve.times[:-1], np.inf], start, end)
    return np.diff(edges) @ curve.values**power


def _moments(market, start, end):
    """The interest, the dividend yield and the variance between two times."""
    rate, dividend = (_integral(x, start, end) for x in (market.rate, market.dividend))
    return rate, dividend, _integral(market.vol, start, end, power=2)


def _knots(market):
    curves = (x for x in (market.vol, market.rate, market.dividend) if isinstance(x, jb.Curve))
    return {time for curve in curves for time in curve.times[:-1]}


def _gauss(cuts, size):
    nodes, weights = leggauss(size)
    left, half = cuts[:-1, None], np.diff(cuts)[:, None] / 2
    return (left + half * (1 + nodes)).ravel(), (half * weights).ravel()


def _density(z):
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _dates(contract, market, until):
    """Those to come on which the law is found, each with whether a window leads up to it."""
    if contract.fixings is not None:
        return [(date, False) for date in contract.fixings if market.time < date <= until]
    start, end = contract.window or (-np.inf, until)
    inside = sorted(knot for knot in _knots(market) if start < knot < end)
    dates = [(start, False), *((date, True) for date in (*inside, end))]
    return [pair for pair in dates if pair[0] > market.time]


def _laws(contract, market, side, level, bend, until):
    """For today and each date to come: the date, and the distances with their chances.

    Those are with the share as the unit of account.
    """
    dates, start = _dates(contract, market, until), side * np.log(level / market.spot)
    window = contract.window or (-np.inf, np.inf)
    is_watched = window[0] <= market.time <= window[1]
    if contract.fixings is not None:
        is_watched = market.time in contract.fixings
    start = max(start, 0 if is_watched else -50)
    yield market.time, np.array([start]), np.ones(1)
    if not dates:
        return
    times = [market.time, *(date for date, _ in dates)]
    steps = np.array([_moments(market, *pair) for pair in pairwise(times)])
    moves, variances = -side * (steps[:, 0] - steps[:, 1] + steps[:, 2] / 2), steps[:, 2]
    top = (
        max(start, 0) + np.maximum(moves, 0).sum() + variances.sum() + 8.5 * variances.sum() ** 0.5
    )
    finest = np.sqrt(variances.min())
    near_bend = bend + finest * np.outer([-1, 0, 1], 6.0 ** -np.arange(4))
    cuts = np.append(np.arange(0, top + 4 * finest, 4 * finest), near_bend)
    grid, weights = _gauss(np.unique(np.clip(cuts, 0, top)), 16)
    points = np.append(0, grid)

    @cache
    def transition(move, variance, in_window, is_first):
        deviation, earlier = np.sqrt(variance), np.array([start]) if is_first else points
        density = _density((grid[:, None] - earlier[None] - move) / deviation) / deviation
        atom = ndtr(-(earlier + move) / deviation)
        if in_window:  # that of a Brownian motion that is reflected at 0
            tail = log_ndtr(-(grid[:, None] + earlier[None] + move) / deviation)
            density *= 1 + np.exp(-2 * np.outer(grid, earlier) / variance)
            density -= 2 * move / variance * np.exp(2 * move * grid[:, None] / variance + tail)
        return np.vstack([atom * (not in_window), weights[:, None] * density])

    chances = np.ones(1)
    for index, (date, in_window) in enumerate(dates):
        move, variance = (float(f"{x[index]:.11e}") for x in (moves, variances))
        chances = transition(move, variance, in_window, index == 0) @ chances
        yield date, points, chances


def _paid(market, side, fraction, law, expiry):
    """The value of the extreme, or of a floating strike, from the `law` of the last date."""
    date, points, chances = law
    rate, dividend, variance = _moments(market, date, expiry)
    shares = np.exp(side * points - rate + dividend)
    if fraction is not None:
        deviation = max(np.sqrt(variance), 1e-100)
        score = side * np.log(fraction * shares) / deviation
        received = fraction * shares * ndtr(score + side * deviation / 2)
        shares = side * (received - ndtr(score - side * deviation / 2))
    return market.spot * np.exp(-_integral(market.dividend, market.time, expiry)) * chances @ shares


def _deaths(contract, market):
    """Times of death and their chances, for a rule that is exact enough between any two dates."""
    if not isinstance(table := contract.expiry, jb.LifeTable):
        return np.array([table]), np.ones(1)
    age = table.age + market.time
    qx = table.qx[int(age) :]
    density = np.cumprod([1, *(1 - qx[:-1])]) * qx / (1 - age % 1 * qx[0])
    birthdays = int(age) + 1 + np.arange(len(qx)) - table.age
    end = min(birthdays[-1], np.inf if table.term is None else table.term)
    starts = np.array([market.time, *contract.fixings[contract.fixings > market.time], end])
    times, weights = [], []
    for start, stop in pairwise(np.unique(np.minimum(starts, end))):
        cuts = np.array([*birthdays, *_knots(market), *(start + 8.0 ** -np.arange(5)), start, stop])
        roots, own = _gauss(np.sqrt(np.unique(np.clip(cuts, start, stop)) - start), 10)
        times.append(start + roots**2)
        weights.append(2 * roots * own * density[np.searchsorted(birthdays, times[-1])])
    return np.concatenate(times), np.concatenate(weights)


def _legs(contract):
    """Each with its side, its extreme so far and its fraction."""
    if isinstance(contract, jb.HighLow):
        return [(1, contract.high, None), (-1, contract.low, None)]
    if isinstance(contract, jb.FloatingLookback):
        return [(1 if contract.kind == "put" else -1, contract.extreme, contract.fraction)]
    side, strike = (1 if isinstance(contract.payoff, jb.Call) else -1), contract.payoff.strike
    return [(side, side * max(side * strike, side * (contract.extreme or strike)), None)]


def by_density(contract, market):
    """The price of one lookback at a date or a life table, on a flat market or under curves."""
    times, weights = _deaths(contract, market)
    legs, total = _legs(contract), 0.0
    if contract.fixings is not None and any(level is None for _, level, _ in legs):
        weights = weights * (times >= contract.fixings[0])
    for side, level, fraction in legs:
        bend = 0 if fraction is None else -side * np.log(fraction)
        laws = list(_laws(contract, market, side, level or 1e-30**side, bend, times.max()))
        latest = np.searchsorted([law[0] for law in laws], times, side="right") - 1
        values = [
            _paid(market, side, fraction, laws[i], t) for i, t in zip(latest, times, strict=True)
        ]
        if isinstance(contract, jb.FixedLookback):
            interest = np.array([_integral(market.rate, market.time, t) for t in times])
            values = values - contract.payoff.strike * np.exp(-interest)
        total += (side if fraction is None else 1) * weights @ values
    return total


def simulated(contracts, market, paths, seed):
    """The means and their standard errors, for new lookbacks with one expiry and one schedule."""
    (first, *_), rng = contracts, np.random.default_rng(seed)
    times = [market.time, *first.fixings, first.expiry]
    price, highest, lowest = np.full(paths, market.spot), np.zeros(paths), np.full(paths, np.inf)
    for index, pair in enumerate(pairwise(times)):
        rate, dividend, variance = _moments(market, *pair)
        moves = np.sqrt(variance) * rng.standard_normal(paths)
        price = price * np.exp(rate - dividend - variance / 2 + moves)
        if index < len(first.fixings):
            highest, lowest = np.maximum(highest, price), np.minimum(lowest, price)

    def payment(contract):
        if isinstance(contract, jb.HighLow):
            return highest - lowest
        if isinstance(contract, jb.FloatingLookback):
            put, call = contract.fraction * highest - price, price - contract.fraction * lowest
            return np.maximum(put if contract.kind == "put" else call, 0)
        call, put = highest - contract.payoff.strike, contract.payoff.strike - lowest
        return np.maximum(call if isinstance(contract.payoff, jb.Call) else put, 0)

    discount = np.exp(-_integral(market.rate, market.time, first.expiry))
    payments = discount * np.array(list(map(payment, contracts)))
    return payments.mean(axis=1), payments.std(axis=1) / np.sqrt(paths)


def build(kind, expiry, *, high=None, low=None, strike=100, fraction=1, **watching):
    style, _, right = kind.partition(" ")
    if style == "floating":
        extreme = high if right == "put" else low
        return jb.FloatingLookback(right, expiry, fraction=fraction, extreme=extreme, **watching)
    if style == "fixed":
        payoff, extreme = (jb.Call, high) if right == "call" else (jb.Put, low)
        return jb.FixedLookback(payoff(strike), expiry, extreme=extreme, **watching)
    return jb.HighLow(expiry, high=high, low=low, **watching)


def business_days(count):
    """From a Monday, on a clock of 365 days."""
    days = np.arange(count)
    return (days + 2 * (days // 5)) / 365


def life_table(age, term=None):
    """Invented."""
    return jb.LifeTable.gompertz_makeham(age, a=2e-4, b=3e-6, c=1.124, term=term)


def _market(rng, life, is_curved):
    ranges = {"vol": (0.05, 0.6 if life < 20 else 0.3), "rate": (-0.03, 0.1), "dividend": (0, 0.06)}
    if not is_curved:
        return jb.Market(spot=100, **{name: rng.uniform(*x) for name, x in ranges.items()})
    knots = life * np.array([0.23, 0.57, 1])
    return jb.Market(
        spot=100, **{n: jb.Curve(knots, rng.uniform(*x, 3)) for n, x in ranges.items()}
    )


def draw(family, kind, seed):
    """A trade on "fixings", on "business days", over a "window", or a "ratchet"."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    expiry = life = np.exp(rng.uniform(np.log(0.05), np.log(10)))
    if family == "fixings":
        dates = np.cumsum(rng.uniform(0.2, 1, rng.integers(2, 25)))
        wait, last = (
            rng.choice([0, rng.uniform(0.05, 0.7)]),
            rng.choice([1, rng.uniform(0.8, 0.98)]),
        )
        watching = {"fixings": life * np.interp(dates, dates[[0, -1]], [wait, last])}
    elif family == "business days":
        watching = {"fixings": business_days(2600)}
        expiry = life = watching["fixings"][-1] + rng.choice([0, 0.1])
    elif family == "window":
        start, end = rng.choice([0, 0.05, 0.3, 0.5]), rng.choice([0.52, 0.8, 0.99, 1])
        watching = {"window": (life * start, life * end)}
    else:
        life, term = 40, rng.choice([np.inf, rng.uniform(3, 30)])
        expiry = life_table(rng.choice([rng.integers(40, 90), rng.uniform(40, 90)]), term)
        wait, gap = rng.choice([0, rng.uniform(0.05, 1)]), rng.choice([0.25, 1, 1, 3])
        watching = {"fixings": wait + gap * np.arange(rng.integers(5, 60))}
    terms = {"strike": rng.uniform(70, 130), "fraction": rng.choice([1, rng.uniform(0.7, 1.3)])}
    if rng.random() < 0.6:
        terms |= dict(zip(("low", "high"), np.sort(rng.uniform(70, 130, 2)), strict=True))
    return build(kind, expiry, **terms, **watching), _market(rng, life, is_curved=seed % 2)
