"""Speed beside the peers, with each side's error: `python -m benchmarks.speed`.

Contestants take turns over several rounds, so that a busy moment hits them alike, and the median
counts. Errors are the worst over a sample, against the 90-digit oracle of the tests.
"""

import argparse
import itertools
import statistics
import time
from functools import partial

import jax
import numpy as np

import greeks
import jaxbarrier as jb
from benchmarks import peers, trades
from jaxbarrier.pricers.by_element import LARGE
from jaxbarrier.runtime.rows import RowProgram
from tests import oracle, sampling

SAMPLE = 100  # the trades that QuantLib is timed on, and errors are taken over
# The calls of erfc, exp and log that the textbook formula needs. For a double barrier it is the
# mean of seven images and nine Fourier terms, with no sines.
CALLS = {
    "down-and-out call": (4, 4, 2),
    "up-and-out call": (8, 4, 2),
    "down-and-in put": (6, 4, 2),
    "double knock-out call": (14, 15, 3),
}


def calls_alone(kind):
    """JAX's own special functions and nothing else, in the blocks and on the cores of a price."""
    counts = zip((jax.lax.erfc, jax.lax.exp, jax.lax.log), CALLS[kind], strict=True)
    calls = [(function, 1 + index / 4) for function, count in counts for index in range(count)]
    return RowProgram(lambda vol: sum(call(vol * scale) for call, scale in calls), kind, fused=True)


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


def contestants(kind, columns):
    count, (contract, market) = len(columns["spot"]), sampling.build(columns)
    sample = list(itertools.islice(sampling.rows(columns), SAMPLE))
    plain, bumped = ([peer(t) for t in sample] for peer in (peers.QuantLibTrade, peers.BumpedTrade))
    limit = partial(calls_alone(kind), [market.vol], count, LARGE)
    field = {
        "limit": lambda: timed_batch(lambda: {"price": limit()}, count),
        "price": lambda: timed_batch(lambda: {"price": jb.price(contract, market)}, count),
        "greeks": lambda: timed_batch(lambda: greeks.compute(contract, market).as_dict(), count),
        "QuantLib": lambda: timed_loop(plain, peers.QuantLibTrade.price),
        "QuantLib bumps": lambda: timed_loop(bumped, peers.BumpedTrade.greeks),
    }
    if not ("lower" in columns and "upper" in columns) and (run := peers.financepy_pricer(columns)):
        field["FinancePy"] = lambda: timed_batch(lambda: {"price": run()}, count)
    return field


def race(kind, columns, rounds):
    """Each contestant's median seconds a trade, and its worst error."""
    field = contestants(kind, columns)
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
    print("| contract | work | ns a trade | error | peer | its ns | its error | ratio | target |")
    print("| --- " * 9 + "|")
    costs = {}
    for kind in trades.KINDS:
        measured = race(kind, trades.draw(kind, options.trades), options.rounds)
        report(kind, measured)
        costs[kind] = [measured[name][0] for name in ("limit", "price", "greeks")]
    print("\n| contract | limit, ns | price over limit (aim: 2) | Greeks over price (aim: 4) |")
    print("| --- " * 4 + "|")
    for kind, (limit, price, risk) in costs.items():
        print(f"| {kind} | {limit * 1e9:.0f} | {price / limit:.1f} | {risk / price:.1f} |")


if __name__ == "__main__":
    main()
