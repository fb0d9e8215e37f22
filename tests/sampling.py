"""Seeded trades over the whole stated range, and their errors against the oracle."""

import numpy as np

import greeks
import jaxbarrier as jb
from tests import oracle

MINUTE = 1 / (365 * 24 * 60)
PRICE_TOLERANCE = 1e-11
GREEK_TOLERANCE = 1e-7
GREEK_FLOOR = 0.01


def log_uniforms(rng, low, high, size):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def draw(count, seed, sides=("lower", "upper")):
    """Columns of live trades on a spot of 100. Many have a level where it is hardest to price."""
    rng = np.random.default_rng(seed)

    def log_uniform(low, high):
        return log_uniforms(rng, low, high, count)

    def sometimes(chance, special, usual):
        return np.where(rng.random(count) < chance, special, usual)

    vol = sometimes(0.6, log_uniform(0.01, 3), log_uniform(1e-7, 0.01))
    expiry = sometimes(0.6, log_uniform(0.1, 50), log_uniform(MINUTE, 0.1))
    rate = sometimes(0.1, 0.0, rng.uniform(-0.1, 0.2, count))
    dividend = sometimes(0.15, rate, rng.uniform(-0.05, 0.15, count))
    no_drift = rate - vol**2 / 2 + vol * rng.normal(size=count) / np.sqrt(expiry) / 3
    dividend = np.where((rng.random(count) < 0.2) & (abs(no_drift) < 0.1), no_drift, dividend)
    deviation, mean = vol * np.sqrt(expiry), (rate - dividend - vol**2 / 2) * expiry

    width = sometimes(0.5, deviation * log_uniform(0.7, 8), log_uniform(1e-3, np.log(100)))
    width = np.clip(width, np.log(1.001), np.log(100))
    share = sometimes(0.2, log_uniform(1e-8, 0.1), rng.uniform(0, 1, count))
    share = sometimes(0.5, share, 1 - share)
    likely_end = mean + deviation * rng.normal(size=count)
    at_barrier = (rng.random(count) < 0.3) & (abs(likely_end) < width)
    share = np.where(at_barrier, np.where(likely_end < 0, 0, 1) - likely_end / width, share)
    lower, upper = -share * width, (1 - share) * width
    strike = sometimes(
        0.5, np.clip(likely_end, -4, 4), lower + width * rng.uniform(-0.2, 1.2, count)
    )
    strike += deviation.clip(max=0.1) * rng.normal(size=count)
    levels = {"lower": 100 * np.exp(lower), "upper": 100 * np.exp(upper)}
    return {
        "spot": np.full(count, 100.0),
        "vol": vol,
        "rate": rate,
        "dividend": dividend,
        "expiry": expiry,
        "strike": 100 * np.exp(strike),
        "power": rng.choice([0, 1, 0.5, -1], count),
        **{side: levels[side] for side in sides},
    }


def build(terms):
    """The contract and market that the oracle's `terms` describe."""
    t = oracle.DEFAULTS | terms
    market = jb.Market(**{name: t[name] for name in ("spot", "vol", "rate", "dividend", "time")})
    levels = {"lower": t["lower"], "upper": t["upper"]}
    if t["payoff"] == "nothing":
        return jb.OneTouch(t["expiry"], **levels, amount=t["rebate_lower"], at=t["at"]), market
    payoff = {
        "call": jb.Call(t["strike"]),
        "put": jb.Put(t["strike"]),
        "above": jb.Digital(above=t["strike"], power=t["power"]),
        "below": jb.Digital(below=t["strike"], power=t["power"]),
        "cash": jb.Cash(),
    }[t["payoff"]]
    if t["lower"] is None and t["upper"] is None:
        return jb.European(payoff, t["expiry"]), market
    amounts = {"lower": t["rebate_lower"], "upper": t["rebate_upper"], "untouched": t["untouched"]}
    rebate = jb.Rebate(**amounts, at=t["at"]) if any(amounts.values()) else None
    return jb.Barrier(payoff, t["expiry"], **levels, knock=t["knock"], rebate=rebate), market


def rows(columns):
    for index in range(len(columns["spot"])):
        yield {name: value[index] if np.ndim(value) else value for name, value in columns.items()}


def misfit(name, found, terms):
    """The error as a share of its tolerance, and whether rounding of the inputs widened that.

    Where moving the inputs by one rounding error moves the exact answer by more than the stated
    tolerance, four such moves are allowed.
    """
    expected = oracle.value(name, **terms)
    tolerance = GREEK_TOLERANCE * (abs(expected) + GREEK_FLOOR)
    if name == "price":
        tolerance = PRICE_TOLERANCE * terms["spot"]
    error = abs(found - expected)
    if error <= tolerance:
        return error / tolerance, False
    inputs = ("spot", "strike", "lower", "upper", "vol", "rate", "dividend", "expiry", *REBATES)
    moves = (oracle.value(name, nudge=field, **terms) for field in inputs if field in terms)
    rounding = 4 * sum(abs(moved - expected) for moved in moves)
    return error / max(tolerance, rounding), rounding > tolerance


def misfits(columns, names=(), compute=greeks.compute):
    """`(share of tolerance, widened, name, terms)` for the price and each Greek of each trade."""
    results = compute(*build(columns), names).as_dict()
    for index, terms in enumerate(rows(columns)):
        for name, values in results.items():
            yield *misfit(name, float(np.asarray(values)[index]), terms), name, terms


BOTH = ("lower", "upper")
REBATES = {"rebate_lower": 2, "rebate_upper": 5, "untouched": 3}
TOUCH = {"payoff": "nothing", "rebate_lower": 100, "rebate_upper": 100}
FAMILIES = {
    "European call": ((), {}),
    "up-and-out call": (("upper",), {}),
    "down-and-in put, rebates": (("lower",), {"payoff": "put", "knock": "in", **REBATES}),
    "up-and-in digital": (("upper",), {"payoff": "above", "knock": "in"}),
    "one-touch": (("lower",), TOUCH),
    "double knock-out call": (BOTH, {}),
    "double knock-in put": (BOTH, {"payoff": "put", "knock": "in"}),
    "double digital, deferred rebates": (BOTH, {"payoff": "below", "at": "expiry", **REBATES}),
    "double one-touch": (BOTH, TOUCH),
}


def family(name, count, seed):
    sides, choices = FAMILIES[name]
    return draw(count, seed, sides) | choices
