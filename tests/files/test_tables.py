"""Books, markets and quotes as people save them."""

import csv
import io
import random
import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

import jax
import numpy as np
import openpyxl
import pytest

import jaxbarrier as jb
from jaxbarrier.files import source
from jaxbarrier.files.books import read_book_file
from jaxbarrier.files.dates import years_between
from jaxbarrier.files.markets import read_markets
from jaxbarrier.files.problems import FileError
from jaxbarrier.files.quotes import read_all_quotes
from jaxbarrier_cli._options import parse
from jaxbarrier_cli._reading import read_options

EXAMPLES = Path(__file__).parents[2] / "examples"
SAMPLES = ["book.csv", "desk.csv", "markets.csv", "quotes.csv"]
_DATE = r"\d{4}-\d\d-\d\d"


def read(sample, path, *options):
    """What the command would compute from, with `path` in place of the example."""
    markets = ["--market", str(EXAMPLES / "markets.csv")] * (sample == "desk.csv")
    arguments = ["risk", str(path), "--valuation-date", "2027-01-04", *options, *markets]
    reading = read_options(parse(arguments))
    if sample == "quotes.csv":
        return {n: x._replace(lines=None) for n, x in read_all_quotes(path, reading).items()}
    if sample == "markets.csv":
        return read_markets(replace(reading, market=path)).by_name
    book = read_book_file(path, reading)
    return book.ids, book.positions, book.rows


def as_csv(rows, delimiter=",", **options):
    csv.writer(text := io.StringIO(), delimiter=delimiter, **options).writerows(rows)
    return text.getvalue()


def each_cell(rows, pattern, change):
    return [[re.sub(pattern, change, cell) for cell in row] for row in rows]


def dated(rows, form):
    return as_csv(each_cell(rows, _DATE, lambda m: date.fromisoformat(m[0]).strftime(form)))


def in_percent(rows):
    header = next(row for row in rows if len(row) > 1)
    rates = [name in ("vol", "rate", "dividend") for name in header]
    return [
        [
            f"{float(x) * 100:.6g} %" if rate and x.startswith("0") else x
            for x, rate in zip(row, rates, strict=False)
        ]
        for row in rows
    ]


def as_xlsx(rows):
    workbook = openpyxl.Workbook()
    workbook.create_sheet("notes", 0).append(["Invented"])
    for line, row in enumerate(rows, 3):
        for column, text in enumerate(row, 2):
            cell = workbook["Sheet"].cell(line, column, text or None)
            with suppress(ValueError):
                cell.value = (
                    datetime.fromisoformat(text) if re.fullmatch(_DATE, text) else float(text)
                )
            if re.fullmatch(r"\d+%", text):
                cell.value, cell.number_format = float(text[:-1]) / 100, "0%"
    workbook.save(file := io.BytesIO())
    return file.getvalue()


FORMS = {
    "byte-order mark": lambda rows: as_csv(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: as_csv(rows, "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda rows: as_csv(rows).encode("utf-16-le"),
    "code page": lambda rows: as_csv([["Übersicht €"], *rows]).encode("cp1252"),
    "decimal commas": lambda rows: as_csv(each_cell(rows, r"\.", ","), ";"),
    "German thousands": lambda rows: as_csv(
        each_cell(each_cell(rows, r"\.", ","), r"^(-?\d+)(\d{3})$", r"\1.\2"), ";"
    ),
    "thousands": lambda rows: as_csv(each_cell(rows, r"^(-?\d+)(\d{3})$", r"\1,\2")),
    "percentages": lambda rows: as_csv(in_percent(rows)),
    "case and spaces": lambda rows: as_csv(
        each_cell(rows, r"^(vol|spot|\w+_\w+)$", lambda m: f" {m[0].title().replace('_', ' ')} ")
    ),
    "title and empty rows": lambda rows: as_csv(
        [["Desk", "4 January"], [], *(x for row in rows for x in (row, [""] * 5))]
    ),
    "quoted, old Mac lines": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL, lineterminator="\r"),
    "xlsx": as_xlsx,
    **{
        form: lambda rows, form=form: dated(rows, form)
        for form in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%Y%m%d",
            "%Y-%m-%dT00:00:00",
        )
    },
}


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("form", FORMS)
def test_every_sample_in_every_form_reads_like_the_clean_file(tmp_path, sample, form):
    data = FORMS[form](list(csv.reader((EXAMPLES / sample).read_text().splitlines())))
    (path := tmp_path / sample).write_bytes(data if isinstance(data, bytes) else data.encode())
    jax.tree.map(np.testing.assert_array_equal, read(sample, path), read(sample, EXAMPLES / sample))


def test_the_desks_trades_are_those_written():
    def years(*texts):
        return [
            (date.fromisoformat(f"2027-{text}") - date(2027, 1, 4)).days / 365 for text in texts
        ]

    (december,), quarters = years("12-17"), years("03-19", "06-18", "09-17", "12-17")
    expected = [
        jb.European(jb.Call(105), december),
        jb.Barrier(jb.Put(95), quarters[1], upper=115),
        jb.ScheduledBarrier(jb.Call(100), december, fixings=jb.Fixings(quarters, lower=[90])),
        jb.KODI(quarters[:3], lower=42, upper=55, rebate=60, floor=50),
        jb.CouponNote(
            years("01-15", "04-16", "07-16", "10-15"), lower=44, upper=58, coupon=1.5, floor=2
        ),
        jb.CorridorOption(jb.Call(0.25), quarters[2], lower=45, upper=56),
        jb.FloatingLookback("put", december, extreme=53),
        jb.Exchange(december),
    ]
    positions = read("desk.csv", EXAMPLES / "desk.csv")[1]
    assert jb.to_json([position.contract for position in positions]) == jb.to_json(expected)
    assert [position.market.spot for position in positions[:-1]] == [100] * 3 + [50] * 4
    assert (positions[-1].market.vols, positions[-1].underlying) == ((0.2, 0.28), ("ACME", "BOLT"))


def test_a_date_that_nothing_settles(tmp_path):
    (path := tmp_path / "b.csv").write_text(
        "contract,expiry,upper,spot,vol\nno_touch,03/04/2027,2,1,20%"
    )
    with pytest.raises(FileError, match=r"could be 2027-04-03 or 2027-03-04.*pass --date-order"):
        read("book.csv", path)
    for order, days in ("dmy", 89), ("mdy", 59):
        (position,) = read("book.csv", path, "--date-order", order, "--day-count", "ACT/360")[1]
        assert position.contract.expiry == days / 360


def test_day_counts_against_quantlib():
    import QuantLib as ql

    counters = {"act/365": ql.Actual365Fixed(), "30/360": ql.Thirty360(ql.Thirty360.BondBasis)}
    days = [
        date(2027, 1, 30),
        date(2027, 1, 31),
        date(2027, 2, 28),
        date(2028, 2, 29),
        date(2028, 3, 31),
    ]
    for name, counter in counters.items():
        for index, start in enumerate(days):
            for end in days[index:]:
                expected = counter.yearFraction(*map(ql.Date.from_date, (start, end)))
                assert years_between(start, end, name) == pytest.approx(expected, abs=1e-15)


def test_curves_in_a_market_table(tmp_path):
    (path := tmp_path / "m.csv").write_text(
        "underlying,until,spot,vol\nA,2,9,30%\nB,,5,10%\nA,1,9,20%"
    )
    expected = {
        "A": jb.Market(spot=9, vol=jb.Curve([1, 2], [0.2, 0.3])),
        "B": jb.Market(spot=5, vol=0.1),
    }
    jax.tree.map(np.testing.assert_array_equal, read("markets.csv", path), expected)


def test_a_formula_with_no_value_and_a_file_past_the_limit(tmp_path, monkeypatch):
    (path := tmp_path / "m.xlsx").write_bytes(
        as_xlsx([["spot", "vol", "rate"], ["1", "0.2", "=1/20"]])
    )
    with pytest.raises(FileError, match="line 4, column rate: is a formula with no saved value"):
        read("markets.csv", path)
    monkeypatch.setattr(source, "MOST_BYTES", 100)
    with pytest.raises(FileError, match="larger than the limit"):
        read("markets.csv", path)


_JUNK = [
    b"",
    b"0",
    b"-1",
    b"1e999",
    b"1e-999",
    b"inf",
    b"nan",
    b'"',
    b",",
    b";",
    b"\n",
    b"\0",
    b"\xff",
]
_JUNK += [
    b"%",
    b"[]",
    b"{}",
    b"null",
    b"true",
    b"[[1]]",
    b"[1,2]",
    b"9" * 400,
    b"0001-01-01",
    b"31/02/27",
]


def fuzz(sample, path, seed, rounds):
    """Reads damaged copies, and counts those that are refused. Any other failure is raised."""
    rng, clean, refused = random.Random(seed), (EXAMPLES / sample).read_bytes(), 0
    tokens = re.split(rb"([,;:\n\[\]{}])", clean)
    for _ in range(rounds):
        parts = list(tokens)
        for _ in range(rng.choice([1, 1, 2, 6])):
            parts[rng.randrange(0, len(parts), rng.choice([1, 2, 2]))] = rng.choice(
                rng.choice([_JUNK, tokens[::2]])
            )
        data = b"".join(parts)
        if sample.endswith("csv") and rng.random() < 0.04:
            cells = re.sub(r"[^\n -~]", "", data.decode("latin-1")).split("\n")
            data = bytearray(as_xlsx([line.split(",") for line in cells]))
            data[rng.randrange(len(data))] ^= rng.choice([0, 0, 255])
        path.write_bytes(data[: rng.randrange(len(data))] if rng.random() < 0.05 else data)
        try:
            read(sample, path)
        except FileError:
            refused += 1
    return refused


@pytest.mark.parametrize("sample", [*SAMPLES, "book.json"])
def test_a_damaged_file_is_read_or_refused(tmp_path, sample, trades):
    assert 0 < fuzz(sample, tmp_path / sample, seed=1, rounds=trades(200)) < trades(200)
