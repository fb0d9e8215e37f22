"""Speed of barriers on a schedule: `python -m benchmarks.schedules`.

No peer prices these. The baseline is QuantLib's finite differences on one flat barrier.
"""

import argparse

import jax
import numpy as np
import QuantLib as ql

import jaxbarrier as jb
from benchmarks import peers
from benchmarks.timing import medians, seconds, whole_process
from tests import oracle

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
FLAT = {"payoff": "call", "knock": "out", "strike": 100.0, "expiry": 1.0, "lower": 90.0}
FLAT |= {"spot": 100.0, "vol": 0.2, "rate": 0.05, "dividend": 0.02}
BATCH = 2000
# For each work: its title, what it is held against, and the target.
ROWS = {
    "three periods": ("three sloped periods, each in a batch", "baseline", "1,000 times faster"),
    "KODI": ("three-date KODI, each in a batch", "baseline", "1,000 times faster"),
    "daily": ("252 daily fixings", "baseline", "5 times faster"),
    "daily ladder": ("1,000 spots on those fixings", "daily", "at most 5 times one spot"),
    "ladder": ("1,000 spots on three periods", "one", "at most 5 times one spot"),
    "250 windows": ("250 windows", "25 windows", "at most 12 times 25 windows"),
}


def baseline():
    trade = peers.QuantLibTrade(FLAT)
    trade.option.setPricingEngine(ql.FdBlackScholesBarrierEngine(trade.process, 1600, 1600))

    def run():
        trade.unset()
        return trade.price()

    return run


def daily(count):
    fixings = jb.Fixings(np.arange(1, count + 1) / 252, lower=90)
    return jb.ScheduledBarrier(jb.Call(100), count / 252, fixings=fixings)


def weekly_windows(count):
    starts = np.arange(count) / 26
    windows = jb.Windows(starts, starts + 1 / 52, lower=70, upper=140)
    return jb.ScheduledBarrier(jb.Call(100), starts[-1] + 1 / 52, windows=windows)


def three_periods(expiry, slope, strike):
    dates = np.multiply.outer(expiry, np.arange(4) / 3)
    upper = 100 * np.exp(0.02 + np.expand_dims(slope, -1) * dates)
    levels = {"upper": upper[..., :-1], "upper_end": upper[..., 1:]}
    levels |= {name.replace("upper", "lower"): 100**2 / level for name, level in levels.items()}
    windows = jb.Windows(dates[..., :-1], dates[..., 1:], **levels)
    return jb.ScheduledBarrier(jb.Call(strike), expiry, windows=windows)


def works():
    """By name: a contract, its market, and the number of prices that its time is divided by."""

    def draw(low, high):
        return rng.uniform(low, high, BATCH)

    rng = np.random.default_rng(3)
    varied = jb.Market(
        spot=draw(99, 101), vol=draw(0.15, 0.3), rate=draw(0, 0.05), dividend=draw(0, 0.04)
    )
    dates = np.outer(draw(0.5, 1), [1 / 3, 2 / 3, 1])
    kodi = jb.KODI(dates, lower=draw(80, 90), upper=draw(105, 115), rebate=120, floor=draw(95, 100))
    one = three_periods(0.5, 0.7, 100)
    return {
        "three periods": (
            three_periods(draw(0.4, 0.6), draw(0.6, 0.8), draw(95, 105)),
            varied,
            BATCH,
        ),
        "KODI": (kodi, varied, BATCH),
        "daily": (daily(252), MARKET, 1),
        "daily ladder": (daily(252), MARKET.replace(spot=np.linspace(80, 130, 1000)), 1),
        "one": (one, MARKET, 1),
        "ladder": (one, MARKET.replace(spot=np.linspace(98.1, 102, 1000)), 1),
        "25 windows": (weekly_windows(25), MARKET, 1),
        "250 windows": (weekly_windows(250), MARKET, 1),
    }


def compile_seconds(contract):
    jax.clear_caches()
    return seconds(lambda: jax.jit(jb.price).lower(contract, MARKET).compile() and None)


def compilations():
    """How many programs 100 trades with different dates and the same counts compile."""
    events = []
    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event)
    )
    for dates in np.sort(np.exp(np.random.default_rng(4).uniform(-8, 2, (100, 12)))):
        jb.price(
            jb.ScheduledBarrier(jb.Put(100), dates[-1], fixings=jb.Fixings(dates, upper=120)),
            MARKET,
        )
    return sum(event.endswith("backend_compile_duration") for event in events)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=21)
    options = parser.parse_args()
    reverse = "from benchmarks.schedules import *; greeks.sensitivities(daily(2600), MARKET)"
    _, gigabytes = whole_process(["-c", f"import greeks; {reverse}"])
    cases = works()
    runs = {name: lambda case=case: jb.price(*case[:2]) for name, case in cases.items()}
    runs["baseline"] = baseline()
    taken = medians(runs, options.rounds)
    cost = {name: taken[name] / (cases[name][2] if name in cases else 1) for name in runs}
    error = abs(runs["baseline"]() - oracle.value(**FLAT)) / 100
    print(f"The baseline takes {cost['baseline'] * 1e3:.0f} ms, and errs by {error:.0e} of spot.\n")
    print("| work | ms | error | ratio | target |\n" + "| --- " * 5 + "|")
    for name, (title, other, target) in ROWS.items():
        estimate = jb.error_estimate(*cases[name][:2]).max() / 100
        ratio = cost[other] / cost[name] if other == "baseline" else cost[name] / cost[other]
        print(f"| {title} | {cost[name] * 1e3:.3g} | {estimate:.0e} | {ratio:,.1f} | {target} |")
    times = [[compile_seconds(weekly_windows(count)) for count in (25, 250)] for _ in range(5)]
    few, many = np.median(times, axis=0)
    print(f"\n- 25 windows compile in {few:.1f} s, and 250 in {many:.1f} s (target: no longer).")
    print(f"- Programs compiled for 100 trades with different dates: {compilations()} (at most 3).")
    print(f"- Reverse mode over 2,600 fixings peaks at {gigabytes:.1f} GB (under 2).")


if __name__ == "__main__":
    main()
