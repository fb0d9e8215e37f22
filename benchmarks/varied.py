"""Books as varied as a desk's, as whole processes: `python -m benchmarks.varied`."""

import os
import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import greeks
import jaxbarrier as jb
from benchmarks.timing import medians, whole_process
from tests import desk

ROUNDS = 3
ONE_BARRIER = {"contract": "barrier", "payoff": "call", "strike": 100, "expiry": 1}
ONE_BARRIER |= {"lower": 80, "upper": 130, "rebate_lower": 2, "rebate_upper": 2}
ONE_NOTE = {"contract": "coupon_note", "dates": desk.monthly(37), "lower": 80, "upper": 120}
BOOKS = {
    "barrier": [ONE_BARRIER],
    "note": [ONE_NOTE | {"floor": 2}],
    "flat": desk.varied(1000, 0, seed=1),
    "dated": desk.varied(0, 60, seed=1),
    "mixed": desk.varied(1000, 60, seed=1),
    "changed": desk.varied(1000, 60, seed=2),
}


def risk(book, cache):
    """The seconds and gigabytes of `jaxbarrier risk`."""
    command = ["-m", "jaxbarrier_cli", "risk", book, "--output", book.with_suffix(".ours")]
    return whole_process(command, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)})


def in_turns(runs):
    """By name, the median seconds and gigabytes."""
    rounds = [{name: run() for name, run in runs.items()} for _ in range(ROUNDS)]
    return {
        name: list(map(statistics.median, zip(*(found[name] for found in rounds), strict=True)))
        for name in runs
    }


def row(work, cost, ratio="", target=""):
    seconds, gigabytes = cost
    print(f"| {work} | {seconds:.1f} | {gigabytes:.2f} | {ratio} | {target} |", flush=True)


def first_runs(books, folder):
    barrier, flat, note, dated = (
        risk(books[name], folder / name) for name in ("barrier", "flat", "note", "dated")
    )
    row("one double barrier with rebates, nothing cached", barrier)
    ratio = f"{flat[0] / barrier[0]:.1f}"
    row("1,000 flat, nothing cached", flat, ratio, "at most 2 times that, and under 1 GB")
    row("one note of 36 coupons, nothing cached", note)
    row("60 dated, nothing cached", dated, f"{dated[0] / note[0]:.1f}", "at most 4 times that")
    row("1,000 flat and 60 dated, nothing cached", risk(books["mixed"], folder / "mixed"))


def computing(book):
    """The seconds of a warm `greeks.book`."""
    run = partial(greeks.book, greeks.read_book(book))
    return medians({"book": run}, ROUNDS)["book"]


def cached_runs(books, cache):
    kept = set(cache.rglob("*"))
    cost = in_turns({n: partial(risk, books[n], cache) for n in ("barrier", "mixed", "changed")})
    compiled = set(cache.rglob("*")) - kept
    jb.use_cache(cache)
    row("one double barrier with rebates, cached", cost["barrier"])
    for name, work in ("mixed", "1,000 flat and 60 dated"), ("changed", "other such trades"):
        warm = computing(books[name])
        ratio = (
            f"{(cost[name][0] - warm) / cost['barrier'][0]:.1f}, beside {warm:.1f} s of computing"
        )
        row(f"{work}, cached", cost[name], ratio, "at most 2 times that")
    return len(compiled)


def against_quantlib(folder, cache):
    trades = desk.varied(100_000, 0, seed=3)
    book = desk.write(folder / "large.csv", trades)
    script = ["-m", "benchmarks.bumping_script", book, book.with_suffix(".theirs")]
    cost = {"peer": whole_process(script)} | in_turns({"ours": partial(risk, book, cache)})
    row("100,000 flat, a QuantLib script that bumps", cost["peer"])
    row(
        "100,000 flat, cached",
        cost["ours"],
        f"{cost['peer'][0] / cost['ours'][0]:.1f}",
        "5 times faster",
    )
    ours, theirs = (
        np.loadtxt(book.with_suffix(suffix), delimiter=",", skiprows=1, usecols=[1])
        for suffix in (".ours", ".theirs")
    )
    inside = [t.get("lower", 0) < t.get("strike", 100) < t.get("upper", np.inf) for t in trades]
    return abs(ours - theirs)[inside].max() / 100


def main():
    print("| work | s | GB | ratio | target |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        books = {name: desk.write(folder / f"{name}.csv", trades) for name, trades in BOOKS.items()}
        first_runs(books, folder)
        # A child's peak memory starts from its parent's, so this process computes last.
        difference = against_quantlib(folder, folder / "mixed")
        compiled = cached_runs(books, folder / "mixed")
    print(f"\n- The cached runs add {compiled} files to the cache (target: none).")
    print(f"- The script's prices differ by at most {difference:.0e} of spot, if struck inside.")


if __name__ == "__main__":
    main()
