"""Errors of Americans: `python -m benchmarks.american_accuracy`. A miss makes it fail."""

import argparse
import sys

import numpy as np

import greeks
import jaxbarrier as jb
from tests import american_peer, american_trades
from tests.american_grid import reference_price
from tests.american_trades import MARKETS, SPOT

NOISE = 2e-7  # of spot: about what the references may be off by
GREEK_TARGET = 1e-3


def errors_and_estimates(trades, exact):
    """Over spot. They are NaN for a trade that is refused."""

    def of_one(trade, reference):
        try:
            return abs(jb.price(*trade) - reference), jb.error_estimate(*trade)
        except ValueError:
            return np.nan, np.nan

    found = np.array([of_one(*pair) for pair in zip(trades, exact, strict=True)]) / SPOT
    return found[:, 0].ravel(), found[:, 1].ravel()


def row(title, errors, estimates, target):
    """Prints it, and gives the count of trades that miss the target."""
    short, refused = np.sum(errors > 2 * estimates + NOISE), np.isnan(errors).sum()
    cells = errors.size, f"{np.nanmax(errors):.0e}", f"{target:.0e}", refused, short
    print(f"| {title} |", *(f"{cell} |" for cell in cells), flush=True)
    for index in np.flatnonzero(~(errors <= target)):
        print(f"{title}: trade {index} errs by {errors.flat[index]:.1e}", file=sys.stderr)
    return np.sum(errors > target)


def plain_prices(count, seed):
    numbers = american_trades.plain(count, seed)
    exact = np.array(
        [option.NPV() for option in american_peer.puts(american_peer.SLOWEST, numbers)]
    )
    found = errors_and_estimates([american_trades.plain_puts(numbers)], [exact])
    return row("plain, flat", *found, 1e-6)


def on_meshes(title, trades):
    exact = [reference_price(*trade) for trade in trades]
    return row(title, *errors_and_estimates(trades, exact), 1e-5)


def plain_greeks(count, seed):
    numbers = american_trades.plain(count, seed)
    found, errors = greeks.compute(*american_trades.plain_puts(numbers)).columns(), []
    for index in range(count):
        exact = american_peer.exact_greeks({name: x[index] for name, x in numbers.items()})
        errors.append(
            max(abs(found[name][index] - x) / (abs(x) + 0.01) for name, x in exact.items())
        )
    missed = np.sum(~(np.array(errors) <= GREEK_TARGET))
    print(f"\nThe Greeks of {count} plain ones err by up to {max(errors):.0e}; {missed} miss 1e-3.")
    return missed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=60, help="for each kind of market")
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.trades)
    print(
        "| Americans | trades | worst error | target | refused | estimate below half of the error |"
    )
    print("| --- " * 6 + "|")
    missed = plain_prices(30 * options.trades, options.seed)
    missed += on_meshes("two boundaries", list(map(american_trades.two_boundaries, seeds)))
    for kind in MARKETS:
        title = "barriers, flat" if kind == "flat" else kind
        missed += on_meshes(title, [american_trades.varied(kind, seed) for seed in seeds])
    missed += plain_greeks(5 * options.trades, options.seed)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
