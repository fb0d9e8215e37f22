"""Speed of barriers under `Heston` and `VannaVolga`: `python -m benchmarks.currency_barriers`."""

import argparse

import numpy as np

import greeks
import jaxbarrier as jb
from benchmarks.calls import first_call_seconds
from benchmarks.currency_peers import HestonTrade, VannaVolgaTrade
from benchmarks.timing import medians
from jaxbarrier.markets.heston import PARAMETERS
from tests import vanna_volgas
from tests.hestons import reference_price

CALL = {"payoff": "call", "knock": "out", "spot": 100.0, "time": 0.0, "expiry": 1.0}
EQUITY = dict(zip(PARAMETERS, (0.04, 0.05, 1.5, 0.6, -0.7), strict=True))
CURRENCY = dict(zip(PARAMETERS, (0.007, 0.009, 1.5, 0.25, -0.2), strict=True))
RATES = {"rate": 0.05, "dividend": 0.02}
HESTON_TRADES = {
    "equity up-and-out call": CALL | RATES | EQUITY | {"strike": 100.0, "upper": 130.0},
    "currency up-and-out call": CALL | RATES | CURRENCY | {"strike": 100.0, "upper": 115.0},
}
SMILE = {"put": 0.101, "atm": 0.089, "call": 0.085, "convention": "spot"}
RULE_TRADES = {
    "up-and-out call": {"upper": 115.0},
    "down-and-in put": {"payoff": "put", "knock": "in", "lower": 88.0},
    "double knock-out call": {"lower": 88.0, "upper": 115.0},
}
HESTON_BATCH, RULE_BATCH, CHECKED = 16, 200_000, 20


def under_heston(terms):
    vol = jb.Heston(**{name: terms[name] for name in PARAMETERS})
    market = jb.Market(vol=vol, **{name: terms[name] for name in ("spot", *RATES)})
    return vanna_volgas.contract_of(terms), market


def by_rule(terms):
    return vanna_volgas.contract_of(terms), vanna_volgas.market_of(terms)


def print_header(*titles):
    print("| " + " | ".join(titles) + " |\n" + "| --- " * len(titles) + "|")


def heston_barriers(rounds):
    print_header("under Heston", "work", "ms", "error", "QuantLib's ms", "its error", "ratio")
    for title, terms in HESTON_TRADES.items():
        one, peer = under_heston(terms), HestonTrade(terms)
        # The first trade of the batch is the one that is checked.
        spread = np.linspace(1, 1.03, HESTON_BATCH)
        batch = under_heston(terms | {name: terms[name] * spread for name in ("strike", "upper")})
        runs = {
            "one price": lambda one=one: jb.price(*one),
            "each in a batch": lambda batch=batch: jb.price(*batch),
            "default Greeks": lambda one=one: greeks.compute(*one).price,
            "QuantLib": peer.price,
        }
        taken, exact = medians(runs, rounds), reference_price(*one, tolerance=5e-8).price
        taken["each in a batch"] /= HESTON_BATCH
        errors = {x: abs(np.ravel(run())[0] - exact) / terms["spot"] for x, run in runs.items()}
        theirs = taken.pop("QuantLib")
        for work, time in taken.items():
            peers = f"{theirs * 1e3:,.0f} | {errors['QuantLib']:.0e} | {theirs / time:.1f}"
            peers = "| |" if work == "default Greeks" else peers
            print(f"| {title} | {work} | {time * 1e3:.3g} | {errors[work]:.0e} | {peers} |")


def varied(terms, rng):
    """Every number differs by trade. Expiries are whole days, for QuantLib."""
    names = {"spot", "strike", "lower", "upper", "put", "atm", "call", *RATES} & terms.keys()
    drawn = {name: terms[name] * rng.uniform(0.97, 1.03, RULE_BATCH) for name in sorted(names)}
    return terms | drawn | {"expiry": rng.integers(30, 730, RULE_BATCH) / 365}


def rule_barriers(rounds):
    print_header("by vanna-volga", "ns a trade", "error", "QuantLib's ns", "its error", "ratio")
    for title, own in RULE_TRADES.items():
        terms = varied(CALL | RATES | SMILE | {"strike": 100.0} | own, np.random.default_rng(7))
        singles = [
            {name: x[index] if np.ndim(x) else x for name, x in terms.items()}
            for index in range(CHECKED)
        ]
        batch, peers = by_rule(terms), list(map(VannaVolgaTrade, singles))
        runs = {
            "ours": lambda batch=batch: jb.price(*batch),
            "theirs": lambda peers=peers: [peer.price() for peer in peers for _ in range(20)][::20],
        }
        taken = medians(runs, rounds)
        ours, theirs = taken["ours"] / RULE_BATCH * 1e9, taken["theirs"] / (20 * CHECKED) * 1e9
        exact = [vanna_volgas.value(**single) for single in singles]
        error, its = (abs(np.asarray(run())[:CHECKED] - exact).max() / 100 for run in runs.values())
        print(
            f"| {title} | {ours:,.0f} | {error:.0e} | {theirs:,.0f} | {its:.0e} | "
            f"{theirs / ours:.0f} |"
        )


def first_trade(model, kind):
    terms = CALL | RATES | EQUITY | SMILE | {"strike": 100.0} | RULE_TRADES["up-and-out call"]
    contract, market = (under_heston if model == "Heston" else by_rule)(terms)
    contracts = {
        "European": jb.European(contract.payoff, 1),
        "Barrier, single": contract,
        "Barrier, double": contract.replace(lower=88),
        "OneTouch": jb.OneTouch(1, upper=115),
        "any flat barrier or touch, as in a book": contract._general(market),
    }
    return contracts[kind], market


def first_calls():
    print_header("first call, in s", "price", "default Greeks")
    kinds = "European", "Barrier, single", "Barrier, double", "OneTouch"
    cases = [("Heston", "Barrier, single"), *(("VannaVolga", kind) for kind in kinds)]
    imports = "from benchmarks.currency_barriers import first_trade"
    for model, kind in [*cases, ("VannaVolga", "any flat barrier or touch, as in a book")]:
        trade = f"first_trade({model!r}, {kind!r})"
        price, risk = (
            first_call_seconds(x, trade, imports) for x in ("jb.price", "greeks.compute")
        )
        print(f"| {model}: {kind} | {price:.1f} | {risk:.1f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    heston_barriers(options.rounds)
    print()
    rule_barriers(options.rounds)
    print()
    first_calls()


if __name__ == "__main__":
    main()
