"""Speed of lookbacks and death benefits: `python -m benchmarks.lifetimes`."""

import math
import statistics

import numpy as np
from scipy import integrate

import calibration
import jaxbarrier as jb
from benchmarks import peers, trades
from benchmarks.speed import SAMPLE, timed_batch, timed_loop
from benchmarks.timing import medians
from tests import lookbacks

COUNT, ROUNDS = 100_000, 15


def row(work, ours, error, peer, theirs, their_error, target):
    print(
        f"| {work} | {ours * 1e9:,.0f} | {error:.0e} | {peer} | {theirs * 1e9:,.0f} "
        f"| {their_error:.0e} | {theirs / ours:,.0f} | {target:,} |"
    )


def race_lookbacks(kind):
    drawn = trades.draw("double knock-out call", COUNT)
    columns = {name: drawn[name] for name in (*peers.QUOTES, "expiry")} | {"time": np.zeros(COUNT)}
    columns["extreme"] = drawn["upper" if lookbacks.KINDS[kind] > 0 else "lower"]
    columns["level"] = drawn["strike"] if "fixed" in kind else np.ones(COUNT)
    sample = {name: column[:SAMPLE] for name, column in columns.items()}
    each = [{name: column[i] for name, column in sample.items()} for i in range(SAMPLE)]
    others = [peers.QuantLibLookback(terms | {"kind": kind}) for terms in each]
    batch, exact = lookbacks.build(kind, columns), lookbacks.exact(kind, sample, "price")
    rounds = [
        (
            timed_batch(lambda: {"price": jb.price(*batch)}, COUNT),
            timed_loop(others, peers.QuantLibTrade.price),
        )
        for _ in range(ROUNDS)
    ]
    ours, theirs = (
        (
            statistics.median(t for t, _ in side),
            abs(side[0][1]["price"][:SAMPLE] - exact).max() / 100,
        )
        for side in zip(*rounds, strict=True)
    )
    row(f"{kind} lookback", *ours, "QuantLib", *theirs, 50)


def by_quadrature(spot, strike, vol, rates, weights, **options):
    """SciPy's adaptive quadrature of Black-Scholes puts against the density of death."""
    factors = weights * rates

    def integrand(t):
        deviation = vol * math.sqrt(t)
        d = (math.log(spot / strike) + 0.02 * t) / deviation + deviation / 2
        put = strike * math.exp(-0.03 * t) * math.erfc((d - deviation) / math.sqrt(2))
        put -= spot * math.exp(-0.01 * t) * math.erfc(d / math.sqrt(2))
        return put / 2 * (factors @ np.exp(-rates * t))

    return integrate.quad(integrand, 0, np.inf, **options)[0]


def race_policies():
    rng, ages = np.random.default_rng(5), np.arange(45, 85)
    table = jb.LifeTable.gompertz_makeham(ages, a=2e-4, b=3e-6, c=1.124)
    fitted, chosen = calibration.fit_lifetime(table).lifetime, rng.integers(len(ages), size=COUNT)
    rates, weights = np.asarray(fitted.rates)[chosen], np.asarray(fitted.weights)[chosen]
    spot, strike, vol = (rng.uniform(*ends, COUNT) for ends in ((70, 130), (90, 110), (0.1, 0.3)))
    block = jb.European(jb.Put(strike), jb.Lifetime(rates, weights))
    market = jb.Market(spot=spot, vol=vol, rate=0.03, dividend=0.01)
    sample = [
        (*map(float, (spot[i], strike[i], vol[i])), rates[i], weights[i]) for i in range(SAMPLE)
    ]
    runs = {"ours": lambda: jb.price(block, market)}
    runs["peer"] = lambda: [by_quadrature(*policy) for policy in sample]
    cost = medians(runs, ROUNDS)
    exact = np.array(
        [by_quadrature(*p, epsabs=1e-11, epsrel=0, limit=500, full_output=1) for p in sample]
    )
    errors = [abs(np.asarray(run())[:SAMPLE] - exact).max() / 100 for run in runs.values()]
    ours, theirs = cost["ours"] / COUNT, cost["peer"] / SAMPLE
    row("put at a 10-term lifetime", ours, errors[0], "SciPy's quad", theirs, errors[1], 1000)


if __name__ == "__main__":
    print("| work | ns a trade | error | peer | its ns | its error | ratio | target |")
    print("| --- " * 8 + "|")
    for kind in "floating put", "fixed call":
        race_lookbacks(kind)
    race_policies()
