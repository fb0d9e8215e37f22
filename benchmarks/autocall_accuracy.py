"""Autocallables against independent references: `python -m benchmarks.autocall_accuracy`.

It fails if a price or a Greek misses its target by more than the reference's own error.
"""

import argparse
import sys
from typing import NamedTuple

import numpy as np

import greeks
import jaxbarrier as jb
from benchmarks.smile_accuracy import ACCURACIES, Outcome, print_errors, print_estimates
from tests.autocall_differences import reference_greeks
from tests.autocall_trades import FAMILIES, NOTIONAL, trade
from tests.autocallables import reference_price

FLAT, LOCAL = "flat or curves", "LocalVol"
TARGETS = {FLAT: 1e-9, LOCAL: 1e-6}  # of the notional, at "standard" and at "fine"
GREEK_TARGET, GREEK_FLOOR = 1e-4, 0.01


class GreekOutcome(NamedTuple):
    """The numbers are shares of `abs(Greek) + GREEK_FLOOR`. The error is NaN if it was refused."""

    index: int
    name: str
    error: float
    doubt: float


def with_curves(market):
    """The same market with curves for its rates, so that all surfaces share their programs."""
    if isinstance(market.rate, jb.Curve):
        return market
    rate, dividend = (jb.Curve([0.0], [x]) for x in (market.rate, market.dividend))
    return market.replace(rate=rate, dividend=dividend)


def price_outcomes(index, family, note, market, accuracies):
    reference = reference_price(note, market)
    doubt = 2 * reference.error / NOTIONAL
    for accuracy in accuracies:
        try:
            error = abs(float(jb.price(note, market, accuracy=accuracy)) - reference.price)
            estimate = np.nan
            if accuracies == ACCURACIES:
                estimate = float(jb.error_estimate(note, market, accuracy=accuracy))
        except ValueError:
            error = estimate = np.nan
        yield Outcome(index, family, accuracy, error / NOTIONAL, estimate / NOTIONAL, doubt)


def greek_outcomes(index, note, market):
    try:
        ours = greeks.compute(note, market).as_dict()
    except ValueError:
        ours = dict.fromkeys(greeks.DEFAULT_NAMES, np.nan)
    for name, (value, doubt) in reference_greeks(note, market).items():
        scale = abs(value) + GREEK_FLOOR
        yield GreekOutcome(index, name, abs(float(ours[name]) - value) / scale, doubt / scale)


def print_greeks(outcomes):
    """A Greek is unresolved on a kink, or where the reference is not good to the target."""
    print("| Greek | trades | unresolved | largest error of the rest |\n" + "| --- " * 4 + "|")
    for name in greeks.DEFAULT_NAMES:
        if own := [outcome for outcome in outcomes if outcome.name == name]:
            errors = [x.error for x in own if x.doubt < GREEK_TARGET]
            worst = np.max(errors, initial=0)
            print(f"| {name} | {len(own)} | {len(own) - len(errors)} | {worst:.0e} |")


def misses(prices, slopes, target):
    for x in prices:
        if x.exceeds(np.inf if x.accuracy == "fast" else target):
            yield f"- Trade {x.index} ({x.family}) errs by {x.error:.1e} at {x.accuracy!r}."
    for x in slopes:
        if not x.error <= GREEK_TARGET + x.doubt:
            yield f"- Trade {x.index}'s {x.name} errs by {x.error:.1e}, give or take {x.doubt:.0e}."


def parsed_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=308)
    parser.add_argument("--greeks", type=int, default=112, help="how many also have theirs checked")
    parser.add_argument("--quick", action="store_true", help="the standard accuracy alone")
    parser.add_argument("--seed", type=int, default=0)
    return parser.parse_args()


def main():
    options = parsed_options()
    accuracies = ("standard",) if options.quick else ACCURACIES
    prices, slopes = {model: [] for model in TARGETS}, {model: [] for model in TARGETS}
    for index in range(options.trades):
        family, model, _, note, market = trade(index, options.seed)
        print(f"trade {index}: {family}".ljust(40), end="\r", file=sys.stderr, flush=True)
        model, market = (LOCAL, with_curves(market)) if model == LOCAL else (FLAT, market)
        prices[model] += price_outcomes(index, family, note, market, accuracies)
        if index < options.greeks:
            slopes[model] += greek_outcomes(index, note, market)
    missed = []
    for model, target in TARGETS.items():
        print(f"\n### {model}\n")
        print_errors(prices[model], FAMILIES, accuracies)
        if not options.quick:
            print()
            print_estimates(prices[model])
        print()
        print_greeks(slopes[model])
        missed += misses(prices[model], slopes[model], target)
    print("", *missed, sep="\n")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
