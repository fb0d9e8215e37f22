"""Speed beside the peers, with each side's error: `python -m benchmarks.speed`.

Contestants take turns over several rounds, so that a busy moment hits them alike, and the median
counts. Errors are the worst over a sample, against the 90-digit oracle of the tests.
"""

import argparse
import itertools
import os
import platform
import statistics
import subprocess
import sys
import time
from importlib.metadata import version

import jax
import numpy as np

import greeks
import jaxbarrier as jb
from benchmarks import peers, trades
from tests import oracle, sampling

SAMPLE = 100  # the trades that QuantLib is timed on, and errors are taken over
FIRST_CALL = """
import time, jax, greeks, jaxbarrier as jb
start = time.perf_counter()
option = jb.Barrier(jb.Call(100), 1, lower=80, upper=130)
market = jb.Market(spot={spot}, vol=0.2, rate=0.05, dividend=0.02)
jax.block_until_ready(greeks.compute(option, market))
print(time.perf_counter() - start)
"""


def first_call_seconds(spot):
    command = [sys.executable, "-c", FIRST_CALL.format(spot=spot)]
    uncached = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    return statistics.median(
        float(subprocess.check_output(command, env=uncached)) for _ in range(3)
    )


def timed_batch(run, count):
    """Seconds a trade and the results, on the second of two calls."""
    for _ in range(2):
        start = time.perf_counter()
        results = jax.block_until_ready(run())
    return (time.perf_counter() - start) / count, results


def timed_loop(peer_trades, work):
    """The same for a peer that takes a trade at a time. Each is timed while it is hot in cache."""
    seconds, found = 0.0, []
    for trade in peer_trades:
        for _ in range(2):
            trade.unset()
            start = time.perf_counter()
            result = work(trade)
        seconds += time.perf_counter() - start
        found.append(result if isinstance(result, dict) else {"price": result})
    return seconds / len(found), {name: [row[name] for row in found] for name in found[0]}


def contestants(columns):
    count, (contract, market) = len(columns["spot"]), sampling.build(columns)
    sample = list(itertools.islice(sampling.rows(columns), SAMPLE))
    plain, bumped = ([kind(t) for t in sample] for kind in (peers.QuantLibTrade, peers.BumpedTrade))
    field = {
        "price": lambda: timed_batch(lambda: {"price": jb.price(contract, market)}, count),
        "greeks": lambda: timed_batch(lambda: greeks.compute(contract, market).as_dict(), count),
        "QuantLib": lambda: timed_loop(plain, peers.QuantLibTrade.price),
        "QuantLib bumps": lambda: timed_loop(bumped, peers.BumpedTrade.greeks),
    }
    if not ("lower" in columns and "upper" in columns) and (run := peers.financepy_pricer(columns)):
        field["FinancePy"] = lambda: timed_batch(lambda: {"price": run()}, count)
    return field


def race(columns, rounds):
    """Each contestant's median seconds a trade, and its worst error."""
    field = contestants(columns)
    seconds, results = {name: [] for name in field}, {}
    for _, (name, run) in itertools.product(range(rounds), field.items()):
        taken, results[name] = run()
        seconds[name].append(taken)

    sample = list(itertools.islice(sampling.rows(columns), SAMPLE))
    exact = {n: np.array([oracle.value(n, **t) for t in sample]) for n in results["greeks"]}

    def error(found):
        scales = {
            name: abs(exact[name]) + sampling.GREEK_FLOOR for name in found if name != "price"
        }
        scales = scales or {"price": columns["spot"][:SAMPLE]}
        misses = (abs(np.asarray(found[n])[:SAMPLE] - exact[n]) / scales[n] for n in scales)
        return max(map(np.max, misses))

    return {name: (statistics.median(seconds[name]), error(results[name])) for name in field}


def report(kind, measured):
    double = kind.startswith("double")
    pairs = [("price", "QuantLib", 150 if double else 100), ("greeks", "QuantLib bumps", 250)]
    for work, peer, target in pairs if double else [*pairs, ("price", "FinancePy", 5)]:
        if peer not in measured:
            print(f"| {kind} | {work} | | | {peer} is not installed | | | | {target} |")
            continue
        (ours, our_error), (theirs, their_error) = measured[work], measured[peer]
        print(
            f"| {kind} | {work} | {ours * 1e9:,.0f} | {our_error:.0e} | {peer} "
            f"| {theirs * 1e9:,.0f} | {their_error:.0e} | {theirs / ours:,.1f} | {target} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=200_000)
    parser.add_argument("--rounds", type=int, default=31)
    options = parser.parse_args()
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "QuantLib"))
    print(
        f"{platform.machine()}, {os.cpu_count()} cores,",
        f"Python {platform.python_version()}, {packages}",
    )
    print(f"{options.trades:,} trades in float64 on the {jax.default_backend()}\n")
    print("| contract | work | ns a trade | error | peer | its ns | its error | ratio | target |")
    print("| --- " * 9 + "|")
    costs = {}
    for kind in trades.KINDS:
        measured = race(trades.draw(kind, options.trades), options.rounds)
        report(kind, measured)
        costs[kind] = measured["greeks"][0] / measured["price"][0]
    print("\n| contract | Greeks over our own price (target: at most 6) |\n| --- | --- |")
    for kind, cost in costs.items():
        print(f"| {kind} | {cost:.1f} |")
    one, many = first_call_seconds("100"), first_call_seconds("[100] * 100_000")
    print("\nFirst call of a double barrier's default Greeks (target: about 5 s):")
    print(f"{one:.1f} s for one trade, {many:.1f} s for 100,000.")


if __name__ == "__main__":
    main()
