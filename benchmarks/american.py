"""Speed of Americans: `python -m benchmarks.american`.

The peer of plain puts is QuantLib's `QdFpAmericanEngine` with its accurate scheme.
"""

from functools import partial

import numpy as np

import greeks
import jaxbarrier as jb
from benchmarks.calls import first_call_seconds
from benchmarks.timing import medians
from tests import american_peer, american_trades
from tests.american_grid import reference_price
from tests.american_trades import SPOT

BATCH, PEER_BATCH, ROUNDS = 10_000, 200, 9


def plain_trade():
    return jb.American(jb.Put(100), 1), jb.Market(spot=SPOT, vol=0.25, rate=0.05, dividend=0.01)


def trade_with_dividends():
    option, market = plain_trade()
    return option, market.replace(cash_dividends=jb.Dividends(0.1 + np.arange(4) / 4, 0.8))


def race_plain():
    """The peer's objects are made beforehand, so that only its engine is timed."""
    numbers = american_trades.plain(BATCH, seed=7)
    shared = {name: column[:PEER_BATCH] for name, column in numbers.items()}
    batch, peers = (
        american_trades.plain_puts(numbers),
        american_peer.puts(american_peer.ACCURATE, shared),
    )

    def run_peer():
        for option in peers:
            option.recalculate()
        return [option.NPV() for option in peers]

    runs = {"peer": run_peer, "price": lambda: jb.price(*batch)}
    cost = medians(runs | {"Greeks": lambda: greeks.compute(*batch)}, ROUNDS)
    exact = np.array([option.NPV() for option in american_peer.puts(american_peer.SLOWEST, shared)])
    errors = {
        name: abs(np.array(run())[:PEER_BATCH] - exact).max() / SPOT for name, run in runs.items()
    }
    ours, theirs = cost["price"] / BATCH, cost["peer"] / PEER_BATCH
    print(
        "| work | us | error | QuantLib's us | its error | ratio | target |\n" + "| --- " * 7 + "|"
    )
    print(
        f"| plain put, each in a batch | {ours * 1e6:.1f} | {errors['price']:.0e} "
        f"| {theirs * 1e6:.0f} | {errors['peer']:.0e} | {theirs / ours:.1f} | 5 |"
    )
    print(f"\n- Its default Greeks take {cost['Greeks'] / cost['price']:.1f} times its prices.")


def single_trades():
    print("\n| one put | ms | error | default Greeks, ms | first price, s | first Greeks, s |")
    print("| --- " * 6 + "|")
    for title, maker in ("plain", plain_trade), ("with 4 dividends", trade_with_dividends):
        trade = maker()
        runs = {"price": partial(jb.price, *trade), "Greeks": partial(greeks.compute, *trade)}
        cost, error = medians(runs, ROUNDS), abs(jb.price(*trade) - reference_price(*trade)) / SPOT
        source = f"{maker.__name__}()", f"from benchmarks.american import {maker.__name__}"
        first = [first_call_seconds(name, *source) for name in ("jb.price", "greeks.compute")]
        print(
            f"| {title} | {cost['price'] * 1e3:.2g} | {error:.0e} | {cost['Greeks'] * 1e3:.3g} "
            f"| {first[0]:.1f} | {first[1]:.1f} |"
        )


if __name__ == "__main__":
    race_plain()
    single_trades()
