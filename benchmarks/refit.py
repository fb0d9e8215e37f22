"""A warm refit of an 8-knot curve, against SciPy: `python -m benchmarks.refit`."""

import numpy as np
from scipy.optimize import least_squares

import calibration
import jaxbarrier as jb
from benchmarks.timing import medians

KNOTS = np.array([0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3])
VOLS = np.array([0.26, 0.23, 0.21, 0.2, 0.19, 0.2, 0.22, 0.18])  # invented


def market(vols):
    return jb.Market(spot=100, vol=jb.Curve(KNOTS, vols), rate=0.03, dividend=0.01)


def contracts(expiry):
    """A call, a double no-touch and a window barrier, for one expiry or for an array of them."""
    width, dates = np.exp(0.3 * np.sqrt(expiry)), np.asarray(expiry)[..., None]
    window = jb.Windows(dates / 2, dates, lower=100 / width[..., None] ** 0.5)
    return [
        jb.European(jb.Call(100), expiry),
        jb.NoTouch(expiry, lower=100 / width, upper=100 * width, amount=10),
        jb.ScheduledBarrier(jb.Call(100), expiry, windows=window),
    ]


def main():
    batches, singles = (
        contracts(KNOTS),
        [c for kind in zip(*map(contracts, KNOTS), strict=True) for c in kind],
    )
    moved = VOLS + 0.01 * np.cos(np.arange(8))
    prices = np.array([jb.price(batch, market(moved)) for batch in batches])
    quotes = list(map(calibration.Quote, batches, prices))

    def scipy(trades):
        def residuals(vols):
            now = market(vols)
            return np.hstack([jb.price(trade, now) for trade in trades]) - prices.ravel()

        return least_squares(residuals, VOLS, bounds=(1e-3, 5)).x

    runs = {
        "`calibration.fit`": lambda: calibration.fit(quotes, market(VOLS)).values,
        "SciPy, a call for each quote": lambda: scipy(singles),
        "SciPy, a call for each kind": lambda: scipy(batches),
    }
    cost = medians(runs, 7)
    print("| method | ms | error in volatility | ratio (target: 10) |\n" + "| --- " * 4 + "|")
    for name, run in runs.items():
        ratio = cost[name] / cost["`calibration.fit`"]
        print(f"| {name} | {cost[name] * 1e3:.0f} | {abs(run() - moved).max():.0e} | {ratio:.1f} |")


if __name__ == "__main__":
    main()
