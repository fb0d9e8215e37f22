"""Fits of a local volatility, against QuantLib's: `python -m benchmarks.surface_fit [FOLDER]`.

FOLDER holds the published tables. Without them, only the invented surface is fitted.
"""

import csv
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import QuantLib as ql

import calibration
import jaxbarrier as jb
from benchmarks.timing import medians, whole_process
from tests import published, surfaces

CHAIN = "spx_chain_2022_02_04.csv"
FIRST_FIT = "from tests.surfaces import smooth; smooth().fitted()"
TARGETS = {"DAX": "25 rms; values to 2", "SX5E": "3.5 mean; 15 worst"}


def header(*names):
    print("", "| " + " | ".join(names) + " |", "| --- " * len(names) + "|", sep="\n")


def accuracy(name, fitted_to, checked_on, target):
    found = fitted_to.fitted()
    misses = 1e4 * abs(checked_on.misses(found.market))
    print(
        f"| {name} | {len(misses)} | {found.smoothness:.0e} "
        f"| {surfaces.root_mean_square(misses):.1f} | {misses.mean():.1f} | {misses.max():.1f} "
        f"| {found.values.min():.2f} to {found.values.max():.2f} | {target} |"
    )


def andreasen_huge(grid):
    """A function that runs QuantLib's fit, with its default settings."""
    today, count = ql.Date(5, 7, 2002), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curve = grid.market.rate
    dates = [today + round(365 * time) for time in (0, *curve.times)]
    rates = ql.ForwardCurve(dates, [curve.values[0], *curve.values], count)
    curves = map(ql.YieldTermStructureHandle, (rates, ql.FlatForward(today, 0.0, count)))
    market = ql.QuoteHandle(ql.SimpleQuote(float(grid.market.spot))), *curves
    quotes = ql.CalibrationSet()
    for strike, expiry, vol in zip(grid.strikes, grid.expiries, grid.vols, strict=True):
        right = ql.Option.Put if strike < grid.market.spot else ql.Option.Call
        exercise = ql.EuropeanExercise(today + round(365 * expiry))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(right, strike), exercise)
        quotes.push_back((option, ql.SimpleQuote(vol)))
    return lambda: ql.AndreasenHugeVolatilityInterpl(quotes, *market).calibrationError().third()


def speed(dax):
    found, spot = dax.fitted(), float(dax.market.spot)
    barrier = jb.Barrier(jb.Call(spot), 1, upper=1.25 * spot)
    runs = {
        "QuantLib": andreasen_huge(dax),
        "fit": dax.fitted,
        "risk": lambda: calibration.quote_risk(found, barrier),
    }
    cost = medians(runs, 5)
    header("the DAX, warm", "ms", "ratio", "target")
    print(f"| QuantLib's Andreasen-Huge | {1e3 * cost['QuantLib']:.0f} | | |")
    faster, share = cost["QuantLib"] / cost["fit"], cost["risk"] / cost["fit"]
    print(f"| `fit_surface` | {1e3 * cost['fit']:.0f} | {faster:.1f} times as fast | 5 |")
    print(f"| `quote_risk` of a barrier | {1e3 * cost['risk']:.0f} | {share:.2f} of a fit | 1 |")


def chain_within_spreads(path):
    """The count of the usable quotes, and the share that `jb.price` puts within bid and ask."""
    quotes, market = calibration.read_quotes(path, valuation_date="2022-02-04")
    fitted, within = calibration.fit_surface(quotes, market).market, []
    for right in jb.Call, jb.Put:
        own = [quote for quote in quotes if type(quote.contract.payoff) is right]
        columns = [(x.contract.payoff.strike, x.contract.expiry, x.price, x.spread) for x in own]
        strikes, expiries, mids, spreads = np.transpose(columns)
        prices = jb.price(jb.European(right(strikes), expiries), fitted)
        within += (abs(prices - mids) <= spreads / 2).tolist()
    return len(within), np.mean(within)


def processes(chain):
    header("a whole process", "s", "GB", "target")
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}}
        seconds, memory = whole_process(["-c", FIRST_FIT], **options)
        print(f"| a first fit, with no cache | {seconds:.1f} | {memory:.2f} | 20 s |")
        if chain.exists():
            command = [
                "-c",
                "import jaxbarrier_cli; jaxbarrier_cli.main()",
                "calibrate",
                str(chain),
            ]
            command += ["--model", "local", "--valuation-date", "2022-02-04"]
            whole_process(command, **options)
            seconds, memory = whole_process(command, **options)
            print(f"| the SPX chain, cached | {seconds:.1f} | {memory:.2f} | 30 s; 2 GB |")


def main(folder):
    def table(name):
        return list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))

    grids = surfaces.published(table) if folder.is_dir() else {}
    header("data", "quotes", "smoothness", "rms, bp", "mean", "worst", "values", "target")
    for name, grid in grids.items():
        accuracy(name, grid, grid, TARGETS.get(name, "10 rms"))
    accuracy("smooth, between its quotes", surfaces.smooth(16), surfaces.smooth(31), "10 worst")
    if grids:
        speed(grids["DAX"])
    processes(folder / CHAIN)
    if grids:
        count, share = chain_within_spreads(folder / CHAIN)
        print(f"\nOf the SPX chain's {count:,} quotes, {share:.1%} are within bid and ask (90%).")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else published.FOLDER)
