"""The three commands, from arguments to files and exit status."""

import csv
import io
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import jaxbarrier as jb
from jaxbarrier.files.books import read_book_file
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.runtime.program import Program
from jaxbarrier_cli import _output, main
from jaxbarrier_cli._messages import saying_when_it_compiles
from tests import desk, oracle

EXAMPLES = Path(__file__).parents[2] / "examples"
EXAMPLE = EXAMPLES / "book.csv"
MANUAL = (EXAMPLES.parent / "docs" / "command.md").read_text()
HEADER = "id,contract,payoff,strike,expiry,lower,upper,rebate_lower,quantity,spot,vol,rate\n"
GOOD = "a,barrier,call,100,1,85,,,1500,100,0.2,0.07\n"


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(list(map(str, arguments))), *capsys.readouterr())


@pytest.fixture
def risk(command):
    def run(text, *options):
        Path("book.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        return command("risk", "book.csv", *options)

    return run


def rows_of(name):
    return list(csv.DictReader(Path(name).read_text().splitlines(keepends=True)))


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
    assert all(line in MANUAL for line in table.splitlines())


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
        (
            "b,barrier,call,100,1,,120,3,1,100,0.2,0",
            "column rebate_lower: rebate_lower could never be paid",
        ),
        (
            "b,european,call,100,1,85,,,1,100,0.2,0",
            "column lower: lower does not apply to a european",
        ),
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
        (HEADER, "has a header but no rows"),
        (HEADER.replace("rate", "rte") + GOOD, "line 1, column rte: is unknown. Is it rate?"),
        (HEADER.replace("rate", "vol") + GOOD, "column vol: appears twice"),
        ("contract,expiry,spot\nno_touch,1,1", "column vol: is missing from the header"),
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
        ("contract;expiry;upper;spot;vol\nno_touch;1;1.200;1000;20%", "could be 1.2 or 1200"),
        (f"underlying,{HEADER}acme,{GOOD}ACME,{GOOD}ACME,{GOOD}", "'acme' looks like 'ACME'"),
        (f"underlying,{HEADER}\xe9,{GOOD}e\u0301,{GOOD}", "line 3, column underlying"),
        (b"PK\x03\x04", "is not a readable xlsx workbook"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(risk, text, message):
    status, _, errors = risk(text)
    assert status == 1
    assert message in errors


def test_own_columns_and_code_pages_can_be_named(risk):
    text = (f"Desk,{HEADER}fx,é\x1b{GOOD}").encode("cp1252")
    status, table, _ = risk(text, "--ignore-column", "desk", "--encoding", "cp1252")
    assert status == 0
    assert r"é\x1ba" in table


def test_the_output_never_replaces_the_input(risk, tmp_path):
    status, _, errors = risk(HEADER + GOOD, "--output", tmp_path / "book.csv")
    assert status == 1
    assert "is an input file" in errors
    assert (tmp_path / "book.csv").read_text() == HEADER + GOOD


def test_a_failed_write_leaves_the_old_file(risk, monkeypatch):
    def fail(file, columns):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr(_output, "_write_csv", fail)
    status, _, errors = risk(HEADER + GOOD, "--output", "out.csv")
    assert (status, Path("out.csv").read_text()) == (1, "old")
    assert "No space left" in errors
    assert sorted(os.listdir()) == ["book.csv", "out.csv"]


def test_keep_going_marks_the_totals_and_keeps_every_row(risk):
    rows = [GOOD.replace("0.2", "x"), GOOD, "c,barrier\n", GOOD.replace("1500", "1e308")]
    status, table, errors = risk(HEADER + "".join(rows), "--keep-going", "--output", "out.csv")
    assert status == 1
    assert [line.split(":")[0].split(", ")[1] for line in errors.splitlines()] == [
        "line 2",
        "line 4",
        "line 5",
    ]
    written = rows_of("out.csv")
    assert (
        [bool(row["error"]) for row in written]
        == [not row["value"] for row in written]
        == [1, 0, 1, 1]
    )
    assert table.splitlines()[-1].split()[:3] == [
        "total",
        "(partial)",
        f"{float(written[1]['value']):,.2f}",
    ]


def test_ids_stay_text(risk):
    text = HEADER + "".join(name + GOOD[1:] for name in ("=1+1", "[bold]x[/]", "-5"))
    assert "[bold]x[/]" in risk(text, "--output", "out.csv")[1]
    assert [row["id"] for row in rows_of("out.csv")] == ["'=1+1", "[bold]x[/]", "-5"]
    risk(text, "--output", "out.xlsx")
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert (sheet["A2"].value, sheet["A2"].data_type) == ("=1+1", "s")
    assert sheet["B2"].value == pytest.approx(float(rows_of("out.csv")[0]["price"]), rel=1e-15)


def test_ids_with_commas_quotes_and_line_ends_come_back_whole(risk):
    risk(
        HEADER + "".join(name + GOOD[1:] for name in ('"a,b"', '"6"" c"', '"d\ne"')),
        "--output",
        "out.csv",
    )
    assert [row["id"] for row in rows_of("out.csv")] == ["a,b", '6" c', "d\ne"]


def test_a_json_book(command):
    status, table, _ = command("risk", EXAMPLES / "book.json", "--greeks", "price")
    assert status == 0
    for trade in jb.from_json((EXAMPLES / "book.json").read_text()):
        assert f"{jb.price(trade['contract'], trade['market']):.6f}" in table


def test_a_csv_holds_every_float_exactly(tmp_path):
    bits = np.random.default_rng(0).integers(0, 2**64, 3000, dtype=np.uint64).view(float)
    finite = [*bits[np.isfinite(bits)].tolist(), 0.0, 5e-324]
    columns = {"finite": finite, "other": [math.inf, *finite[1:]]}
    _output.write_table(tmp_path / "out.csv", columns)
    rows = rows_of(tmp_path / "out.csv")
    assert {name: [float(row[name]) for row in rows] for name in columns} == columns


def test_sweep(command):
    axes = "--spot", "-20%:20%:5", "--vol=-5%:5%:3"
    status, table, notices = command(
        "sweep", EXAMPLE, *axes, "--output", "grid.csv", "--plot", "grid.png"
    )
    assert (status, notices) == (0, "")
    assert all(line in MANUAL for line in table.splitlines())
    assert Path("grid.png").read_bytes().startswith(b"\x89PNG")
    grid = {(row["spot_shock"], row["vol_shock"]): row for row in rows_of("grid.csv")}
    assert abs(float(grid["0.0", "0.0"]["pnl"])) < 1e-10
    Path("moved.csv").write_text(EXAMPLE.read_text().replace("100,0.2,0.05", "80,0.25,0.05"))
    command("risk", "moved.csv", "--greeks", "price", "--output", "out.csv")
    total = sum(float(row["value"]) for row in rows_of("out.csv"))
    assert float(grid["-0.2", "0.05"]["value"]) == pytest.approx(total, rel=1e-13)
    status, _, errors = command("sweep", EXAMPLE, "--vol=-25%:0:2")
    assert status == 1
    assert "line 2: in a scenario, European: vol is -0.05," in errors


def test_a_sweep_counts_the_cash_paid_in_each_currency(command):
    rows = "USD,one_touch,1,100,5,100,0.2\nJPY,one_touch,1,110,7,100,0.2"
    Path("book.csv").write_text(f"ccy,contract,expiry,upper,quantity,spot,vol\n{rows}")
    options = "--time=0,7d,1.5", "--spot=10%", "--output", "grid.csv", "--plot", "grid.png"
    status, table, _ = command("sweep", "book.csv", *options)
    assert status == 0
    assert [line.split()[0] for line in table.splitlines()[4:7]] == ["0", "7d", "1.5"]
    assert "profit and loss in JPY" in table
    assert Path("grid_USD.png").exists()
    chance = oracle.value(payoff="nothing", rebate_upper=1, upper=110, expiry=1, spot=100, vol=0.2)
    dollars, yen = (
        (x["currency"], float(x["paid"]), float(x["pnl"])) for x in rows_of("grid.csv")[-2:]
    )
    assert (dollars, yen) == (("USD", 5, 0), ("JPY", 7, pytest.approx(7 - 7 * chance)))


def test_a_running_floor_with_no_history_gets_a_notice(risk):
    rows = [("-0.6;-0.3;0.1", 1), ("-0.1;0.3;0.6", ""), ("-0.6;-0.3;0.1", "")]
    book = "contract,dates,earned,lower,floor,spot,vol\n"
    book += "".join(f"coupon_note,{dates},{earned},80,2,100,0.2\n" for dates, earned in rows)
    status, _, notices = risk(book, "--greeks", "price")
    assert status == 0
    assert "in 1 of the notes, the first on line 4" in notices


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ([], "sweep needs an axis"),
        (["--spot=-20:20:5"], "'-20' is not clear: write percentages"),
        (["--spot=-1%:1%:3000", "--vol=0:1%:3000"], "the grid has 9,000,000 points, but the limit"),
    ],
)
def test_a_bad_grid_is_refused_before_the_book_is_read(command, capsys, axes, message):
    with pytest.raises(SystemExit, match="2"):
        command("sweep", "absent.csv", *axes)
    assert message in capsys.readouterr().err


def test_a_calibrated_market_reprices_its_quotes(command, risk):
    status, table, _ = command(
        "calibrate", EXAMPLES / "quotes.csv", "--output", "m.json", "--plot", "fit.svg"
    )
    assert status == 0
    assert all(line in MANUAL for line in table.splitlines())
    assert "instantaneous volatility" in Path("fit.svg").read_text()
    book = "contract,payoff,strike,expiry\neuropean,call,100,0.5\neuropean,put,100,2"
    assert risk(book, "--market", "m.json", "--greeks", "price", "--output", "out.csv")[0] == 0
    call = oracle.value(spot=100, strike=100, expiry=0.5, vol=0.22, rate=0.05, dividend=0.02)
    np.testing.assert_allclose(
        [float(row["price"]) for row in rows_of("out.csv")], [call, 8], rtol=1e-8
    )


@pytest.mark.parametrize("arguments", [["--version"], ["sweep", "--help"]])
def test_help_and_version_import_no_jax(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "jaxbarrier_cli", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "jaxbarrier_cli._options" in imported
    assert not {"jax", "numpy"} & imported


def test_a_varied_book_takes_one_program_a_family_and_no_more_once_it_changes(
    command, new_programs
):
    def prices(name, trades):
        desk.write(Path(name), trades)
        assert command("risk", name, "--greeks", "price", "--output", "out.csv")[0] == 0
        return [float(row["price"]) for row in rows_of("out.csv")]

    trades = desk.varied(1000, 30, seed=1)
    found = prices("first.csv", trades)
    assert len(new_programs) <= 4
    new_programs.clear()
    prices("other.csv", desk.varied(300, 12, seed=2))
    assert not new_programs
    book = read_book_file(Path("first.csv"), ReadOptions())
    one_by_one = [np.ravel(jb.price(held.contract, held.market)) for held in book.positions]
    np.testing.assert_allclose(
        np.take(found, book.rows), np.hstack(one_by_one), rtol=1e-11, atol=1e-13
    )


def test_it_says_once_that_it_compiles_and_only_on_a_terminal(monkeypatch):
    for terminal in True, False:
        monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
        stream.isatty = lambda terminal=terminal: terminal
        with saying_when_it_compiles():
            for sign in 1, -1:
                assert Program(lambda x, sign=sign: sign * x, f"{stream} {sign}")(2.0) == 2 * sign
        assert stream.getvalue().count("Compiling") == terminal
