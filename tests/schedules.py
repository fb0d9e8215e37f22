"""Seeded, invented schedules, from ordinary to very awkward."""

import numpy as np

import jaxbarrier as jb
from tests import sampling

PIECES = 4
FIXINGS = 5


def abutting(columns, seed=0):
    """A flat trade from `sampling`, cut into windows at random dates, with idle fixings between."""
    contract, market = sampling.build(columns)
    rng, expiry = np.random.default_rng(seed), columns["expiry"][:, None]
    lengths = np.exp(rng.uniform(-9, 0, (len(expiry), PIECES)))
    ends = expiry * lengths.cumsum(axis=1) / lengths.sum(axis=1, keepdims=True)
    starts = np.hstack([0 * expiry, ends[:, :-1]])
    levels = {side: columns[side][:, None] for side in sampling.BOTH if side in columns}
    windows = jb.Windows(starts, ends, **levels)
    terms = {name: getattr(contract, name) for name in ("payoff", "expiry", "knock", "rebate")}
    return jb.ScheduledBarrier(**terms, windows=windows), market


def awkward(count, seed):
    """Sloped windows with gaps and jumps, icicles, rebates and curves, on steps of every length."""
    rng = np.random.default_rng(seed)

    def log_uniform(low, high, size=1):
        return sampling.log_uniforms(rng, low, high, (count, size))

    def dates(size):
        lengths = np.where(rng.random((count, size + 1)) < 0.3, log_uniform(1e-6, 1, size + 1), 1)
        lengths *= rng.uniform(0.1, 1, lengths.shape)
        return expiry * (lengths.cumsum(axis=1) / lengths.sum(axis=1, keepdims=True))[:, :-1]

    def levels(times, way):
        """About the forward, some of them near enough to bite and some switched off."""
        distance = vol * np.sqrt(expiry) * log_uniform(0.3, 4, times.shape[1])
        return 100 * np.exp(carry * times + way * distance + sideways)

    expiry = log_uniform(0.02, 20)
    vol = np.where(rng.random((count, 1)) < 0.7, log_uniform(0.05, 1), log_uniform(1e-5, 0.05))
    carry, sideways = rng.uniform(-0.05, 0.1, (count, 1)), 0.2 * vol * np.sqrt(expiry)
    bounds, times, knots = dates(2 * PIECES), dates(FIXINGS), dates(3)
    starts, ends = bounds[:, ::2].copy(), bounds[:, 1::2]
    starts[:, 1:] = np.where(rng.random((count, PIECES - 1)) < 0.5, ends[:, :-1], starts[:, 1:])
    lines = {}
    for side, way, off in ("lower", -1, 0), ("upper", 1, np.inf):
        absent = rng.random(starts.shape) < 0.2
        lines[side] = np.where(absent, off, levels(starts, way))
        lines[f"{side}_end"] = np.where(absent, off, levels(ends, way))
    contract = jb.ScheduledBarrier(
        jb.Call(100 * np.exp(carry * expiry)[:, 0]),
        expiry[:, 0],
        windows=jb.Windows(starts, ends, **lines),
        fixings=jb.Fixings(times, lower=levels(times, -1), upper=levels(times, 1)),
        rebate=jb.Rebate(lower=20, upper=50, untouched=3),
    )
    rates = rng.uniform(-0.05, 0.1, (count, 3))
    market = jb.Market(
        spot=100,
        vol=jb.Curve(knots, vol * rng.uniform(0.5, 1.5, (count, 3))),
        rate=jb.Curve(knots, rates),
        dividend=jb.Curve(knots, rates - carry),
    )
    return contract, market


def many_fixings(count, dates, seed):
    """Fixings that come evenly or in clusters, at levels that are steady or erratic."""
    rng = np.random.default_rng(seed)

    def log_uniform(low, high, size=1):
        return sampling.log_uniforms(rng, low, high, (count, size))

    def distances():
        jitter = rng.choice([0, 0.02, 0.3], (count, 1)) * rng.normal(size=(count, dates))
        return vol * np.sqrt(expiry) * log_uniform(0.5, 3) * np.exp(jitter)

    expiry = log_uniform(0.1, 10)
    vol = np.where(rng.random((count, 1)) < 0.7, log_uniform(0.05, 0.8), log_uniform(1e-4, 0.05))
    short = rng.random((count, dates)) < rng.choice([0, 0.2, 0.9], (count, 1))
    lengths = np.where(short, log_uniform(1e-5, 1, dates), 1)
    times = expiry * lengths.cumsum(axis=1) / lengths.sum(axis=1, keepdims=True)
    lower, upper = 100 * np.exp(-distances()), 100 * np.exp(distances() + 0.03 * times)
    fixings, rebate = jb.Fixings(times, lower=lower, upper=upper), jb.Rebate(lower=10, upper=30)
    contract = jb.ScheduledBarrier(jb.Call(100), expiry[:, 0], fixings=fixings, rebate=rebate)
    return contract, jb.Market(spot=100, vol=vol[:, 0], rate=0.03)


def notes(count, coupons, seed):
    """Notes on periods of every length, with the spot and the forward near the corridor."""
    rng = np.random.default_rng(seed)

    def log_uniform(low, high, size=()):
        return sampling.log_uniforms(rng, low, high, (count, *size))

    life, carry = log_uniform(0.1, 20), rng.uniform(-0.05, 0.1, count)
    vol = np.where(rng.random(count) < 0.6, log_uniform(0.05, 1), log_uniform(1e-5, 0.05))
    odd = rng.random((count, coupons + 1)) < rng.choice([0, 0, 0.3], (count, 1))
    lengths = np.where(odd, log_uniform(1e-5, 1, (coupons + 1,)), 1)
    dates = life[:, None] * lengths.cumsum(axis=1) / lengths.sum(axis=1, keepdims=True)
    time = dates[:, 0] * rng.choice([0, 1, 1.0], count)
    deviation = vol * np.sqrt(life)
    lower = carry * (dates[np.arange(count), rng.integers(0, coupons, count)] - time)
    lower += deviation * rng.normal(-0.5, 0.7, count)
    upper = lower + (deviation + abs(carry) * life * rng.random(count)) * log_uniform(0.1, 4)
    levels = {"lower": 100 * np.exp(lower), "upper": 100 * np.exp(upper)}
    note = jb.CouponNote(dates, **levels, coupon=100 / coupons, floor=rng.uniform(0, 100, count))
    return note, jb.Market(spot=100, vol=vol, rate=0.03, dividend=0.03 - carry, time=time)
