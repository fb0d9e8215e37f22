"""Time and memory at a usual size and at ten times that: `python -m benchmarks.growth`."""

import resource
import subprocess
import sys

import numpy as np

import calibration
import jaxbarrier as jb
from benchmarks.timing import medians, peak_gigabytes, seconds

MARKET = jb.Market(spot=100, vol=0.2, rate=0.04, dividend=0.01)
BARRIER, PUT, LIFE = jb.Barrier(jb.Call(100), 2, lower=80), jb.American(jb.Put(100), 2), 2
HESTON = MARKET.replace(
    vol=jb.Heston(
        variance=0.04, long_variance=0.05, reversion=1.5, vol_of_vol=0.4, correlation=-0.6
    )
)
GUESS = HESTON.replace(vol=HESTON.vol.replace(vol_of_vol=1, correlation=0))


def dates(count):
    return LIFE * np.arange(1, count + 1) / count


def smile(rows=8, levels=13):
    places = np.linspace(-0.6, 0.6, levels)
    values = 0.2 * np.exp(-0.8 * places + places**2) * (1 + 0.1 * np.sin(dates(rows)))[:, None]
    return MARKET.replace(vol=jb.LocalVol(dates(rows), 100 * np.exp(places), values))


def payer(count):
    return MARKET.replace(cash_dividends=jb.Dividends(dates(count) - 0.01, 6 / count))


def on_fixings(count):
    return jb.ScheduledBarrier(jb.Call(100), LIFE, fixings=jb.Fixings(dates(count), lower=80))


def phoenix(count):
    terms = {"upper": 105, "coupon": 0.16 / count, "coupon_level": 80, "memory": True, "lower": 65}
    return jb.Autocallable(dates(count), strike=100, **terms)


def pricing(contract, market):
    return lambda: jb.price(contract, market)


def fitting(fit, count, start):
    expiries = dates(10)[:, None]
    strikes = 100 * np.exp(0.2 * np.sqrt(expiries) * np.linspace(-2, 1.5, count // 10))
    calls = jb.European(jb.Call(strikes), expiries)
    quotes = calibration.Quote(calls, jb.price(calls, HESTON))
    return lambda: fit([quotes], start).loss


# By title: the usual count, and a function from a count to the work.
WORK = {
    "levels of a `LocalVol`": (13, lambda n: pricing(BARRIER, smile(levels=n))),
    "rows of a `LocalVol`": (8, lambda n: pricing(BARRIER, smile(rows=n))),
    "fixings under a `LocalVol`": (252, lambda n: pricing(on_fixings(n), smile())),
    "fixings under `Heston`": (12, lambda n: pricing(on_fixings(n), HESTON)),
    "dates of an autocallable": (12, lambda n: pricing(phoenix(n), MARKET)),
    "dividends under a barrier": (8, lambda n: pricing(BARRIER, payer(n))),
    "dividends under an American": (8, lambda n: pricing(PUT, payer(n))),
    "dates of a lookback": (252, lambda n: pricing(jb.HighLow(LIFE, fixings=dates(n)), MARKET)),
    "quotes of a `LocalVol`'s fit": (100, lambda n: fitting(calibration.fit_surface, n, MARKET)),
    "quotes of a `Heston`'s fit": (100, lambda n: fitting(calibration.fit, n, GUESS)),
}


def measure(title, count):
    """Prints the cells of one size. It needs a process of its own, for the peak of memory."""
    run = WORK[title][1](count)
    first, warm = seconds(run), medians({title: run}, 3)[title]
    peak = peak_gigabytes(resource.getrusage(resource.RUSAGE_SELF))
    print(f"{count:,} | {warm * 1e3:,.0f} | {first:.0f} | {peak:.1f} |")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(sys.argv[1], int(sys.argv[2]))
        sys.exit()
    print("| count of |" + " count | warm, ms | first, s | GB |" * 2 + "\n" + "| --- " * 9 + "|")
    for title, (usual, _) in WORK.items():
        commands = (
            [sys.executable, "-m", __spec__.name, title, str(n)] for n in (usual, 10 * usual)
        )
        cells = (subprocess.check_output(command, text=True).strip() for command in commands)
        print(f"| {title} |", *cells, flush=True)
