"""Clocks that the benchmarks share."""

import itertools
import os
import statistics
import subprocess
import sys
import time

import jax


def seconds(run):
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def medians(runs, rounds):
    """Median seconds by name. The runs take turns, so that a busy moment hits them alike."""
    taken = {name: [] for name in runs}
    for _, (name, run) in itertools.product(range(rounds), runs.items()):
        seconds(run)  # compiles, or warms the caches
        taken[name].append(seconds(run))
    return {name: statistics.median(times) for name, times in taken.items()}


def peak_gigabytes(usage):
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit / 1e9


def whole_process(arguments, **options):
    """The seconds and the peak gigabytes of a Python process."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, **options)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return time.perf_counter() - start, peak_gigabytes(usage)
