"""Accuracy of lookbacks on dates and over windows: `python -m benchmarks.lookback_accuracy`."""

import itertools
from pathlib import Path

import numpy as np

import calibration
import jaxbarrier as jb
from tests import watched_lookbacks as references

SEEDS = {"fixings": 40, "business days": 2, "window": 40, "ratchet": 8}
SMILE_SEEDS, SPOT = 4, 100
NOISE = 1e-12  # of spot: about what the reference may be off by
CHAIN = Path(__file__).parents[1] / "examples" / "chain.csv"
SKEW = jb.LocalVol(
    [0.5, 2], [60, 85, 100, 115, 150], [[0.45, 0.3, 0.22, 0.18, 0.24], [0.35, 0.27, 0.23, 0.2, 0.2]]
)


def row(work, errors, estimates, target):
    errors, estimates = np.array([errors, estimates]) / SPOT
    short = np.sum(errors > estimates + NOISE)
    print(f"| {work} | {len(errors)} | {errors.max():.0e} | {target:.0e} | {short} |", flush=True)


def against_the_density(sample, form=lambda market: market):
    exact = [references.by_density(*trade) for trade in sample]
    sample = [(contract, form(market)) for contract, market in sample]
    errors = [abs(jb.price(*trade) - x) for trade, x in zip(sample, exact, strict=True)]
    return errors, [jb.error_estimate(*trade) for trade in sample]


def trades(family, seeds):
    cases = itertools.product(references.KINDS, range(seeds))
    return [references.draw(family, kind, seed) for kind, seed in cases]


def as_surface(market):
    """The same market, but priced by touches."""
    vol = market.vol if isinstance(market.vol, jb.Curve) else jb.Curve([1], [market.vol])
    return market.replace(vol=jb.LocalVol(vol.times, [100], vol.values[:, None]))


def surfaces():
    fit = calibration.fit_surface(*calibration.read_quotes(CHAIN))
    return {"a skewed `LocalVol`": SKEW, "the surface of examples/chain.csv": fit.market.vol}


def gap_to_fine(contract, market):
    return abs(jb.price(contract, market) - jb.price(contract, market, accuracy="fine")) / SPOT


if __name__ == "__main__":
    print("| lookbacks | trades | worst error | target | estimate below the error |")
    print("| --- " * 5 + "|")
    for family, seeds in SEEDS.items():
        row(family, *against_the_density(trades(family, seeds)), 1e-9)
    for family in "fixings", "window":
        sample = trades(family, SMILE_SEEDS)
        row(f"{family}, a `LocalVol` with no smile", *against_the_density(sample, as_surface), 1e-6)
    print('\n| lookbacks | trades | worst gap to `"fine"` | target |\n' + "| --- " * 4 + "|")
    for (name, vol), family in itertools.product(surfaces().items(), ("fixings", "window")):
        gaps = [gap_to_fine(c, m.replace(vol=vol)) for c, m in trades(family, SMILE_SEEDS)]
        print(f"| {family}, {name} | {len(gaps)} | {max(gaps):.0e} | 1e-06 |", flush=True)
