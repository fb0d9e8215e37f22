"""The cost of a warm call, and of each contract's first: `python -m benchmarks.calls`."""

import os
import subprocess
import sys

import jax
import numpy as np

import jaxbarrier as jb
from benchmarks.timing import medians
from tests import kinds

CALLS = 2000
_CHANGED = "kinds.one({0!r})[0].replace({1}), kinds.one({0!r})[1]"
HEAVIER = {
    "Barrier, double, 100,000": "kinds.build('Barrier, double', kinds.draw(100_000, 0))",
    "Barrier, double, rebates": _CHANGED.format("Barrier, double", "rebate=jb.Rebate(lower=1)"),
    "Barrier, double, Custom": _CHANGED.format("Barrier, double", "payoff=jb.Custom(jax.lax.sqrt)"),
    "ScheduledBarrier, rebates": _CHANGED.format("ScheduledBarrier", "rebate=jb.Rebate(lower=1)"),
    "CouponNote, 20 coupons": _CHANGED.format("CouponNote", "dates=[i / 12 for i in range(21)]"),
}
FIRST_CALL = """
import greeks, jax, jaxbarrier as jb
from benchmarks.timing import seconds
{imports}
trade = {trade}
print(seconds(lambda: {function}(*trade)))
"""


def first_call_seconds(function, trade, imports="from tests import kinds"):
    """In a new process with no cache. It takes in tracing, compiling and one run."""
    code = FIRST_CALL.format(function=function, trade=trade, imports=imports)
    command = [sys.executable, "-c", code]
    uncached = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    return float(subprocess.check_output(command, env=uncached))


def repeated(function, *arguments):
    return lambda: [function(*arguments).block_until_ready() for _ in range(CALLS)][-1]


def warm_calls():
    print("| one warm `jb.price` | us | a bare `jax.jit` | ratio (target: at most 2) |")
    print("| --- " * 4 + "|")
    for kind in "European", "Barrier, single", "Barrier, double":
        trade = kinds.one(kind)
        bare = repeated(jax.jit(lambda *numbers: sum(numbers)), *jax.tree.leaves(trade))
        cost = medians({"ours": repeated(jb.price, *trade), "bare": bare}, 11)
        ours, theirs = np.array(list(cost.values())) / CALLS * 1e6
        print(f"| {kind} | {ours:.1f} | {theirs:.1f} | {ours / theirs:.1f} |")


def first_calls():
    print("\n| first call, in s (target: under 10) | price | default Greeks |\n| --- | --- | --- |")
    trades = {kind: f"kinds.one({kind!r})" for kind in kinds.CONTRACTS}
    for title, trade in (trades | HEAVIER).items():
        price, risk = (first_call_seconds(name, trade) for name in ("jb.price", "greeks.compute"))
        print(f"| {title} | {price:.1f} | {risk:.1f} |", flush=True)


if __name__ == "__main__":
    warm_calls()
    first_calls()
