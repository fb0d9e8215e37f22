"""Warm calls beside those of an earlier commit: `python -m benchmarks.beside [COMMIT [WORK ...]]`.

Each side has a process of its own, and they take turns. It needs a git checkout.
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np

import calibration
import greeks
import jaxbarrier as jb
from benchmarks import notes, refit, schedules, trades
from benchmarks.calls import repeated
from benchmarks.timing import seconds
from tests import kinds, sampling

RELEASED = "72d50be"
PACKAGES = ("jaxbarrier", "greeks", "calibration")
SECONDS_EACH = 1.0
COUNT = 100_000


def flat(function, kind):
    return partial(function, *sampling.build(trades.draw(kind, 2 * COUNT)))


def implied(kind):
    contract, market = sampling.build(trades.draw(kind.removeprefix("plain "), COUNT))
    if kind.startswith("plain"):
        contract = jb.European(contract.payoff, contract.expiry)
    prices = np.asarray(jb.price(contract, market))
    return partial(calibration.implied_vol, contract, market.replace(vol=0.2), prices)


def scheduled(name):
    contract, market, _ = schedules.works()[name]
    return partial(jb.price, contract, market)


def batch(kind):
    return partial(jb.price, *kinds.build(kind, kinds.draw(COUNT, 0)))


def policies():
    option, market = kinds.build("European", kinds.draw(COUNT, 0))
    lives = jb.Lifetime(np.random.default_rng(0).uniform(0.1, 1, (COUNT, 10)))
    return partial(jb.price, option.replace(expiry=lives), market)


def refitted():
    moved = refit.market(refit.VOLS + 0.01 * np.cos(np.arange(8)))
    quotes = [calibration.Quote(x, jb.price(x, moved)) for x in refit.contracts(refit.KNOTS)]
    return lambda: calibration.fit(quotes, refit.market(refit.VOLS)).values


def single(kind):
    return repeated(jb.price, *kinds.one(kind))


def floor(coupons):
    return partial(jb.price, notes.floor(coupons), notes.MARKET)


IMPLIED = ("plain up-and-out call", "down-and-out call", "up-and-out call", "down-and-in put")
WORKS = {
    **{f"{kind}, price": partial(flat, jb.price, kind) for kind in trades.KINDS},
    **{f"{kind}, Greeks": partial(flat, greeks.compute, kind) for kind in trades.KINDS},
    **{f"one {kind}": partial(single, kind) for kind in list(kinds.CONTRACTS)[:3]},
    **{name: partial(scheduled, name) for name in schedules.ROWS},
    **{f"{n} coupons": partial(floor, n) for n in (15, 30, 60, 120, 260)},
    **{kind: partial(batch, kind) for kind in ("FloatingLookback", "FixedLookback")},
    "lifetime": policies,
    **{f"{kind}, implied": partial(implied, kind) for kind in IMPLIED},
    "refit": refitted,
}


def serve():
    """For each name that it reads, prints the seconds of a warm call."""
    prepared = cache(lambda name: WORKS[name]())
    for line in sys.stdin:
        run = prepared(line.strip())
        seconds(run)
        print(seconds(run), flush=True)


def server(source):
    """A process that takes the library from the folder `source`, and all else from here."""
    settings = os.environ | {"PYTHONPATH": f"{source}{os.pathsep}{Path(__file__).parents[1]}"}
    command = [sys.executable, "-c", "from benchmarks.beside import serve; serve()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, cwd=source, env=settings, text=True, **pipes)


def timed(name, *sides):
    for side in sides:
        print(name, file=side.stdin, flush=True)
    return [float(side.stdout.readline()) for side in sides]


def main(commit=RELEASED, *names):
    archive = subprocess.check_output(["git", "archive", commit, *PACKAGES])
    print(f"| work | ms at {commit} | ms now | ratio |\n" + "| --- " * 4 + "|")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with server(folder) as earlier, server(Path(__file__).parents[1]) as now:
            for name in names or WORKS:
                rounds = max(int(SECONDS_EACH / max(timed(name, earlier, now))), 7)
                taken = [timed(name, earlier) + timed(name, now) for _ in range(rounds)]
                before, after = np.median(taken, axis=0) * 1e3
                ratio = statistics.median(second / first for first, second in taken)
                print(f"| {name} | {before:.3g} | {after:.3g} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
