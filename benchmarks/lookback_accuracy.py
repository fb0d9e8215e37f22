"""Accuracy of lookbacks on dates and over windows: `python -m benchmarks.lookback_accuracy`."""

import itertools

import jaxbarrier as jb
from tests import watched_lookbacks as references

SEEDS = {"fixings": 40, "business days": 2, "window": 40, "ratchet": 8}
SMILE_SEEDS = 4
SKEW = jb.LocalVol(
    [0.5, 2], [60, 85, 100, 115, 150], [[0.45, 0.3, 0.22, 0.18, 0.24], [0.35, 0.27, 0.23, 0.2, 0.2]]
)


def row(work, reference, errors, target):
    print(f"| {work} | {reference} | {len(errors)} | {max(errors) / 100:.0e} | {target:.0e} |")


def trades(family, seeds):
    cases = itertools.product(references.KINDS, range(seeds))
    return [references.draw(family, kind, seed) for kind, seed in cases]


def as_surface(market):
    """The same market, but priced by touches."""
    vol = market.vol if isinstance(market.vol, jb.Curve) else jb.Curve([1], [market.vol])
    return market.replace(vol=jb.LocalVol(vol.times, [100], vol.values[:, None]))


if __name__ == "__main__":
    print("| lookbacks | reference | trades | worst error | target |")
    print("| --- " * 5 + "|")
    for family, seeds in SEEDS.items():
        errors = [abs(jb.price(*x) - references.by_density(*x)) for x in trades(family, seeds)]
        row(family, "the forward density", errors, 1e-9)
    for family in "fixings", "window":
        sample = trades(family, SMILE_SEEDS)
        errors = [abs(jb.price(c, as_surface(m)) - references.by_density(c, m)) for c, m in sample]
        row(f"{family}, a `LocalVol` with no smile", "the forward density", errors, 1e-6)
        errors = [jb.error_estimate(c, m.replace(vol=SKEW)) for c, m in sample]
        row(f"{family}, a skewed `LocalVol`", '`"fine"`', errors, 1e-6)
