"""Seeded, invented Americans as a desk has them."""

import numpy as np

import jaxbarrier as jb

SPOT = 100.0
MARKETS = "flat", "curves", "dividends", "surface", "surface and dividends"


def _log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def plain(count, seed):
    """A batch of the numbers of plain flat trades. Many have a rate of 0, or two that are close."""
    rng = np.random.default_rng(seed)
    vol, days = _log_uniform(rng, 0.05, 1, count), _log_uniform(rng, 1, 3650, count).round()
    rate, kind = rng.uniform(0, 0.12, count), rng.random(count)
    choices = [0 * rate, rate, rate * rng.uniform(0.9, 1.1, count)]
    dividend = np.select(
        [kind < 0.25, kind < 0.3, kind < 0.4], choices, rng.uniform(0, 0.12, count)
    )
    strike = SPOT * np.exp(np.clip(rng.normal(0, vol * np.sqrt(days / 365)), -0.6, 0.6))
    return {"strike": strike, "days": days, "vol": vol, "rate": rate, "dividend": dividend}


def _curve(rng, life, low, high):
    count = rng.integers(2, 7)
    return jb.Curve(np.sort(rng.uniform(0, 1.2 * life, count)), rng.uniform(low, high, count))


def _surface(rng, life, vol):
    """A skew with a smile, and some roughness as a fit leaves it."""
    times, places = np.sort(rng.uniform(0, 1.2 * life, 4)), np.linspace(-2.5, 2.5, 11)
    shape = np.exp(rng.uniform(-0.25, 0.05) * places + rng.uniform(0, 0.05) * places**2)
    values = vol * shape[None] * np.exp(rng.normal(0, 0.08, (4, 11)))
    return jb.LocalVol(times, SPOT * np.exp(places * min(vol * np.sqrt(life), 0.6)), values)


def _dividends(rng, life):
    """Quarterly to yearly. The first may be tomorrow, and one on the expiry or a day before it."""
    gap = max(rng.choice([0.25, 0.5, 1]), life / 12)
    first = 1 / 365 if rng.random() < 0.3 else rng.uniform(0, min(gap, life))
    times = np.arange(first, life + gap, gap)
    if rng.random() < 0.3:
        times = np.append(times[abs(times - life) > 0.1], life - rng.choice([0, 1 / 365]))
    return jb.Dividends(times, SPOT * _log_uniform(rng, 0.005, 0.08) * gap)


def _market(rng, kind, life, vol):
    rate = rng.uniform(-0.02, 0.1)
    dividend = 0.0 if rng.random() < 0.4 else rng.uniform(-0.03, 0.08)
    if kind == "curves" or (kind != "flat" and rng.random() < 0.3):
        rate = _curve(rng, life, rate - 0.02, rate + 0.02)
    if kind == "curves":
        vol = _curve(rng, life, 0.8 * vol, 1.25 * vol)
    return jb.Market(
        spot=SPOT,
        vol=_surface(rng, life, vol) if "surface" in kind else vol,
        rate=rate,
        dividend=dividend,
        cash_dividends=_dividends(rng, life) if "dividends" in kind else None,
    )


def _barriers(rng, deviation):
    """Some are a hair from the spot."""
    lower, upper = SPOT * np.exp([-1, 1] * _log_uniform(rng, 0.02, 2.5, 2) * min(deviation, 0.6))
    levels = [{"lower": lower}, {"upper": upper}, {"lower": lower, "upper": upper}][rng.integers(3)]
    terms = levels | {"knock": "in" if rng.random() < 0.35 else "out"}
    if rng.random() < 0.5:
        amounts = {name: rng.uniform(0, 8) for name in (*levels, "untouched") if rng.random() < 0.6}
        terms["rebate"] = jb.Rebate(**amounts, at=str(rng.choice(["hit", "expiry"])))
    return terms


def varied(kind, seed):
    """One trade in a market of this `kind`. On a flat one it has barriers."""
    rng = np.random.default_rng([MARKETS.index(kind), seed])
    life = _log_uniform(rng, 3 / 365, 5) if rng.random() < 0.5 else rng.uniform(0.25, 5)
    vol = _log_uniform(rng, 0.05, 1)
    deviation = vol * np.sqrt(life)
    strike = SPOT * np.exp(np.clip(rng.normal(0, 0.8 * deviation), -0.5, 0.5))
    payoff = jb.Put(strike) if rng.random() < 0.55 else jb.Call(strike)
    terms = _barriers(rng, deviation) if kind == "flat" or rng.random() < 0.55 else {}
    return jb.American(payoff, life, **terms), _market(rng, kind, life, vol)


def plain_puts(numbers):
    market = jb.Market(spot=SPOT, **{name: numbers[name] for name in ("vol", "rate", "dividend")})
    return jb.American(jb.Put(numbers["strike"]), numbers["days"] / 365), market


def two_boundaries(seed):
    """A plain flat put with `dividend < rate < 0`, or the call that mirrors it."""
    rng = np.random.default_rng(seed)
    life, vol, rate = (
        _log_uniform(rng, 0.05, 10),
        _log_uniform(rng, 0.04, 0.4),
        -rng.uniform(0, 0.03),
    )
    lower_rate, ratio = rate - _log_uniform(rng, 1e-3, 0.05), np.exp(rng.uniform(-0.1, 0.7))
    if rng.random() < 0.5:
        market = jb.Market(spot=SPOT, vol=vol, rate=rate, dividend=lower_rate)
        return jb.American(jb.Put(SPOT * ratio), life), market
    market = jb.Market(spot=SPOT, vol=vol, rate=lower_rate, dividend=rate)
    return jb.American(jb.Call(SPOT / ratio), life), market
