"""Errors of the convolution: `python -m benchmarks.schedule_accuracy`."""

import jax
import numpy as np

import greeks
import jaxbarrier as jb
from tests import sampling, schedules

FLAT = ["up-and-out call", "down-and-in put, rebates", "double digital, deferred rebates"]


def row(title, contract, market, reference):
    errors = (
        abs(jb.price(contract, market, accuracy=a) - reference).max() for a in ("fast", "standard")
    )
    print(f"| {title} |", *(f"{error / 100:.0e} |" for error in errors), flush=True)


def main():
    print("| trades | fast | standard |\n| --- | --- | --- |")
    for name in FLAT:
        columns = sampling.family(name, 1500, seed=1)
        row(
            f"1,500 in abutting windows: {name}",
            *schedules.abutting(columns),
            jb.price(*sampling.build(columns)),
        )
    cases = {"4,000 awkward schedules": schedules.awkward(4000, seed=1)}
    for count, dates in (200, 60), (20, 500), (6, 2600):
        cases[f"{count} with {dates:,} uneven fixings"] = schedules.many_fixings(
            count, dates, seed=1
        )
    for title, trades in cases.items():
        row(title, *trades, jb.price(*trades, accuracy="fine"))
    worst, deviations = [], []
    for name in FLAT:
        columns = sampling.family(name, 1000, seed=1)
        found, exact = (
            greeks.compute(*schedules.abutting(columns)),
            greeks.compute(*sampling.build(columns)),
        )
        shares = jax.tree.map(
            lambda a, b: abs(a - b) / (abs(b) + sampling.GREEK_FLOOR), found, exact
        )
        worst.append(jax.tree.leaves(shares)[1:])
        deviations.append([columns["vol"] * np.sqrt(columns["expiry"])])
    missed = ~(np.array(worst) <= 1e-5)
    print(f"\nOf {missed.size:,} default Greeks, {missed.sum()} miss 1e-5.", end=" ")
    print(f"None does where `vol * sqrt(life)` is above {np.max(missed * deviations):.1e}.")


if __name__ == "__main__":
    main()
