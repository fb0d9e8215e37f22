import csv
import math
from pathlib import Path

import jax
import pytest

from jaxbarrier_cli import _risk, main
from jaxbarrier_cli._book import read_book
from tests import oracle

EXAMPLE = Path(__file__).parents[1] / "examples" / "book.csv"
HEADER = "id,contract,payoff,strike,expiry,lower,upper,rebate_lower,quantity,spot,vol,rate\n"
GOOD = "a,barrier,call,100,1,85,,,1500,100,0.2,0.07\n"


@pytest.fixture
def risk(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(_risk, "_keep_compiled_code", lambda: None)

    def run(text, *options):
        book = tmp_path / "book.csv"
        book.write_bytes(text.encode() if isinstance(text, str) else text)
        return main(["risk", str(book), *map(str, options)]), *capsys.readouterr()

    return run


def test_the_example_book_against_the_oracle(risk, tmp_path):
    status, table, _ = risk(EXAMPLE.read_text(), "--output", tmp_path / "out.csv")
    assert status == 0
    rows = {
        row.pop("id"): row
        for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    }
    assert list(rows) == [line.split(",")[0] for line in EXAMPLE.read_text().splitlines()[1:]]
    market = {"spot": 100, "vol": 0.2, "rate": 0.05, "dividend": 0.02}
    rebates = {"rebate_lower": 2, "rebate_upper": 5}
    for name, quantity, terms in [
        ("corridor", -2000, {"strike": 100, "expiry": 0.5, "lower": 90, "upper": 120, **rebates}),
        ("digital", 10000, {"payoff": "below", "strike": 95, "expiry": 0.75, "upper": 115}),
        (
            "up-in",
            1500,
            {"payoff": "put", "knock": "in", "strike": 100, "expiry": 0.5, "upper": 110},
        ),
        ("range", 20000, {"payoff": "cash", "expiry": 1, "lower": 80, "upper": 120}),
        ("touch", 15000, {"payoff": "nothing", "expiry": 2, "lower": 75, "rebate_lower": 1}),
    ]:
        for column, cell in rows[name].items():
            expected = oracle.value("price" if column == "value" else column, **market, **terms)
            size = 1 if column == "price" else quantity
            assert float(cell) == pytest.approx(size * expected, rel=1e-11), (name, column)
    total = math.fsum(float(row["value"]) for row in rows.values())
    assert table.splitlines()[-1].split()[:2] == ["total", f"{total:,.2f}"]
    assert table.splitlines()[0].split() == ["id", *rows["touch"]]
    manual = (EXAMPLE.parents[1] / "docs" / "command.md").read_text()
    assert all(line in manual for line in table.splitlines())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            "b,barier,call,100,1,85,,,1,100,0.2,0",
            "column contract: 'barier' is not one of european,",
        ),
        ("b,barrier,call,1oo,1,85,,,1,100,0.2,0", "column strike: '1oo' is not a number"),
        ("b,barrier,call,nan,1,85,,,1,100,0.2,0", "column strike: 'nan' is not a number"),
        ("b,barrier,call,,1,85,,,1,100,0.2,0", "column strike: is empty, but a barrier needs it"),
        ("b,barrier,digital_put,-1,1,85,,,1,100,0.2,0", "column strike: strike is -1.0"),
        ("b,barrier,call,100,1,,,,1,100,0.2,0", "column lower: lower and upper are both missing"),
        (
            "b,barrier,call,100,1,90,80,,1,100,0.2,0",
            "column lower: lower is 90.0, but must be less",
        ),
        ("b,barrier,call,100,1,,120,3,1,100,0.2,0", "column rebate_lower: could never be paid"),
        ("b,european,call,100,1,85,,,1,100,0.2,0", "column lower: does not apply to a european"),
        ("b,barrier,call,100,1,85%,,,1,100,0.2,0", "column lower: '85%' is a percentage"),
        ("b,barrier,call,100,46000,85,,,1,100,0.2,0", "column expiry: '46000' looks like a date"),
        (
            "b,barrier,call,100,1,85,,,1,100,20,0",
            "column vol: '20' would be 2000%: write 20% or 0.2",
        ),
        ("b,barrier,call,100,1,85,,,1,100,-0.2,0", "column vol: vol is -0.2"),
        ("b,barrier,call,100,1,85,,,1,,0.2,0", "column spot: is empty"),
        ("b,barrier,call,100,1,85,,,inf,100,0.2,0", "column quantity: 'inf' is not a finite"),
        ("b,barrier,call,100,1,85,,,1,000,100,0.2,0", "has 13 cells, but the header has 12"),
        ("b,barrier,call,100,1,85,,,1,100,0.2", "has 11 cells, but the header has 12"),
    ],
)
def test_every_bad_row_is_reported_by_line_column_and_cause(risk, tmp_path, row, message):
    status, table, errors = risk(
        f"{HEADER}{row}\n{GOOD}\n{row}\n", "--output", tmp_path / "out.csv"
    )
    assert (status, table) == (1, "")
    for error, line in zip(errors.splitlines(), (2, 5), strict=True):
        assert f"book.csv, line {line}" in error
        assert message in error
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no header row"),
        (HEADER, "has a header but no trades"),
        (HEADER.replace("rate", "rte") + GOOD, "line 1, column rte: is unknown. Is it rate?"),
        (HEADER.replace("rate", "vol") + GOOD, "column vol: appears twice"),
        ("contract,expiry,spot\n", "column vol: is missing from the header"),
        (GOOD + HEADER + GOOD, "line 1: looks like a row of data above the header"),
        (HEADER + '"' + GOOD + GOOD, "line 2: has a quote that takes in the rows below"),
        (
            HEADER.replace("rate", "rate,dividend")
            + GOOD.replace("1500", "1,500").replace("\n", ",\n"),
            "has 14 cells",
        ),
        (
            'contract,expiry,upper,spot,vol,id\nno_touch,1,2,1,20%,"a\nno_touch,1,2,1,20%,b',
            "has a quote",
        ),
        (
            "contract,expiry,upper,spot,vol,quantity\nno_touch,1,1.200,1,20%,1.000.000",
            "could be 1.2 or 1200",
        ),
        ((HEADER + "é" + GOOD).encode("cp1252"), "line 2: byte 0xe9 is not utf-8 text"),
        ("contract;expiry;upper;spot;vol\nno_touch;1;1.200;1000;20%", "could be 1.2 or 1200"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(risk, text, message):
    status, _, errors = risk(text)
    assert status == 1
    assert message in errors


@pytest.mark.parametrize(
    "data",
    [
        (HEADER + GOOD).encode("utf-8-sig"),
        (HEADER + GOOD).replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        (HEADER + GOOD).replace(",", ";").replace(".", ",").replace("1500", "1.500").encode(),
        (HEADER + GOOD.replace("1500", '"1,500"').replace("0.07", "7%")).encode(),
        (
            "Invented book\n\n"
            + HEADER.upper().replace("_", " ")
            + ",,,\n"
            + GOOD.replace(",", " , ")
        ).encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "book.csv").write_bytes(data)
    ((name, _, position),) = read_book(tmp_path / "book.csv")
    assert name == "a"
    assert jax.tree.leaves(position) == [100, 1, 85, 100, 0.2, 0.07, 0, 0, 1500]


def test_own_columns_and_code_pages_can_be_named(risk):
    text = (f"Desk,{HEADER}fx,é\x1b{GOOD}").encode("cp1252")
    status, table, _ = risk(text, "--ignore-column", "desk", "--encoding", "cp1252")
    assert status == 0
    assert r"é\x1ba" in table


def test_the_output_never_replaces_the_input(risk, tmp_path):
    status, _, errors = risk(HEADER + GOOD, "--output", tmp_path / "book.csv")
    assert status == 1
    assert "is the input file" in errors
    assert (tmp_path / "book.csv").read_text() == HEADER + GOOD
