"""Errors under a `LocalVol`, against finite differences: `python -m benchmarks.smile_accuracy`.

With `--dividends`, the stocks pay cash, and most have no smile.
It fails if a trade misses its target by more than the reference's own error.
"""

import argparse
import sys
from typing import NamedTuple

import numpy as np

import jaxbarrier as jb
from tests import dividend_trades, local_vol_trades
from tests.local_vol_trades import FAMILIES, SPOT
from tests.local_vols import reference_price

ACCURACIES = "fast", "standard", "fine"
TARGETS = {"standard": 1e-6, "fine": 1e-8}
ROWS = 64
NOISE = 1e-10  # of spot: the least doubt about a reference


class Outcome(NamedTuple):
    """One trade at one accuracy. The numbers are shares of spot, and NaN if it was refused."""

    index: int
    family: str
    accuracy: str
    error: float
    estimate: float
    doubt: float
    """What the reference may be off by."""

    def exceeds(self, bound):
        return not self.error <= bound + self.doubt


def with_past_rows(market):
    """The same market on one count of rows and of dividends, for fewer programs to compile."""
    vol = market.vol
    if (paid := market.cash_dividends) is not None:
        past = ROWS - len(paid.times)
        times, amounts = np.append(np.full(past, -1), paid.times), np.pad(paid.amounts, (past, 0))
        market = market.replace(cash_dividends=jb.Dividends(times, amounts))
    if not isinstance(vol, jb.LocalVol):
        return market
    past = ROWS - len(vol.times)
    rows = np.maximum(np.arange(ROWS) - past, 0)
    levels, values = (x[rows] for x in np.broadcast_arrays(vol.levels, vol.values))
    times = np.append(np.arange(-past, 0), vol.times)
    return market.replace(vol=jb.LocalVol(times, levels, values))


def outcomes_of(index, options):
    source = dividend_trades if options.dividends else local_vol_trades
    family, _, contract, market = source.trade(index, options.seed)
    print(f"trade {index}: {family}".ljust(40), end="\r", file=sys.stderr, flush=True)
    reference = reference_price(contract, market, 3e-9 if options.dividends else 3e-10)
    market = with_past_rows(market)
    doubt = 2 * reference.error / SPOT + NOISE
    for accuracy in options.accuracies:
        try:
            error = abs(float(jb.price(contract, market, accuracy=accuracy)) - reference.price)
            estimate = float(jb.error_estimate(contract, market, accuracy=accuracy))
        except ValueError:
            error = estimate = np.nan
        yield Outcome(index, family, accuracy, error / SPOT, estimate / SPOT, doubt)


def print_errors(outcomes, families, accuracies):
    print("| family | trades | reference |", *(f"{accuracy} |" for accuracy in accuracies))
    print("| --- " * (3 + len(accuracies)) + "|")
    for family in families:
        if own := [outcome for outcome in outcomes if outcome.family == family]:
            worst = (np.max([x.error for x in own if x.accuracy == a]) for a in accuracies)
            cells = (f"{value:.0e} |" for value in (max(x.doubt for x in own), *worst))
            print(f"| {family} | {len({x.index for x in own})} |", *cells)


def print_estimates(outcomes):
    print("| accuracy | estimate below the error | below half of it | largest such error |")
    print("| --- " * 4 + "|")
    for accuracy in dict.fromkeys(x.accuracy for x in outcomes):
        short = [x for x in outcomes if x.accuracy == accuracy and x.exceeds(x.estimate)]
        far_short = [x.error for x in short if x.exceeds(2 * x.estimate)]
        largest = f"{np.max(far_short):.0e}" if far_short else ""
        print(f"| {accuracy} | {len(short)} | {len(far_short)} | {largest} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--dividends", action="store_true")
    parser.add_argument("--accuracies", nargs="+", default=ACCURACIES)
    options = parser.parse_args()
    outcomes = [x for index in range(options.trades) for x in outcomes_of(index, options)]
    print_errors(outcomes, FAMILIES, options.accuracies)
    print()
    print_estimates(outcomes)
    missed = [x for x in outcomes if x.exceeds(TARGETS.get(x.accuracy, np.inf))]
    for x in missed:
        print(f"- Trade {x.index} ({x.family}) errs by {x.error:.1e} at {x.accuracy!r}.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
