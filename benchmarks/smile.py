"""Speed of a barrier under a `LocalVol`: `python -m benchmarks.smile`.

The baseline is QuantLib's finite differences on the same surface, at 1,600 by 1,600.
"""

import argparse

import numpy as np
import QuantLib as ql

import greeks
import jaxbarrier as jb
from benchmarks import peers
from benchmarks.calls import first_call_seconds
from benchmarks.timing import medians
from tests.local_vols import reference_price

SPOT, STRIKE, UPPER, RATE, DIVIDEND = 100.0, 100.0, 130.0, 0.05, 0.02
BATCH = 256
CHECKED = 25  # trades of the batch that are held against the reference
# For each work: its title, what it is held against, and the target.
ROWS = {
    "batch": ("up-and-out call on 8 by 13 knots, each in a batch", "baseline", "300 times faster"),
    "one": ("one such price", "baseline", ""),
    "Greeks": ("its default Greeks", "one", "at most 10 times one price"),
    "ladder": ("a ladder of 1,000 spots", "one", "at most 3 times one price"),
    "batch Greeks": ("default Greeks, each in a batch", "batch", "at most 10 times each price"),
}


def surface():
    """A skew that fades with time. Its rows end on QuantLib's time steps, to that one's benefit."""
    times, positions = np.array([1, 2, 3, 4, 6, 8, 12, 16]) / 16, np.linspace(-0.5, 0.4, 13)
    skew = (-0.2 * positions + 0.35 * positions**2) / np.sqrt(0.25 + times[:, None])
    return jb.LocalVol(times, SPOT * np.exp(positions), 0.2 + skew)


def trade(spot=SPOT, strike=STRIKE, upper=UPPER):
    market = jb.Market(spot=spot, vol=surface(), rate=RATE, dividend=DIVIDEND)
    return jb.Barrier(jb.Call(strike), 1, upper=upper), market


def quantlib_surface(ours):
    """QuantLib interpolates linearly in time and in price. So it gets each row twice, at both ends
    of the row's time, and 16 levels for each of ours."""
    times, logs = np.asarray(ours.times), np.log(ours.levels)
    ends = np.sort([*times, *(np.append(0, times[:-1]) + 1e-9)])
    levels = np.exp(np.interp(np.arange(16 * (len(logs) - 1) + 1) / 16, range(len(logs)), logs))
    values = ql.Matrix(ours.at(ends, levels[:, None]).tolist())
    theirs = ql.FixedLocalVolSurface(
        peers.TODAY, ends.tolist(), levels.tolist(), values, ql.Actual365Fixed()
    )
    theirs.enableExtrapolation()
    return theirs


def largest_gap(ours, theirs):
    """In volatility, at random times and prices, some of them beyond the knots."""
    rng = np.random.default_rng(5)
    points = np.column_stack([rng.uniform(0, 1, 5000), rng.uniform(30, 170, 5000)])
    return abs(ours.at(*points.T) - [theirs.localVol(*point, True) for point in points]).max()


def baseline(local_vol):
    terms = {"payoff": "call", "knock": "out", "strike": STRIKE, "expiry": 1.0, "upper": UPPER}
    # The flat volatility only sets the width of the mesh.
    peer = peers.QuantLibTrade(
        terms | {"spot": SPOT, "vol": 0.2, "rate": RATE, "dividend": DIVIDEND}
    )
    flat = peer.process
    process = ql.GeneralizedBlackScholesProcess(
        flat.stateVariable(),
        flat.dividendYield(),
        flat.riskFreeRate(),
        flat.blackVolatility(),
        ql.LocalVolTermStructureHandle(local_vol),
    )
    scheme, damping_steps, is_local = ql.FdmSchemeDesc.Douglas(), 0, True
    peer.option.setPricingEngine(
        ql.FdBlackScholesBarrierEngine(process, 1600, 1600, damping_steps, scheme, is_local)
    )

    def run():
        peer.unset()
        return peer.price()

    return run


def worst_error(spots, strikes, uppers):
    """Of spot, over `CHECKED` of the trades, as they are priced in their batch."""
    terms = np.broadcast_arrays(np.atleast_1d(spots), strikes, uppers)
    prices = np.atleast_1d(jb.price(*trade(spots, strikes, uppers)))
    checked = range(0, len(prices), max(len(prices) // CHECKED, 1))
    exact = [reference_price(*trade(*(term[i] for term in terms))).price for i in checked]
    return abs(prices[checked] - exact).max() / SPOT


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=11)
    options = parser.parse_args()
    rng = np.random.default_rng(3)
    terms = {
        "batch": [rng.uniform(*ends, BATCH) for ends in ((95, 105), (90, 110), (120, 140))],
        "one": [SPOT, STRIKE, UPPER],
        "ladder": [np.linspace(70, 129.9, 1000), STRIKE, UPPER],
    }
    cases = {name: trade(*numbers) for name, numbers in terms.items()}
    theirs = quantlib_surface(surface())
    runs = {name: lambda case=case: jb.price(*case) for name, case in cases.items()}
    runs["Greeks"] = lambda: greeks.compute(*cases["one"])
    runs["batch Greeks"] = lambda: greeks.compute(*cases["batch"])
    runs["baseline"] = baseline(theirs)
    taken = medians(runs, options.rounds)
    cost = {name: taken[name] / (BATCH if name.startswith("batch") else 1) for name in runs}

    error = abs(runs["baseline"]() - reference_price(*trade()).price) / SPOT
    print(f"The baseline takes {cost['baseline'] * 1e3:.0f} ms, and errs by {error:.0e} of spot.")
    print(f"Its surface is within {largest_gap(surface(), theirs):.0e} of ours.\n")
    print("| work | ms | error | ratio | target |\n" + "| --- " * 5 + "|")
    for name, (title, other, target) in ROWS.items():
        shown = f"{worst_error(*terms[name]):.0e}" if name in terms else ""
        ratio = cost[other] / cost[name] if other == "baseline" else cost[name] / cost[other]
        print(f"| {title} | {cost[name] * 1e3:.3g} | {shown} | {ratio:,.1f} | {target} |")
    print()
    for title, function, target in ("price", "jb.price", 4), ("Greeks", "greeks.compute", 10):
        first = first_call_seconds(function, "trade()", "from benchmarks.smile import trade")
        print(f"- First {title}, with nothing cached: {first:.1f} s (target: about {target}).")


if __name__ == "__main__":
    main()
