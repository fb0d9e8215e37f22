"""A QuantLib user's risk script: `python -m benchmarks.bumping_script BOOK.csv OUT.csv`.

One market and one engine of each kind serve all trades, with quotes set in place.
"""

import csv
import sys

from benchmarks.peers import QUOTES, BumpedTrade

NAMES = ("delta", "gamma", "vega", "theta", "rho", "lower_barrier", "upper_barrier")
NUMBERS = (*QUOTES, "strike", "expiry", "lower", "upper")


def main(book, output):
    with open(book, newline="") as source, open(output, "w", newline="") as target:
        writer, trade = csv.writer(target), None
        writer.writerow(["id", "price", "value", *NAMES])
        for row in csv.DictReader(source):
            terms = {name: float(row[name]) for name in NUMBERS if row[name]}
            terms |= {"payoff": row["payoff"], "knock": row["knock"]}
            trade = trade or BumpedTrade(terms)
            trade.become(terms)
            found, quantity = trade.greeks(), float(row["quantity"])
            amounts = (quantity * found.get(name, 0.0) for name in ("price", *NAMES))
            writer.writerow([row["id"], found["price"], *amounts])


if __name__ == "__main__":
    main(*sys.argv[1:])
