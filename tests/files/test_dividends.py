"""Cash dividends as people have them in files. All are invented."""

import re
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import calibration
import greeks
import jaxbarrier as jb
from jaxbarrier.files.json_format import dated_json
from tests import chains

HEADER = "underlying,contract,payoff,strike,expiry,spot,vol,rate"
BOOK = f"{HEADER}\nACME,european,call,100,0.4,100,0.2,0.03\n"
TWO = f"{BOOK}BOLT,european,call,50,0.4,50,0.2,0.03\n"
PLAIN = "ex_date,cash_dividend\n2027-02-09,0.75\n2027-05-11,0.8\n"
EXPECTED = [(36 / 365, 0.75), (127 / 365, 0.8)]
LAYOUTS = {
    "plain": PLAIN,
    "years": f"times,amounts\n{36 / 365},0.75\n{127 / 365},0.8\n",
    "yahoo": "Date,Dividends\n2026-11-10,0.75\n2027-01-04,3\n2027-02-09,0.75\n2027-05-11,0.8\n",
    "yfinance": "Date,Close,Dividends,Stock Splits\n2027-02-08 00:00:00-05:00,99,0.0,0.0\n"
    "2027-02-09 00:00:00-05:00,98,0.75,0.0\n2027-05-11 00:00:00-04:00,97,0.8,0.0\n",
    "a web page": 'Date,Dividend\n"May 11, 2027",0.8 Dividend\n"Feb 9, 2027",0.75 Dividend\n',
    "nasdaq": "Ex/EFF Date,Type,Cash Amount,Declaration Date,Record Date,Payment Date\n"
    "05/11/2027,Cash,$0.80,N/A,05/11/2027,05/14/2027\n02/09/2027,Cash,$0.75,N/A,N/A,02/12/2027\n"
    "06/09/2020,Stock,--,N/A,N/A,N/A\n",
    "a calendar": "Symbol,Name,Ex-Dividend Date,Payment Date,Dividend,Indicated Annual Dividend\n"
    "ACME,Acme Inc,2027-02-09,2027-03-01,USD 0.75,3\nACME,Acme Inc,2027-05-11,TBA,USD 0.80,3.2\n",
    "continental": "Date;Ex-Date;Amount (EUR)\n"
    "01.01.2027;09.02.2027;0,75\n01.04.2027;11.05.2027;0,8\n",
}


def paid(market):
    dividends = market.cash_dividends
    if dividends is None:
        return []
    return list(
        zip(
            *(x.tolist() for x in np.broadcast_arrays(dividends.times, dividends.amounts)),
            strict=True,
        )
    )


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_dividends(load, name):
    market = load(BOOK, dividends=LAYOUTS[name])[0].market
    assert paid(market) == EXPECTED
    assert market.dividend == 0
    assert ("already in the spot" in load.notices) == (name in ("yahoo", "nasdaq"))
    assert bool(load.notices) == (name in ("yahoo", "nasdaq"))


def test_frames_and_terms_serve_as_tables(load):
    days = pd.DatetimeIndex(["2027-02-09", "2027-05-11"], tz="America/New_York")
    columns = {"ex_date": ["2027-02-09", "2027-05-11"], "amount": [0.75, 0.8]}
    terms = jb.Dividends(*np.transpose(EXPECTED))
    for source in pd.Series([0.75, 0.8], days), pl.DataFrame(columns), terms:
        assert paid(load(BOOK, dividends=source)[0].market) == EXPECTED
        assert [paid(x.market) for x in load(TWO, dividends={"BOLT": source})] == [[], EXPECTED]


def test_each_underlying_gets_its_own(load, tmp_path):
    table = "Ticker,Ex Date,Amount\nBOLT,0.25,0.5\nACME US Equity,0.3,1\nBOLT,0.25,2\n"
    found = [paid(x.market) for x in load(TWO, dividends=table)]
    assert found == [[(0.3, 1)], [(0.25, 0.5), (0.25, 2)]]
    (tmp_path / "bolt_dividends.csv").write_text(PLAIN)
    book = load(TWO, dividends=[tmp_path / "bolt_dividends.csv"])
    assert [paid(x.market) for x in book] == [[], EXPECTED]
    load(TWO, dividends=table.replace("BOLT", "BLOT"))
    assert "'BLOT', which are unused, but none of 'BOLT'" in load.notices


@pytest.mark.parametrize(
    ("book", "table", "message"),
    [
        (BOOK, "Payment Date,Amount\n2027-02-09,1\n", "drops on the ex-date"),
        (BOOK, "Ex-Date,Dividend Yield\n2027-02-09,0.01\n", "cash for one share, and no yield"),
        (BOOK, "Ex-Date,Dividend\n2027-02-09,1%\n", "is a percentage"),
        (BOOK, "Ex-Date,Annual Dividend\n2027-02-09,3\n", "is a year's total"),
        (BOOK, "Ex-Date,Amount\n2027-02-09,\n2027-05-09,1\n", "give the expected amount"),
        (BOOK, "Ex-Date,Amount\n,1\n2027-05-09,1\n", "give it a date"),
        (BOOK, "Ex-Date,Amount\n2027-02-09,-1\n", "must not be negative"),
        (BOOK, "Ex-Date,Amount\n02/09/2027,1\n", "--date-order"),
        (BOOK, "Ex-Date,Amount\n2027-02-09,150\n", "not cents for dollars"),
        (BOOK, "Ex-Date,Amount,Type\n2027-02-09,2,Stock Split\n", "only cash is priced"),
        (BOOK, f"{PLAIN}2027-05-11,0.8\n", "appears again"),
        (BOOK, "Symbol,Ex-Date,Amount\nBOLT,0.1,1\n", "but none of 'ACME'"),
        (BOOK, "Ex-Date,Amount,Ccy\n0.1,1,USD\n0.2,1,EUR\n", "in EUR and USD"),
        (BOOK, "Ex-Date,Amount\n0.1,USD 1\n0.2,1 EUR\n", "in EUR and USD"),
        (BOOK, "Symbol,Ex-Date,Amount\nACME,0.1,1\nACME.,0.2,1\n", "spell them alike"),
        (TWO, PLAIN, "names none of the book's underlyings"),
        (
            f"{HEADER},ccy\nA,european,put,9,1,9,0.2,0,GBP\n",
            "t,cash,ccy\n0.1,1,USD\n",
            "not in GBP",
        ),
        (
            "contract,expiry,spot,vol,spot_2,vol_2,correlation\nexchange,1,9,0.2,9,0.2,0\n",
            "underlying,t,cash\n,0.1,1\n",
            "an exchange takes none",
        ),
    ],
)
def test_a_doubtful_table_is_refused(load, book, table, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        load(book, dividends=table)


def test_what_may_be_missing_or_counted_twice_is_told(load):
    assert paid(load(BOOK, dividends="Date,Dividends\n2026-11-10,0.75\n")[0].market) == []
    assert "no dividend is to come" in load.notices
    load(BOOK.replace("0.4", "2"), dividends=PLAIN)
    assert "none is assumed after them" in load.notices
    market = load(BOOK, dividends=PLAIN, set={"dividend": 0.01})[0].market
    assert (paid(market), market.dividend) == (EXPECTED, 0.01)
    assert "on top of the dividend yield" in load.notices


def test_a_book_or_a_market_file_may_list_them(load):
    row = "ACME,european,call,100,1,100,0.2,0.03"
    rows = f"{row},2026-11-10;2027-02-09;2027-05-11,$0.7;$0.75;$0.8\n{row},0.25;0.75,1\n{row},,\n"
    book = load(f"{HEADER},Ex-Dates,Dividends\n{rows}")
    assert [paid(x.market) for x in book] == [EXPECTED, [(0.25, 1), (0.75, 1)], []]
    trades, header = "underlying,payoff,strike,expiry\nACME,call,100,1\n", "underlying,spot,vol"
    listed = "2027-02-09;2027-05-11,0.75;0.8"
    for table in (
        f"{header},ex_date,cash_dividend\nACME,100,0.2,{listed}\nBOLT,50,0.3,,\n",
        f"{header},Ex-Date,DPS\nACME,100,0.2,2027-05-11,0.8\nACME,100,0.2,2027-02-09,0.75\n",
        f"{header},until,ex_date,dividends\nACME,100,0.2,1,{listed}\nACME,100,0.3,2,{listed}\n",
    ):
        assert paid(load(trades, market=table)[0].market) == EXPECTED
    with pytest.raises(ValueError, match="pass it as --dividends"):
        load(trades, market=PLAIN)


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("dividend", "$0.26", "is cash, but this column is a yield"),
        ("ex_date,dividend", "0.25,0.05", "--column cash_dividend=dividend"),
        ("dividends", "0.02", "--column dividend=dividends"),
        ("ex_date,cash_dividend", "0.25;0.5,1;1;1", "has 3 entries, but there are 2 dates"),
        ("ex_date,cash_dividend", "0.25;0.5,1;N/A", "for each ex_date"),
        ("ex_date,cash_dividend", "0.25,120", "is not below the spot"),
        ("Dividend ($)", "0.05", "is unknown"),
    ],
)
def test_cash_is_never_taken_for_a_yield(load, columns, cells, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        load(f"{HEADER},{columns}\nACME,european,call,100,1,100,0.2,0.03,{cells}\n")


def test_a_fitted_market_keeps_its_ex_dates_and_takes_no_second_helping(load, tmp_path):
    path, trades = tmp_path / "fitted.json", "payoff,strike,expiry\ncall,100,0.4\n"
    market = jb.Market(spot=100, vol=0.2, dividend=0.02)
    path.write_text(dated_json(market, datetime(2027, 1, 4), "act/365"))
    with pytest.raises(ValueError, match="would count twice"):
        load(trades, market=path, dividends=PLAIN)
    market = market.replace(cash_dividends=jb.Dividends(*np.transpose(EXPECTED)))
    path.write_text(dated_json(market, datetime(2027, 1, 4), "act/365"))
    later = load(trades, market=path, valuation_date="2027-01-14")[0].market
    np.testing.assert_allclose(paid(later), [(26 / 365, 0.75), (117 / 365, 0.8)])


def test_a_json_book_takes_them(load, tmp_path):
    trade = {"contract": jb.European(jb.Call(100), 0.4), "market": jb.Market(spot=100, vol=0.2)}
    (path := tmp_path / "book.json").write_text(jb.to_json([trade]))
    assert paid(load(path, greeks.read_book, dividends=PLAIN)[0].market) == EXPECTED


@pytest.mark.parametrize("given", [{"spot": 100, "rate": 0.04}, {"spot": 100}, {"rate": 0.04}])
@pytest.mark.parametrize("borrow", [0, 0.005])
def test_parity_gives_only_the_yield_beyond_the_cash(load, given, borrow):
    rows = ["expiry,strike,payoff,price"]
    for years in 0.05, 0.25, 0.5, 1:
        cash = sum(x * np.exp((borrow - 0.04) * time) for time, x in EXPECTED if time <= years)
        terms = (100 - cash) * np.exp((0.04 - borrow) * years), np.exp(-0.04 * years)
        rows += [
            f"{years},{strike},{side},{chains.black(side, strike, years, 0.3, *terms)}"
            for strike in range(90, 111, 4)
            for side in ("call", "put")
        ]
    options = {"dividends": PLAIN, "set": given, "chain": True, "exercise": "european"}
    _, market = load("\n".join(rows), calibration.read_quotes, **options)
    assert paid(market) == EXPECTED
    found = [
        market.spot,
        *(np.mean(getattr(x, "values", x)) for x in (market.rate, market.dividend)),
    ]
    np.testing.assert_allclose(found, [100, 0.04, borrow], atol=1e-7)
    assert "American" not in load.notices
