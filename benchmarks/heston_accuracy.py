"""Errors of path-dependent trades under `Heston`: `python -m benchmarks.heston_accuracy`.

The references are finite differences, and Lipton's exact case. It fails if a trade is refused at
the standard accuracy, or misses its target by more than the reference's own error.
"""

import argparse
import sys

import numpy as np

import jaxbarrier as jb
from benchmarks.smile_accuracy import ACCURACIES, Outcome, print_errors, print_estimates
from jaxbarrier.pricers.methods import METHODS
from tests.heston_trades import FAMILIES, SPOT, feller_ratio
from tests.hestons import lipton_price, reference_price, trade

TARGET = 1e-5
NOISE = 2e-8  # of spot: the least doubt about finite differences
EXACT = 1e-12


def reference(family, contract, market):
    """Its price, and what that may be off by as a share of spot."""
    if family == "Lipton":
        return lipton_price(contract, market), EXACT
    found = reference_price(contract, market)
    return found.price, found.error / SPOT + NOISE


def outcomes_of(index, seed):
    family, _, contract, market = trade(index, seed)
    if (type(contract).__name__, "Heston", "date") not in METHODS:
        return
    print(f"trade {index}: {family}".ljust(40), end="\r", file=sys.stderr, flush=True)
    exact, doubt = reference(family, contract, market)
    for accuracy in ACCURACIES:
        try:
            error = abs(float(jb.price(contract, market, accuracy=accuracy)) - exact)
            estimate = float(jb.error_estimate(contract, market, accuracy=accuracy))
        except ValueError:
            error = estimate = np.nan
        yield Outcome(index, family, accuracy, error / SPOT, estimate / SPOT, doubt)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=326)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    outcomes = [x for index in range(options.trades) for x in outcomes_of(index, options.seed)]
    priced = [x for x in outcomes if not np.isnan(x.error)]
    print_errors(priced, FAMILIES, ACCURACIES)
    print()
    print_estimates(priced)
    print()
    missed = [x for x in outcomes if x.accuracy == "standard" and x.exceeds(TARGET)]
    for x in outcomes:
        if x in missed or np.isnan(x.error):
            heston = trade(x.index, options.seed).market.vol
            verdict = "is refused" if np.isnan(x.error) else f"errs by {x.error:.1e}"
            print(
                f"- Trade {x.index} ({x.family}, Feller ratio {feller_ratio(heston):.2f}, "
                f"correlation {heston.correlation:.2f}) {verdict} at {x.accuracy!r}."
            )
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
