"""A QuantLib user's risk script: `python -m benchmarks.bumping_script BOOK.csv OUT.csv`.

One market and one engine of each kind serve all trades, with quotes set in place.
"""

import csv
import sys

from benchmarks.peers import QUOTES, BumpedTrade
from benchmarks.varied_peer import VariedTrade

NAMES = ("delta", "gamma", "vega", "theta", "rho", "lower_barrier", "upper_barrier")
NUMBERS = (*QUOTES, "strike", "expiry", "lower", "upper", "rebate_lower", "rebate_upper")
WORDS = ("contract", "payoff", "knock", "rebate_at", "touched")


def main(book, output):
    with open(book, newline="") as source, open(output, "w", newline="") as target:
        reader, writer, trade = csv.DictReader(source), csv.writer(target), None
        numbers, words = (
            [n for n in names if n in reader.fieldnames] for names in (NUMBERS, WORDS)
        )
        writer.writerow(["id", "price", "value", *NAMES])
        for row in reader:
            terms = {name: float(row[name]) for name in numbers if row[name]}
            terms |= {name: row[name] for name in words if row[name]}
            trade = trade or (VariedTrade if "touched" in words else BumpedTrade)(terms)
            trade.become(terms)
            found, quantity = trade.greeks(), float(row["quantity"])
            amounts = (quantity * found.get(name, 0.0) for name in ("price", *NAMES))
            writer.writerow([row["id"], found["price"], *amounts])


if __name__ == "__main__":
    main(*sys.argv[1:])
