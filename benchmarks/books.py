"""From a file to a file as a whole process, and a sweep's memory: `python -m benchmarks.books`."""

import os
import statistics
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import trades
from benchmarks.timing import whole_process

COLUMNS = (
    "payoff",
    "knock",
    "strike",
    "expiry",
    "lower",
    "upper",
    "spot",
    "vol",
    "rate",
    "dividend",
)
SWEEP = """
import numpy as np, greeks, jaxbarrier as jb
option = jb.Barrier(jb.Call(100), 1, lower=80, upper=130)
axes = {"spot": np.linspace(70, 140, 1000), "vol": np.linspace(0.1, 0.5, 100)}
axes["time"] = np.arange(100) / 100
greeks.sweep(option, jb.Market(spot=100, vol=0.2), names=greeks.DEFAULT_NAMES, **axes)
"""


def write_book(path, count):
    """Equal numbers of each kind of flat barrier, taking turns."""
    drawn = [trades.draw(kind, count // len(trades.KINDS)) for kind in trades.KINDS]
    with path.open("w") as file:
        print("id,contract,quantity", *COLUMNS, sep=",", file=file)
        for row in range(count):
            index, kind = divmod(row, len(drawn))
            cells = (drawn[kind].get(name, "") for name in COLUMNS)
            digits = (15 if name == "expiry" else 6 for name in COLUMNS)
            texts = (
                x if isinstance(x, str) else f"{x[index]:.{n}g}"
                for x, n in zip(cells, digits, strict=True)
            )
            print(f"T{row},barrier,{100 * (row % 7 - 3) + 50}", *texts, sep=",", file=file)


def main():
    with tempfile.TemporaryDirectory() as name:
        book, ours, theirs = (Path(name, f"{stem}.csv") for stem in ("book", "ours", "theirs"))
        cached = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(name, "cache"))}

        def risk():
            return whole_process(
                ["-m", "jaxbarrier_cli", "risk", book, "--output", ours], env=cached
            )

        write_book(book, 100_000)
        cold, runs = risk()[0], [risk() for _ in range(2)]
        peer = whole_process(["-m", "benchmarks.bumping_script", book, theirs])[0]
        small = list(map(statistics.median, zip(*runs, risk(), strict=True)))
        a, b = (np.loadtxt(p, delimiter=",", skiprows=1, usecols=[1]) for p in (ours, theirs))
        write_book(book, 1_000_000)
        large = risk()
    print("| work | s | GB | ratio | target |\n" + "| --- " * 5 + "|")
    print(f"| 100,000 trades, QuantLib script that bumps | {peer:.1f} | | | |")
    print(f"| 100,000 trades, nothing cached | {cold:.1f} | | {peer / cold:.1f} | |")
    print(f"| 100,000 trades | {small[0]:.1f} | {small[1]:.2f} | {peer / small[0]:.1f} | 5 |")
    growth = f"{large[0] / small[0]:.1f} in time, {large[1] / small[1]:.1f} in memory"
    print(f"| 1,000,000 trades | {large[0]:.1f} | {large[1]:.2f} | {growth} | at most 11 |")
    print(f"\n- The two files' prices differ by at most {abs(a - b).max() / 100:.0e} of spot.")
    taken, peak = whole_process(["-c", SWEEP])
    print(f"- A sweep of 10 million points with the default Greeks takes {taken:.0f} s,", end=" ")
    print(f"and {peak - 0.64:.2f} GB beyond its results (at most 1).")


if __name__ == "__main__":
    main()
