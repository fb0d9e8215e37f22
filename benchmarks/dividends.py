"""Speed of a barrier on a stock that pays 8 dividends: `python -m benchmarks.dividends`.

The baseline is QuantLib's finite differences, at 1,600 by 1,600.
"""

import numpy as np
import QuantLib as ql

import greeks
import jaxbarrier as jb
from benchmarks import peers
from benchmarks.calls import first_call_seconds
from benchmarks.timing import medians
from tests.local_vols import reference_price

TERMS = {"spot": 100.0, "strike": 100.0, "lower": 80.0, "vol": 0.25}
RATE, EXPIRY, AMOUNT = 0.04, 2.0, 0.8
EX_DAYS = 30 + 91 * np.arange(8)
BATCH, CHECKED, ROUNDS = 256, 16, 11


def trade(spot=TERMS["spot"], strike=TERMS["strike"], lower=TERMS["lower"], vol=TERMS["vol"]):
    paid = jb.Dividends(EX_DAYS / 365, AMOUNT)
    market = jb.Market(spot=spot, vol=vol, rate=RATE, cash_dividends=paid)
    return jb.Barrier(jb.Call(strike), EXPIRY, lower=lower), market


def baseline():
    others = {"payoff": "call", "knock": "out", "expiry": EXPIRY, "rate": RATE, "dividend": 0}
    peer = peers.QuantLibTrade(TERMS | others)
    paid = ql.DividendVector([peers.TODAY + int(day) for day in EX_DAYS], [AMOUNT] * len(EX_DAYS))
    peer.option.setPricingEngine(ql.FdBlackScholesBarrierEngine(peer.process, paid, 1600, 1600))

    def run():
        peer.unset()
        return peer.price()

    return run


def main():
    rng = np.random.default_rng(3)
    varied = {name: value * rng.uniform(0.9, 1.1, BATCH) for name, value in TERMS.items()}
    batch, one = trade(**varied), trade()
    runs = {
        "baseline": baseline(),
        "batch": lambda: jb.price(*batch),
        "one": lambda: jb.price(*one),
        "Greeks": lambda: greeks.compute(*one),
    }
    cost = medians(runs, ROUNDS)
    cost["batch"] /= BATCH
    checked = (trade(**{name: x[i] for name, x in varied.items()}) for i in range(CHECKED))
    exact = np.array([reference_price(*pair).price for pair in checked])
    errors = {name: abs(runs[name]() - reference_price(*one).price) for name in ("baseline", "one")}
    errors["batch"] = abs(np.asarray(runs["batch"]())[:CHECKED] - exact).max()

    print("| work | ms | error | ratio | target |\n" + "| --- " * 5 + "|")
    for name, title, target in (
        ("baseline", "QuantLib at 1,600 by 1,600", ""),
        ("batch", "down-and-out call with 8 dividends, each in a batch", 100),
        ("one", "one such price", 100),
    ):
        error, ratio = errors[name] / TERMS["spot"], cost["baseline"] / cost[name]
        print(f"| {title} | {cost[name] * 1e3:.3g} | {error:.0e} | {ratio:.0f} | {target} |")
    print(f"\n- The default Greeks take {cost['Greeks'] / cost['one']:.1f} times one price.")
    for title, function in ("price", "jb.price"), ("Greeks", "greeks.compute"):
        first = first_call_seconds(function, "trade()", "from benchmarks.dividends import trade")
        print(f"- First {title}, with nothing cached: {first:.1f} s.")


if __name__ == "__main__":
    main()
