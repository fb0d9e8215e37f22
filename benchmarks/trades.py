"""Seeded, invented trades in which every input varies, named as the test oracle names them."""

import numpy as np

KINDS = {
    "down-and-out call": (("lower",), {"payoff": "call", "knock": "out"}),
    "up-and-out call": (("upper",), {"payoff": "call", "knock": "out"}),
    "down-and-in put": (("lower",), {"payoff": "put", "knock": "in"}),
    "double knock-out call": (("lower", "upper"), {"payoff": "call", "knock": "out"}),
}


def draw(kind, count):
    """Expiries are whole days, for QuantLib. About half of the corridors need each series."""
    sides, choices = KINDS[kind]
    rng = np.random.default_rng(2)
    levels = {"lower": rng.uniform(55, 88, count), "upper": rng.uniform(112, 170, count)}
    return choices | {
        "spot": rng.uniform(95, 105, count),
        "vol": rng.uniform(0.1, 0.4, count),
        "rate": rng.uniform(-0.01, 0.08, count),
        "dividend": rng.uniform(0, 0.04, count),
        "expiry": rng.integers(30, 731, count) / 365,
        "strike": rng.uniform(90, 110, count),
        **{side: levels[side] for side in sides},
    }
