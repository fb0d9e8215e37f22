"""Heston's plain options and fit, beside QuantLib: `python -m benchmarks.heston_plain [FOLDER]`.

FOLDER holds the published tables. Without them, an invented surface is fitted in place of the DAX.
"""

import csv
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import QuantLib as ql

import calibration
import jaxbarrier as jb
from benchmarks.surface_fit import header
from benchmarks.timing import medians, whole_process
from jaxbarrier.pricers.forwards import integral
from tests import heston_integral, published, surfaces

TODAY, DAYS = ql.Date(5, 7, 2002), ql.Actual365Fixed()
SURFACE = heston_integral.Trade(
    variance=0.04,
    long_variance=0.05,
    reversion=2.0,
    vol_of_vol=0.6,
    correlation=-0.7,
    expiry=np.repeat(np.round(np.linspace(30, 1095, 20)) / 365, 50),
    strike=np.tile(np.linspace(70, 130, 50), 20),
)
START = jb.Heston(variance=0.1, long_variance=0.1, reversion=1, vol_of_vol=0.5, correlation=-0.5)


def our_surface():
    """A function that prices options that are already built."""
    return partial(jb.price, jb.European(jb.Call(SURFACE.strike), SURFACE.expiry), SURFACE.market)


def our_fit(grid):
    return calibration.fit(grid.quotes, grid.market.replace(vol=START))


def invented():
    return surfaces.smooth(
        13, np.array([[14], [42], [77], [168], [259], [343], [525], [700]]) / 365
    )


def their_curve(rate, expiries):
    times = np.append(0, np.unique(expiries))
    dates = [TODAY + round(365 * time) for time in times]
    discounts = np.exp(-integral(rate, 0.0, times))
    curve = ql.DiscountCurve(dates, discounts.tolist(), DAYS)
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def their_model(market, expiries):
    """The model, and its curves of rates and dividends."""
    curves = [their_curve(rate, expiries) for rate in (market.rate, market.dividend)]
    spot, model = ql.QuoteHandle(ql.SimpleQuote(float(market.spot))), market.vol
    numbers = model.variance, model.reversion, model.long_variance, model.vol_of_vol
    process = ql.HestonProcess(*curves, spot, *map(float, (*numbers, model.correlation)))
    return ql.HestonModel(process), curves


def their_surface():
    """The same, by the engine's default rule."""
    engine = ql.AnalyticHestonEngine(their_model(SURFACE.market, SURFACE.expiry)[0])
    options = [
        ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, trade.strike),
            ql.EuropeanExercise(TODAY + round(365 * trade.expiry)),
        )
        for trade in SURFACE.each()
    ]

    def prices():
        for option in options:
            option.setPricingEngine(engine)
        return np.array([option.NPV() for option in options])

    return prices


def their_fit(grid):
    """A function that fits from `START` with 64 nodes a price, and gives the loss."""
    model, curves = their_model(grid.market.replace(vol=START), grid.expiries)
    engine, start, helpers = ql.AnalyticHestonEngine(model, 64), model.params(), []
    for strike, expiry, vol in zip(grid.strikes, grid.expiries, grid.vols, strict=True):
        helper = ql.HestonModelHelper(
            ql.Period(round(365 * expiry), ql.Days),
            ql.NullCalendar(),
            float(grid.market.spot),
            strike,
            ql.QuoteHandle(ql.SimpleQuote(vol)),
            *curves,
            ql.BlackCalibrationHelper.ImpliedVolError,
        )
        helper.setPricingEngine(engine)
        helpers.append(helper)

    def loss():
        model.setParams(start)
        method, end = ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, *[1e-8] * 3)
        model.calibrate(helpers, method, end)
        return sum(helper.calibrationError() ** 2 for helper in helpers)

    return loss


def surface_row():
    runs = {"theirs": their_surface(), "ours": our_surface()}
    cost = medians(runs, 31)
    exact = np.array([heston_integral.call(trade) for trade in list(SURFACE.each())[::7]])
    theirs, ours = (abs(run()[::7] - exact).max() / 100 for run in runs.values())
    ratio = cost["theirs"] / cost["ours"]
    print(
        f"| 20 expiries by 50 strikes, each | {1e3 * cost['ours']:.1f} us | {ours:.0e} of spot "
        f"| {1e3 * cost['theirs']:.0f} us | {theirs:.0e} | {ratio:.0f} | 20 |"
    )


def fit_row(name, grid):
    runs = {"theirs": their_fit(grid), "ours": lambda: our_fit(grid).loss}
    cost = medians(runs, 7)
    theirs, ours = (1e4 * run() for run in runs.values())
    ratio = cost["theirs"] / cost["ours"]
    print(
        f"| a fit to {name} | {1e3 * cost['ours']:.0f} ms | {ours:.4f} squared points "
        f"| {1e3 * cost['theirs']:.0f} ms | {theirs:.4f} | {ratio:.1f} | 5 |"
    )


def first_calls():
    header("a whole process, with no cache", "s", "target")
    for name, call in ("the surface", "our_surface()()"), ("a fit", "our_fit(invented())"):
        with tempfile.TemporaryDirectory() as cache:
            settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
            code = f"from benchmarks.heston_plain import *; {call}"
            print(f"| {name} | {whole_process(['-c', code], env=settings)[0]:.1f} | about 15 |")


def main(folder):
    def table(name):
        return list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))

    ql.Settings.instance().evaluationDate = TODAY
    header("work, warm", "ours", "error", "QuantLib", "error", "ratio", "target")
    surface_row()
    if folder.is_dir():
        fit_row("the DAX", surfaces.published(table)["DAX"])
    else:
        fit_row("104 invented quotes", invented())
    first_calls()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else published.FOLDER)
