"""The vanna-volga rule against its literal form: `python -m benchmarks.vanna_volga_accuracy`."""

import sys

import numpy as np

import greeks
from jaxbarrier.markets.vanna_volga import CONVENTIONS
from tests import vanna_volgas

TRADES, SPOT, TARGET = 300, 1.3, 1e-11
SIDES = {"down": ["lower"], "up": ["upper"], "double": ["lower", "upper"]}


def draw(seed):
    """From a day to five years, with barriers from 0.01 to 2 deviations away."""
    rng = np.random.default_rng(seed)
    atm, life = rng.uniform(0.03, 0.3), np.exp(rng.uniform(np.log(1 / 365), np.log(5)))
    skew, butterfly = atm * rng.uniform(-0.1, 0.1), atm * rng.uniform(0.01, 0.06)
    deviation = atm * np.sqrt(life)
    down, up = deviation * np.exp(rng.uniform(np.log(0.01), np.log(2), 2))
    levels = {"lower": SPOT * np.exp(-down), "upper": SPOT * np.exp(up)}
    return {
        "spot": SPOT,
        "time": 0,
        "expiry": life,
        "rate": rng.uniform(-0.01, 0.08),
        "dividend": rng.uniform(-0.01, 0.06),
        "put": atm + butterfly - skew,
        "atm": atm,
        "call": atm + butterfly + skew,
        "convention": str(rng.choice(CONVENTIONS)),
        "payoff": str(rng.choice(["call", "put", "above", "below", "cash"])),
        "strike": SPOT * np.exp(deviation * rng.uniform(-1, 1)),
        "knock": str(rng.choice(["in", "out"])),
    } | {side: levels[side] for side in SIDES[rng.choice(list(SIDES))]}


def is_within_bounds(terms):
    """The reference leaves out the bounds of a plain option."""
    plain = vanna_volgas.value(**terms | {"lower": None, "upper": None})
    discount = np.exp(-terms["rate"] * terms["expiry"])
    return plain > 0 and (terms["payoff"] not in ("above", "below") or plain < discount)


if __name__ == "__main__":
    sample = list(filter(is_within_bounds, map(draw, range(TRADES + 20))))[:TRADES]
    book = [greeks.Position(vanna_volgas.contract_of(x), vanna_volgas.market_of(x)) for x in sample]
    exact = [vanna_volgas.value(**terms) for terms in sample]
    errors = abs(np.asarray(greeks.book(book, names=[]).price) - exact) / SPOT
    print(f"{len(sample)} barriers err by up to {errors.max():.0e} of spot (target: {TARGET:.0e}).")
    sys.exit(not errors.max() <= TARGET)
