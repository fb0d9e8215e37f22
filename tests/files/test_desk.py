"""A desk's own headings and words, against the same trades in plain columns. All are invented."""

import io
import re
import shlex
import warnings
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import calibration
import greeks
import jaxbarrier as jb
from tests import published

TODAY = "2027-01-04"
DESK = (Path(__file__).parents[2] / "examples" / "blotter.csv").read_text().partition("\n")[2]
CLEAN = """\
id,underlying,currency,quantity,contract,payoff,strike,lower,upper,knock,rebate_lower,rebate_untouched,expiry,spot,vol,rate,dividend
A1,ACME,USD,10000,barrier,call,100,85,,out,2,,2027-07-04,100,0.2,0.05,0.02
A2,ACME,USD,-150000,barrier,put,95,,115,in,,1.5,2028-01-04,100,0.2,0.05,0.02
A3,ACME,USD,-2500,european,call,105,,,,,,2027-04-04,100,0.2,0.05,0.02
A4,ACME,USD,1500000,one_touch,,,,120,,,,2027-01-18,100,0.2,0.05,0.02
B1,BOLT,JPY,-400,barrier,call,5000,,6000,out,,,2028-07-04,5000,0.25,0.005,0.01
"""
MARKET = {"spot": 100, "vol": 0.2, "rate": 0.05}
CALL = jb.European(jb.Call(100), 1)


@pytest.fixture
def read(tmp_path):
    """Gives the book of a text or a frame. Its notices are left in `read.notices`."""

    def run(source, reader=greeks.read_book, **options):
        if isinstance(source, str):
            (tmp_path / "file.csv").write_text(source)
            source = tmp_path / "file.csv"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = reader(source, **{"valuation_date": TODAY} | options)
        assert all(x.category is jb.InputWarning and x.filename == __file__ for x in caught)
        run.notices = "\n".join(str(x.message) for x in caught)
        return found

    return run


@pytest.fixture
def trade(read):
    """The one position of a row, whose cells are given by heading."""

    def run(cells, **options):
        cells = {"expiry": 1} | cells if not {"Maturity", "Expiry (days)"} & set(cells) else cells
        text = "\n".join(",".join(f'"{x}"' for x in row) for row in (cells, cells.values()))
        lacking = {name: x for name, x in MARKET.items() if name not in text.lower()}
        (position,) = read(text, set=lacking, **options)
        return position

    return run


def written(book):
    return jb.to_json([position._replace(id=None) for position in book])


def test_a_desks_file_is_the_clean_one_from_a_path_or_a_frame(read):
    expected = written(read(CLEAN))
    assert not read.notices
    frames = pd.read_csv(io.StringIO(DESK)), pl.read_csv(DESK.encode())
    dated = pd.read_csv(io.StringIO(CLEAN), parse_dates=["expiry"], index_col="id")
    for source in DESK, *frames, dated, pl.read_csv(CLEAN.encode(), try_parse_dates=True):
        book = read(source)
        assert (written(book), book.ids) == (expected, ["A1", "A2", "A3", "A4", "B1"])
    read(DESK)
    assert read.notices.endswith("skipped, as they do not bear on value: Trader")
    assert written(read(dated.reset_index().to_csv())) == expected  # with its row numbers


def test_results_come_in_the_files_order_with_its_ids(read):
    book = read(DESK + DESK.splitlines()[1].replace("A1", "A5").replace("10k", "20k"))
    risk = greeks.book(book, [])
    assert risk.ids == book.ids == [position.id for position in book]
    np.testing.assert_allclose(risk.value, greeks.book(list(book), []).value, rtol=1e-13)
    assert risk.value[5] == 2 * risk.value[0]
    assert list(risk.totals_by_currency()) == ["USD", "JPY"]


def barrier(payoff=CALL.payoff, **terms):
    return jb.Barrier(payoff, 1, **terms)


@pytest.mark.parametrize(
    ("cells", "contract"),
    [
        ({"Type": "vanilla call"}, CALL),
        ({"OptionType": "Call", "Style": "European"}, CALL),
        ({"Type": "C", "Barrier": "N/A", "Rebate": 0, "Barrier Type": "None"}, CALL),
        ({"Type": "Digital Put"}, jb.European(jb.Digital(below=100), 1)),
        ({"Type": "DOC", "Barrier Level": 90}, barrier(lower=90)),
        ({"Type": "DownAndOut Call", "Barrier": 110}, barrier(lower=110)),
        ({"Type": "U&I", "P/C": "P", "Barrier": 90}, barrier(jb.Put(100), upper=90, knock="in")),
        (
            {"Type": "Call", "Barrier Type": "KnockOut", "Up/Down": "Up", "Barrier": 120},
            barrier(upper=120),
        ),
        ({"Type": "KI call", "Barrier": 80}, barrier(lower=80, knock="in")),
        ({"Type": "RKO call", "Trigger": 120, "Knocked": "Y"}, barrier(upper=120, touched="upper")),
        ({"Type": "C", "Barrier": "KO", "Lower Barrier": 80}, barrier(lower=80)),
        (
            {"Type": "DKO Call", "Barrier 1": 120, "Barrier 2": 80, "Rebate": 2},
            barrier(lower=80, upper=120, rebate=jb.Rebate(lower=2, upper=2)),
        ),
        (
            {"Type": "DO call", "Barrier": 90, "Fixing Dates": "6M;1Y"},
            jb.ScheduledBarrier(jb.Call(100), 1, fixings=jb.Fixings([181 / 365, 1], lower=[90])),
        ),
        (
            {"Product": "Barrier", "Type": "DNT", "Strike": "", "Lower": 80, "Upper": 120},
            jb.NoTouch(1, lower=80, upper=120),
        ),
        ({"Type": "UO C", "Strike": "50%", "Barrier": "57.5%", "Initial": 200}, barrier(upper=115)),
        ({"Type": "UO C", "Barrier (%)": 115, "Initial Level": 100}, barrier(upper=115)),
        ({"Type": "C", "Maturity": "12M"}, CALL),
        ({"Type": "Call", "Instrument": "Digital Option"}, jb.European(jb.Digital(above=100), 1)),
        ({"Type": "European Call", "Barrier Type": "DO", "H": 90}, barrier(lower=90)),
        ({"Type": "C", "KO Level": "", "KI Level": 90}, barrier(lower=90, knock="in")),
        (
            {"Type": "OT Up", "Style": "American", "Strike": "", "Trigger": 120},
            jb.OneTouch(1, upper=120),
        ),
        (
            {"Type": "C", "Maturity": "1Y", "DTE": 365, "Delivery Date": "2028-01-06", "Cut": "NY"},
            CALL,
        ),
        ({"Type": "C", "Maturity": "52 weeks 1d"}, CALL),
        ({"Type": "C", "Expiry (days)": 365}, CALL),
        ({"Type": "Ｃ", "Strike": "１００", "Maturity": "２０２８-01-04"}, CALL),  # noqa: RUF001
        ({"Type": "C", "Strike": "$100.00", "Maturity": "2028-01-04", "Tenor": "2Y"}, CALL),
    ],
)
def test_words_and_levels(trade, cells, contract):
    assert jb.to_json(trade({"Strike": 100} | cells).contract) == jb.to_json(contract)


@pytest.mark.parametrize(
    ("cells", "quantity", "currency"),
    [
        ({"Qty": "12000-"}, -12000, None),
        ({"Position": "(2.5bn)"}, -2.5e9, None),
        ({"Position": "Short", "Nominal": "12,34,567"}, -1234567, None),
        ({"Direction": "SELL", "Lots": 3, "Multiplier": 100}, -300, None),
        ({"Trade": "Sell", "Qty": 3}, -3, None),
        ({"Strategy": "Short Call", "Qty": -3, "MtM USD": 1, "Client Name": "x"}, -3, None),
        ({"Notional": 500, "Contract Size": 125}, 500, None),
        ({"Type": "binary call", "Qty": 3, "Payout": "1k", "Ccy": "$"}, 3000, "USD"),
        ({"Asset": "Equity", "Pair": "USD/UYU", "Quote Notional": 500}, 4, "UYU"),
        ({"Notional (mm)": 1.5, "Ccy": "usd"}, 1.5e6, "USD"),
        ({"Pair": "USD/JPY", "Notional": 500, "Notional Ccy": "USD"}, 500, "JPY"),
        ({"Cross": "USDJPY", "Notional": 500, "Notional Ccy": "JPY"}, 4, "JPY"),
        ({"Cross": "USDJPY", "Notional (JPY)": 500}, 4, "JPY"),
        ({"Cross": "USDJPY", "Notional JPY": 500, "Type": "digital call"}, 500, "JPY"),
        ({"Ticker": "ACME", "Notional USD": 500, "Initial": 100}, 5, None),
    ],
)
def test_sizes_and_currencies(trade, cells, quantity, currency):
    position = trade({"Type": "C", "Strike": 125} | cells)
    assert (position.quantity, position.currency) == (quantity, currency)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"C/P": "P"}, "'P' says put, but the row also says call"),
        (
            {"Product": "Down-and-Out", "Knock": "KI", "Barrier": 90},
            "says in, but the row also says out",
        ),
        ({"Product": "UO", "Lower": 90}, "up needs an upper level alone"),
        ({"Product": "DKO", "Barrier": 90}, "needs two levels"),
        ({"Product": "Vanilla", "Barrier": 90}, "does not apply to a european"),
        ({"Product": "KIKO", "Barrier": 90}, "'KIKO' is not one of"),
        ({"Style": "Bermudan"}, "exercised early"),
        ({"Barrier": 90}, "not said to be a knock-in"),
        ({"Product": "KO", "Barrier": 120, "Spot": 125}, "not said to be up or down"),
        ({"Product": "DO", "Barrier": 90, "Barrier Style": "European"}, "must be continuous"),
        ({"Product": "DO", "Barrier": 90, "Start": "2027-02-01"}, "after the valuation date"),
        ({"Product": "DO", "Barrier": "90%"}, "in a column initial"),
        ({"Product": "DO", "Barrier": 70, "Initial": 4500}, "pass --percent strike,barrier"),
        ({"Product": "DI", "Barrier": 90, "Rebate": 1, "Pay At": "hit"}, "is paid at expiry"),
        ({"Side": "Sell", "Qty": -5}, "may count twice"),
        ({"Side": "Buy", "Qty": -5}, "may count twice"),
        ({"Side": "", "Qty": 5}, "bought or sold"),
        ({"Client B/S": "S"}, "is unknown"),
        ({"Fund Shares": 5}, "is unknown"),
        ({"Rf": 0.01}, "is unknown"),
        ({"Strategy": "Short Call"}, "tells of sales, but is not read"),
        ({"Product": "DO", "Barrier": 90, "Rebate": 10000}, "is paid for each unit"),
        ({"Barrier %": 0.7, "Product": "DO", "Initial": 100}, "under 3% by its heading"),
        ({"Delivery Date": "2028-06-01"}, "a delay is not priced"),
        ({"KO Level": 120, "KI Level": 90}, "stands beside another barrier"),
        ({"Notional": ""}, "give the trade's size"),
        ({"Notional": "$5"}, "has a unit"),
        ({"Notional": 5, "Qty": 6}, "means quantity, as does 'Qty'"),
        ({"Strike": "1m"}, "has a unit"),
        ({"Strike": "1e308"}, "'1e308' is too large to be meant"),
        ({"Maturity": "1.5m"}, "not a tenor of whole months"),
        ({"Status": "Cancelled"}, "'Cancelled' is not live"),
        ({"Vol (%)": 0.2}, "under 1% by its heading"),
        ({"Pair": "EURUSD", "Notional": 5, "Notional Ccy": "GBP"}, "neither currency of the pair"),
        ({"Pair": "EURUSD", "Ccy": "GBP"}, "a quanto is not priced"),
        ({"Ticker": "ACME", "Notional USD": 5}, "a column initial"),
        ({"Ticker": "#N/A"}, "a spreadsheet's error"),
    ],
)
def test_what_would_be_a_guess_is_refused(trade, cells, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        trade({"Type": "C", "Strike": 100} | cells)


def options_in(message):
    """The keywords for the options on the last line of a refusal."""
    words, options = shlex.split(message.rpartition("together: ")[2]), {}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        options.setdefault(flag[2:].replace("-", "_"), []).append(value)
    return options


def test_a_refusal_gives_the_options_that_let_the_file_through(read):
    text = "Exercise Px,Type,Expiry,Vol,Rte,Colour\n" + "100,C,2028-01-04,20,0.05,teal\n" * 5
    with pytest.raises(ValueError, match="The file has no strike") as refusal:
        read(text, valuation_date=None)
    assert len(str(refusal.value).splitlines()) == 5
    blanks = {"NAME": "strike", "VALUE": "100", "YYYY-MM-DD": TODAY}
    options = options_in(re.sub("|".join(blanks), lambda m: blanks[m[0]], str(refusal.value)))
    book = read(text, **options | {"valuation_date": options["valuation_date"][0]})
    assert written(book[:1]) == written([greeks.Position(CALL, jb.Market(**MARKET), 1.0, "")])


@pytest.mark.parametrize(
    "cells",
    [
        {"Richtung": "Short"},
        {"Leverage": "high"},
        {"Faktor": 2},
        {"Live?": "N"},
        {"Vorgang": "Knocked, then sold"},
    ],
)
def test_a_column_that_may_bear_on_value_is_not_offered_for_skipping(trade, cells):
    with pytest.raises(ValueError, match="is unknown") as refusal:
        trade({"Type": "C", "Strike": 100} | cells)
    assert "--ignore-column" not in str(refusal.value)


def test_percent_is_not_offered_for_a_column_that_also_holds_fractions(read):
    with pytest.raises(ValueError, match="'20' would be 2000%") as refusal:
        read("type,strike,expiry,spot,vol\nC,1,1,1,20\nC,1,1,1,0.2")
    assert "--percent" not in str(refusal.value)
    read("type,strike,expiry,spot,vol,rate\nC,1,1,1,20,0.25", percent="vol")
    assert "pass --percent rate" in read.notices


def test_an_unknown_header_gets_one_short_message(read):
    with pytest.raises(ValueError, match="'Basispreis', 'Laufzeit', 'Kurs' are unknown") as refusal:
        read("Basispreis;Laufzeit;Kurs\n100;1,5;99")
    assert len(str(refusal.value).splitlines()) == 1
    assert "Is it" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"percent": "vlo"}, ValueError, "has no column for --percent vlo"),
        ({"column": {"strike": "Absent"}}, ValueError, "has no column for --column strike"),
        ({"set": {"spot": 3}}, ValueError, "has nothing to supply"),
        ({"set": {"colour": 3}}, ValueError, "has no use for --set colour"),
        ({"valuation_day": TODAY}, TypeError, "there is no option 'valuation_day'"),
    ],
)
def test_an_option_that_does_nothing_is_an_error(read, options, error, message):
    with pytest.raises(error, match=message):
        read(CLEAN, **options)


def test_rows_of_units_and_of_totals(read):
    header, row = "ticker,type,qty,strike,expiry,spot,vol,rate\n", "TOTAL,C,2,100,12,100,20,5\n"
    units = ",,000s,USD,months,USD,%,% p.a.\n"
    for last in (
        "Grand Total,,4,,,,,",
        ",,4,200,,,,",
        "Total,4",
        ",Sum,4,200,24,200,40,10",
        "Source: invented",
    ):
        book = read(header + units + row + "Subtotal,,2,,,,,\n" + row + last)
        assert written(book) == written(
            [greeks.Position(CALL, jb.Market(**MARKET), 2e3, "TOTAL")] * 2
        )
        assert "line 2: read as a row of units" in read.notices
        assert "line 4 and 1 more: skipped, as a row of totals" in read.notices
    with pytest.raises(ValueError, match="line 4, column expiry: is empty"):
        read(header + units + row + row.replace("12", ""))


def test_no_trade_is_lost_above_a_header_or_as_a_total(read):
    with pytest.raises(ValueError, match="line 2: looks like a row of data above the header"):
        read("type,strike,expiry\ncall,100,1Y\ntype,strike,expiry,qty\ncall,110,1Y,5", set=MARKET)
    book = read("counterparty,strike,expiry\nA,1,1\nTotal SA,2,1", set=MARKET | {"payoff": "call"})
    assert len(book) == 2


def test_a_heading_of_ones_own_keeps_its_unit(read):
    text = "Cross,Type,Strike,Life (M),USD Betrag\nEURUSD,C,2,6,10"
    (position,) = read(text, set=MARKET, column="expiry=Life (M),quantity=USD Betrag")
    assert (position.contract.expiry, position.quantity) == (0.5, 5)
    with pytest.raises(ValueError, match="column Position: tells of sales"):
        read("Type,K,T,Notional,Position\nC,1,1,500,-1", set=MARKET, column="quantity=Notional")


def test_quotes_take_the_mid_and_leave_out_what_has_expired(read):
    text = "Type,Strike,Expiry,Bid,Ask,Last,IV\nC,100,1Y,8,9,0,0.2\nC,100,2026-12-18,1,2,1,0.2"
    (quote,), _ = read(text, reader=calibration.read_quotes, set={"spot": 100})
    assert (quote.price, quote.spread) == (8.5, 1)
    assert "line 3: left out" in read.notices


def expiries(read, texts, **options):
    text = "type,strike,expiry\n" + "".join(f"C,100,{x}\n" for x in texts)
    return [float(position.contract.expiry) for position in read(text, set=MARKET, **options)]


def test_tenors_serials_and_times_of_day(read):
    found = expiries(read, ["1M", "1Y1M", "O/N"], valuation_date=date(2027, 1, 31))
    assert found == [28 / 365, 394 / 365, 1 / 365]
    assert expiries(read, ["2027-03-19", 46465]) == [74 / 365] * 2
    assert "such as 46465 are read as dates" in read.notices
    timed = ["2027-01-04 16:00", "2027-01-05T04:00", "2027-01-05", "2027-01-04 9:00 am"]
    assert expiries(read, timed) == [0, 1 / 365, 1 / 365, 0]
    assert "times of day" in read.notices
    found = expiries(read, timed, valuation_date=datetime(2027, 1, 4, 10))
    assert found == pytest.approx([0.25 / 365, 0.75 / 365, 1 / 365, 0], rel=1e-14)
    assert "1 expired" in read.notices
    assert expiries(read, ["2027-01-04T16:00Z"], valuation_date="2027-01-04 05:00-05:00") == [
        0.25 / 365
    ]
    with pytest.raises(ValueError, match="is a tenor: pass --valuation-date"):
        expiries(read, ["6M"], valuation_date=None)
    (position,) = read(
        "As Of,Type,Strike,Tenor\n2027-01-04,C,100,1Y", set=MARKET, valuation_date=None
    )
    assert position.contract.expiry == 1


@pytest.mark.parametrize(("today", "past"), [("02-01", "01-31"), ("01-31", "01-30")])
def test_the_calendar_decides_what_has_passed_under_30_360(read, today, past):
    text = "contract,payoff,strike,expiry,lower,fixings,spot,vol\n"
    text += f"european,call,100,2027-{past},,,110,0.2\n"
    text += f"scheduled_barrier,call,100,2027-03-31,120,2027-{past};2027-03-30;2027-03-31,110,0.2"
    gone, fixed = read(text, valuation_date=f"2027-{today}", day_count="30/360")
    assert greeks.book([gone]).price == 0
    assert "1 expired and worth 0" in read.notices
    assert fixed.contract.fixings.times[0] < -1e-10


def test_thousands_of_fixings_in_one_cell(trade):
    times = np.arange(1, 7561) / 7560
    cells = {
        "Type": "DO C",
        "Strike": 100,
        "Barrier": 90,
        "Fixings": ";".join(map(repr, times.tolist())),
    }
    np.testing.assert_array_equal(trade(cells).contract.fixings.times, times)


def test_json_ids_are_as_written(read):
    ids = ["2027010400000001", "2027010400000002", "12345678901234567890123", "1.10"]
    entry = jb.to_json({"contract": CALL, "market": jb.Market(**MARKET)}).partition('"data": {')[2]
    entries = ",".join(f'{{"id": {name}, {entry.rstrip()[:-1]}' for name in ids)
    assert read(f'{{"format": "jaxbarrier", "version": 1, "data": [{entries}]}}').ids == ids


def test_markets_and_quotes_share_the_vocabulary(read):
    markets = pd.DataFrame(
        {"Pair": ["EUR/USD"], "Last": [1.1], "Vol %": [8], "Foreign Rate": [0.01]}
    )
    (position,) = read("Cross,C/P,K,T\nEURUSD,C,1,1", market=markets, set={"domestic rate": "2%"})
    assert jb.to_json(position.market) == jb.to_json(
        jb.Market(spot=1.1, vol=0.08, rate=0.02, dividend=0.01)
    )
    text = "Ref,Symbol,Right,Strike,Tenor,IV,Volume\n"
    text += "a,A,C,90,1Y,21,5\nb,A,P,95,1Y,22,6\nc,A,C,99,1Y,23,7\nd,B,C,9,1Y,30,8"
    options = {"reader": calibration.read_quotes, "percent": "IV", "set": {"spot": 100}}
    quotes, market = read(text, underlying="A", **options)
    assert (quotes.ids, [x.vol for x in quotes], market.spot) == (
        ["a", "b", "c"],
        [0.21, 0.22, 0.23],
        100,
    )
    with pytest.raises(ValueError, match="'A', 'B': pass one as underlying"):
        read(text, **options)


def test_to_keep_going_is_to_leave_out_bad_rows_with_a_warning(read):
    book = read(DESK.replace("UI", "??"), keep_going=True)
    assert book.ids == ["A1", "A3", "A4", "B1"]
    assert [position.quantity for position in book] == [1e4, -2500, 1.5e6, -400]
    assert "line 3, column Product" in read.notices


def test_published_currency_books(read):
    book = read(published.path("files/fx_book.xlsx"))
    assert [book[0].quantity, book[4].quantity] == [1e6 / 1.12, 9e5 / 136]
    assert jb.to_json(book[4].market) == jb.to_json(
        jb.Market(spot=135, vol=0.1, rate=0.01, dividend=0.005)
    )
    assert "divided by the strike" in read.notices
    blotter = published.path("files/fx_blotter.csv")
    book = read(blotter, valuation_date="2026-01-12", set={"spot": 1.17, "vol": 0.06})
    assert (len(book), book[0].quantity, book[4].currency) == (16, -7e6, "JPY")
    assert book[0].contract.expiry == 88 / 365
