"""Errors over the whole stated range, against mpmath: `python -m benchmarks.accuracy`."""

import argparse
from functools import partial

from greeks._compute import unchecked
from jaxbarrier._internal import general_forms, method_for
from tests import oracle, sampling


def summary(misfits):
    """The worst plain error as a share of its tolerance, and the counts of the other cases."""
    plain = [share for share, widened, *_ in misfits if share <= 1 and not widened]
    rounded = sum(share <= 1 and widened for share, widened, *_ in misfits)
    return f"{max(plain):.2g} | {rounded} | {len(misfits) - len(plain) - rounded}"


def in_one_form(general, contract, market, names):
    """`greeks.compute` by the general program, or else by the tuned one."""
    terms = general_forms(contract, market) if general else (contract, market)
    return unchecked(method_for(*terms), *terms, names, may_share=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prices", type=int, default=2000, help="trades priced in each family")
    parser.add_argument("--greeks", type=int, default=200, help="trades with all Greeks in each")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--general", action="store_true", help="the program that kinds share")
    options = parser.parse_args()
    compute = partial(in_one_form, options.general)
    print("| family | prices: worst | rounding | misses | Greeks: worst | rounding | misses |")
    print("| --- " * 7 + "|")
    misses = []
    for name in sampling.FAMILIES:
        parts = [
            list(sampling.misfits(sampling.family(name, count, options.seed), names, compute))
            for count, names in ((options.prices, ()), (options.greeks, tuple(oracle.DERIVATIVES)))
        ]
        misses += [found for part in parts for found in part if not found[0] <= 1]
        print(f"| {name} | {' | '.join(map(summary, parts))} |", flush=True)
    for share, _, name, terms in misses:
        shown = ", ".join(f"{field}={value}" for field, value in terms.items())
        print(f"{name} is off by {share:.3g} times its tolerance for {shown}")


if __name__ == "__main__":
    main()
