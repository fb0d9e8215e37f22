"""Seeded lookbacks over the whole range, and Conze and Viswanathan's formulas in mpmath."""

import numpy as np
from mpmath import mp

import jaxbarrier as jb
from tests import oracle, sampling

KINDS = {"floating put": 1, "floating call": -1, "fixed call": 1, "fixed put": -1}
NAMES = ("delta", "gamma", "vega", "theta", "rho")


def draw(kind, count, seed):
    rng, side = np.random.default_rng(seed), KINDS[kind]

    def log_uniform(low, high):
        return sampling.log_uniforms(rng, low, high, count)

    def distance():
        """Nothing, a few deviations, or as far as the forward goes."""
        far = abs(carry) * expiry * rng.choice([0, 1], count) + deviation * log_uniform(1e-3, 5)
        return np.minimum(far, 5) * (rng.random(count) < 0.8)

    vol = np.where(rng.random(count) < 0.6, log_uniform(0.02, 3), log_uniform(1e-5, 0.02))
    expiry = log_uniform(1e-4, 50)
    deviation = vol * np.sqrt(expiry)
    near_zero = (vol**2 / deviation * log_uniform(1e-6, 1) * rng.choice([-1, 0, 1], count)).clip(
        -0.1, 0.1
    )
    carry = np.where(rng.random(count) < 0.5, near_zero, rng.uniform(-0.1, 0.1, count))
    rate, extreme = rng.uniform(-0.05, 0.1, count), 100 * np.exp(side * distance())
    level = (
        np.exp(-side * distance())
        if "floating" in kind
        else 100 * np.exp(distance() * rng.choice([-1, 1], count))
    )
    market = {"spot": np.full(count, 100.0), "vol": vol, "rate": rate, "dividend": rate - carry}
    return market | {"expiry": expiry, "extreme": extreme, "level": level, "time": 0 * vol}


def build(kind, columns):
    style, right = kind.split()
    expiry, extreme, level = (columns[name] for name in ("expiry", "extreme", "level"))
    market = jb.Market(**{name: columns[name] for name in ("spot", "vol", "rate", "dividend")})
    if style == "floating":
        return jb.FloatingLookback(right, expiry, fraction=level, extreme=extreme), market
    payoff = (jb.Call if right == "call" else jb.Put)(level)
    return jb.FixedLookback(payoff, expiry, extreme=extreme), market


def price(kind, spot, vol, rate, dividend, expiry, extreme, level, time):
    side, life, normal = KINDS[kind], expiry - time, oracle.normal
    carry, deviation = rate - dividend + mp.mpf("1e-35"), vol * mp.sqrt(life)
    cash, share, power = (
        mp.exp(-rate * life),
        spot * mp.exp((carry - rate) * life),
        2 * carry / vol**2,
    )
    if "floating" in kind:
        fraction, right, locked_in = level, -side, 0
    else:
        extreme = side * max(side * extreme, side * level)
        fraction, right, locked_in = 1, side, side * (extreme - level) * cash
    strike = fraction * extreme
    d1 = (mp.log(share / cash / strike)) / deviation + deviation / 2
    plain = right * (share * normal(right * d1) - strike * cash * normal(right * (d1 - deviation)))
    e1 = (mp.log(spot * fraction / extreme) + carry * life) / deviation + deviation / 2
    bonus = fraction**power * share * normal(side * e1)
    bonus -= spot * cash * (extreme / spot) ** power * normal(side * (e1 - power * deviation))
    return locked_in + plain + side * fraction * bonus / power


def exact(kind, columns, name):
    def derivative(terms, fields):
        if not fields:
            return price(kind, **terms)
        step = mp.mpf("1e-20")
        up, down = (
            derivative(terms | {fields[0]: terms[fields[0]] + h}, fields[1:]) for h in (step, -step)
        )
        return (up - down) / (2 * step)

    with mp.workdps(120):
        rows = (
            dict(zip(columns, map(mp.mpf, row), strict=True))
            for row in zip(*columns.values(), strict=True)
        )
        return np.array([float(derivative(row, oracle.DERIVATIVES.get(name, []))) for row in rows])
