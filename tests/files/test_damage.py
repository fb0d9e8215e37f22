"""Randomly damaged copies of the examples. A reader gives whole terms, or a refusal."""

import random
import re
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import calibration
import greeks
import jaxbarrier as jb

EXAMPLES = Path(__file__).parents[2] / "examples"
TODAY = {"valuation_date": "2027-01-04"}
MARKETS = TODAY | {"market": EXAMPLES / "markets.csv"}
STRANGE = (
    *("", " ", "-", "0", "-1", "1e308", "1e-320", "nan", "inf", "-inf", "1e9", "9" * 400, "%"),
    *("5%%", "1;2", "2;1;", ";", "0M", "-3M", "9999Y", "0001-01-01", "9999-12-31", "2027-02-30"),
    *("daily", "yes", "put", "american", '"', "\0", "\u00b2", "=1+1", "ACME", "1/0", "$", "(5)"),
)


def _book(name, option, **options):
    return lambda path: greeks.read_book(EXAMPLES / name, **{option: path}, **options)


READERS = {
    "stocks": partial(greeks.read_book, **TODAY),
    "blotter": partial(greeks.read_book, **TODAY),
    "desk": partial(greeks.read_book, **MARKETS),
    "autocallables": partial(greeks.read_book, **MARKETS),
    "policies": partial(greeks.read_book, life_table=EXAMPLES / "life_table.csv"),
    "markets": _book("desk.csv", "market", **TODAY),
    "dividends": _book("stocks.csv", "dividends", **TODAY),
    "prices": _book("live.csv", "history", valuation_date="2027-02-01"),
    "life_table": partial(jb.read_life_table, age=60),
    "quotes": calibration.read_quotes,
    "chain": calibration.read_quotes,
    "currency_smile": calibration.read_quotes,
}


def damaged(text, rng):
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(rng.choice([1, 1, 2, 4])):
        row, other = rng.choice(rows), rng.choice(rows)
        column = rng.randrange(len(row))
        match rng.choice(["cell"] * 5 + ["swap", "column", "no column", "row", "cut"]):
            case "cell":
                row[column] = rng.choice(STRANGE)
            case "swap":
                row[column] = rng.choice(other)
            case "column":
                cell = rng.choice(STRANGE)
                for each in rows[2:]:
                    each[column : column + 1] = [cell]
            case "no column":
                rows = [each[:column] + each[column + 1 :] or [""] for each in rows]
            case "row":
                rows.insert(rng.randrange(len(rows)), list(other))
            case "cut":
                rows = rows[: rng.randrange(len(rows)) + 1]
    return "\n".join(map(",".join, rows))


@pytest.mark.filterwarnings("ignore::jaxbarrier.InputWarning")
@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_is_read_or_refused(name, tmp_path, trades):
    original, path = EXAMPLES / f"{name}.csv", tmp_path / f"{name}.csv"
    READERS[name](original)
    for seed in range(trades(200)):
        path.write_text(text := damaged(original.read_text(), random.Random(seed)), "utf-8")
        try:
            found = READERS[name](path)
        except ValueError as refusal:  # Python's or NumPy's would name no file and no term
            assert re.search(r"\w\.csv|^LifeTable: |as underlying", str(refusal)), text  # noqa: PT017
            continue
        leaves = jax.tree.leaves(list(found) if isinstance(found, greeks.Book) else found)
        assert not any(np.isnan(x).any() for x in leaves if isinstance(x, np.ndarray)), text
