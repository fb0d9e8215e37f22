"""Errors of lookbacks, lifetimes and notes: `python -m benchmarks.family_accuracy`."""

import sys

import numpy as np

from tests.families import FAMILIES


def main():
    print("| family | reference | trades | worst error | target |\n" + "| --- " * 5 + "|")
    missed = []
    for name, (sample, reference, count, target) in FAMILIES.items():
        worst = np.max(abs(np.subtract(*sample(count, seed=1)))) / 100
        print(f"| {name} | {reference} | {count:,} | {worst:.0e} | {target:.0e} |", flush=True)
        if not worst <= target:
            missed.append(name)
    if missed:
        sys.exit(f"Beyond the target: {', '.join(missed)}")


if __name__ == "__main__":
    main()
