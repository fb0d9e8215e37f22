"""Speed of implied volatility: `python -m benchmarks.implied`."""

import itertools
import math
from functools import partial

import numpy as np
import QuantLib as ql

import calibration
import jaxbarrier as jb
from benchmarks import peers, trades
from benchmarks.timing import medians
from tests import sampling

COUNT, SAMPLE = 100_000, 300


def black_loop(columns, prices):
    rows = []
    for x, price in zip(sampling.rows(columns), prices[:SAMPLE].tolist(), strict=False):
        forward = x["spot"] * math.exp((x["rate"] - x["dividend"]) * x["expiry"])
        numbers = x["strike"], forward, price, math.exp(-x["rate"] * x["expiry"])
        rows.append((*map(float, numbers), math.sqrt(x["expiry"])))
    return lambda: [
        ql.blackFormulaImpliedStdDev(ql.Option.Call, strike, forward, price, discount) / root
        for strike, forward, price, discount, root in rows
    ]


def barrier_loop(columns, prices):
    options = [peers.QuantLibTrade(x) for x in itertools.islice(sampling.rows(columns), SAMPLE)]

    def solve(trade, price):
        try:
            return trade.option.impliedVolatility(price, trade.process, 1e-10)
        except RuntimeError:  # root not bracketed
            return math.nan

    return lambda: list(map(solve, options, prices.tolist()))


def main():
    print("| quotes | ns each | error | QuantLib | its error | fails on | ratio | target |")
    print("| --- " * 8 + "|")
    for kind in "call", "down-and-out call", "up-and-out call", "down-and-in put":
        columns = trades.draw("up-and-out call" if kind == "call" else kind, COUNT)
        contract, market = sampling.build(columns)
        if kind == "call":
            contract = jb.European(contract.payoff, contract.expiry)
        prices = np.asarray(jb.price(contract, market))
        runs = {"ours": partial(calibration.implied_vol, contract, market.replace(vol=0.2), prices)}
        runs["peer"] = (black_loop if kind == "call" else barrier_loop)(columns, prices)
        cost, ours, theirs = medians(runs, 15), np.asarray(runs["ours"]()), np.array(runs["peer"]())
        patched = np.append(np.where(np.isnan(theirs), ours[:SAMPLE], theirs), ours[SAMPLE:])
        errors = [
            abs(jb.price(contract, market.replace(vol=v)) - prices).max() / 100
            for v in (ours, patched)
        ]
        each, peer = cost["ours"] / COUNT * 1e9, cost["peer"] / SAMPLE * 1e9
        target = 10 if kind == "call" else 50
        print(
            f"| {kind} | {each:,.0f} | {errors[0]:.0e} | {peer:,.0f} | {errors[1]:.0e} "
            f"| {np.isnan(theirs).mean():.0%} | {peer / each:.1f} | {target} |"
        )


if __name__ == "__main__":
    main()
