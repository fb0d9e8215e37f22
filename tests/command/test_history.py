"""A book with its past prices, against the same book with its past written in. All invented."""

import csv
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest

import greeks
import jaxbarrier as jb
from jaxbarrier_cli import main

OPTIONS = {"valuation_date": "2027-02-01", "set": {"spot": 100, "vol": 0.2, "rate": 0.05}}
DAYS = [str(day) for n in range(28) if (day := date(2027, 1, 4) + timedelta(n)).weekday() < 5]
MOVES = {"2027-01-12": (101, 84, 90), "2027-01-20": (125, 99, 112)}
PRICES = "Date,Open,High,Low,Close,Adj Close,Volume\n" + "".join(
    "{},100,{},{},{},50,7\n".format(day, *MOVES.get(day, (101, 99, 100))) for day in DAYS[::-1]
)
HEADER = "id,start,contract,payoff,strike,expiry,lower,upper,knock,rebate_lower,rebate_upper,"
HEADER += "dates,fixings,floor,quantity"
TRADES = {
    "out,2027-01-04,barrier,call,100,2027-12-17,85,,out,2,,,,,10": None,
    "later,2027-01-12,barrier,call,100,2027-12-17,85,,out,2,,,,,10": ",,,",
    "in,2027-01-04,barrier,put,100,2027-12-17,,120,in,,,,,,1": "upper,,,",
    "plain,,european,call,100,2027-12-17,,,,,,,,,1": ",,,",
    "gone,,european,call,100,2027-01-20,,,,,,,,,3": None,
    "fixed,,scheduled_barrier,call,100,2027-12-17,85,,out,,,,2027-01-12;2027-06-18,,1": ",,,",
    "kodi,2027-01-13,kodi,,,,85,110,,,115,2027-01-20;2027-06-18,,100,1": None,
    "note,,coupon_note,,,,85,120,,,,2027-01-04;2027-01-08;2027-01-15;2027-06-18,,2,1": ",1,yes,",
    "back,2027-01-04,fixed_lookback,call,100,2027-12-17,,,,,,,,,1": ",,,125",
}
BOOK = "\n".join([HEADER, *TRADES])

pytestmark = pytest.mark.filterwarnings("ignore::jaxbarrier.InputWarning")


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(book=BOOK, prices=PRICES, **options):
        Path("book.csv").write_text(book)
        Path("prices.csv").write_text(prices)
        return greeks.read_book("book.csv", **OPTIONS | {"history": "prices.csv"} | options)

    return run


def test_the_history_gives_the_terms_that_a_user_would_write(read):
    book = read()
    live = {row.split(",")[0]: f"{row},{past}" for row, past in TRADES.items() if past}
    by_hand = read(
        "\n".join([f"{HEADER},touched,earned,lost,extreme", *live.values()]), history=None
    )
    assert jb.to_json([x for x in book if x.id in live]) == jb.to_json(list(by_hand))
    assert greeks.book([x for x in book if x.id not in live]).value.tolist() == [0, 0, 0]
    events = pd.DataFrame(book.events, index=book.ids)
    assert events[events.paid != 0].T.to_dict("list") == {
        "out": ["2027-01-12", "2027-01-12", 20],
        "gone": ["", "2027-01-20", 36],
        "kodi": ["2027-01-20", "2027-01-20", 115],
        "note": ["2027-01-20", "", 1],
    }


def test_the_command_says_what_happened_and_when(read, capsys):
    read("\n".join(BOOK.splitlines()[:6]))
    options = "--valuation-date 2027-02-01 --set spot=100 --set vol=20% --output out.csv"
    assert main(f"risk book.csv --history prices.csv {options}".split()) == 0
    notices = capsys.readouterr().err
    assert "out: touched on 2027-01-12, ended on 2027-01-12, has paid 20.00\n" in notices
    assert "in: touched on 2027-01-20\n" in notices
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [row["touched_on"] for row in rows] == ["2027-01-12", "", "2027-01-20", "", ""]
    assert main(["risk", "book.csv", "--history", "prices.csv", "--output", "prices.csv"]) == 1


def test_the_manuals_example(capsys, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    command, _, notices = Path("docs/history.md").read_text().split("```sh\n")[1].split("```")[:3]
    assert main([*command.split()[1:], "--greeks", "price"]) == 0
    assert capsys.readouterr().err == notices.removeprefix("text\n")


def test_the_layouts_of_downloads(read):
    book = "ticker,start,contract,payoff,strike,expiry\n" + "".join(
        f"{name},2027-01-04,fixed_lookback,call,100,2027-12-17\n" for name in ("ACME", "BOLT")
    )
    Path("whole.csv").write_text(PRICES)
    acme = pd.read_csv("whole.csv", index_col="Date", parse_dates=True)
    both = {"ACME": acme, "BOLT": acme * 1.1}
    stacked = pd.concat(both, names=["Symbol"])
    by_ticker = pd.concat(both, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1)
    by_ticker.to_csv("wide.csv")
    for name, frame in both.items():
        dollars = frame.rename(columns={"Close": "Close/Last"}).map("${:.2f}".format)
        dollars.to_csv(f"{name}.csv", date_format="%m/%d/%Y")
    for history in stacked, by_ticker, "wide.csv", both, ["BOLT.csv", "ACME.csv"]:
        found = [x.contract.extreme for x in read(book, history=history)]
        assert found == pytest.approx([125, 137.5])
    with pytest.warns(jb.InputWarning, match="only closes can touch"):
        found = [x.contract.extreme for x in read(book, history=by_ticker["Close"])]
    assert found == pytest.approx([112, 123.2])
    Path("bolt_us_d.csv").write_text(both["BOLT"].High.rename("SERIES").to_csv())
    mixed = read(book, history=["ACME.csv", "bolt_us_d.csv"])
    assert [x.contract.extreme for x in mixed] == pytest.approx([125, 137.5])
    with pytest.raises(ValueError, match="'BOLT' has no past prices"):
        read(book, history="ACME.csv")


@pytest.mark.parametrize(
    ("book", "prices", "message"),
    [
        (BOOK, PRICES.replace("2027-01-12", "2027-01-10"), "has a fixing on 2027-01-12, but"),
        (BOOK.replace("in,2027-01-04", "in,"), PRICES, "column start: is needed"),
        (BOOK.replace("in,2027-01-04", "in,2026-11-02"), PRICES, "begins on 2027-01-04"),
        (
            BOOK.replace("id,", "ticker,").partition("\nlater")[0],
            "Date,Name,Close\n2027-01-04,B,80",
            "has no past prices",
        ),
        (BOOK, PRICES + "2027-01-04,100,102,99,100,50,7", "appears again with other prices"),
        (BOOK, PRICES.replace("Close,Adj", "Old,Adj"), "give prices that are not adjusted"),
    ],
)
def test_a_history_that_cannot_tell_is_refused(read, book, prices, message):
    with pytest.raises(ValueError, match=message):
        read(book, prices)


def test_notices_of_what_a_history_may_hide(read):
    with pytest.warns(jb.InputWarning, match="has a gap after 2027-01-20"):
        read(prices="\n".join(x for x in PRICES.splitlines() if not "2027-01-21" <= x < "2028"))
    with pytest.warns(jb.InputWarning, match="is taken to have no past"):
        read(history=None)
