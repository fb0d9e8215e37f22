"""Americans, lookbacks on dates and policies in books. All are invented."""

import re

import numpy as np
import pytest

import calibration
import jaxbarrier as jb

MARKET = {"spot": 100, "vol": 0.2, "rate": 0.05}
PUT = jb.American(jb.Put(100), 1)
BARRIER = {"Product": "Up and Out Put", "Barrier": 120}
PRICES = "date,close,high,low\n" + "".join(
    f"{day},{close},{close + 1},{close - 1}\n"
    for day, close in [
        *(("2026-12-14", 100), ("2026-12-17", 112), ("2026-12-21", 104), ("2026-12-24", 91)),
        *(("2026-12-28", 97), ("2026-12-31", 108), ("2027-01-04", 100)),
    ]
)
TABLE = "age,qx_male,qx_female\n" + "".join(f"{60 + n},0.{n + 2},0.{n + 1}\n" for n in range(8))


@pytest.fixture
def trade(load):
    def read(cells, **options):
        cells = {"Strike": 100, "Expiry": 1} | cells | MARKET
        text = "\n".join(",".join(map(str, row)) for row in (cells, cells.values()))
        return load(text, **options)[0].contract

    return read


def assert_same(found, expected):
    assert jb.to_json(found) == jb.to_json(expected)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ({"contract": "american", "payoff": "put"}, {}, PUT),
        ({"Type": "American Put"}, {}, PUT),
        ({"Product": "Vanilla", "C/P": "P", "Style": "A"}, {}, PUT),
        ({"C/P": "P"}, {"set": "exercise=american"}, PUT),
        ({"C/P": "P", "Style": "European"}, {}, jb.European(jb.Put(100), 1)),
        ({"contract": "american", "payoff": "put", "upper": 120}, {}, PUT.replace(upper=120)),
        (BARRIER | {"Exercise Style": "American"}, {}, PUT.replace(upper=120)),
        (BARRIER | {"Style": "American"}, {"column": "exercise=Style"}, PUT.replace(upper=120)),
        (
            BARRIER | {"Style": "American", "Barrier Style": "Continuous"},
            {},
            PUT.replace(upper=120),
        ),
        (
            {"Product": "American Down-and-In Put", "Barrier": 90, "Rebate": 2},
            {"set": "exercise=american"},
            PUT.replace(lower=90, knock="in", rebate=jb.Rebate(untouched=2)),
        ),
        *(
            (cells, options, jb.Barrier(jb.Put(100), 1, upper=120))
            for cells, options in [
                (BARRIER | {"Barrier Style": "American"}, {}),
                (BARRIER | {"Style": "American"}, {"column": "monitoring=Style"}),
                (BARRIER | {"Barrier Type": "American", "Exercise": "European"}, {}),
            ]
        ),
    ],
)
def test_early_exercise_is_read_where_it_is_meant(trade, cells, options, expected):
    assert_same(trade(cells, **options), expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (BARRIER | {"Style": "American"}, "pass --column monitoring=Style"),
        (BARRIER | {"Barrier Type": "American"}, "pass --set exercise=european"),
        ({"Type": "European Put", "Style": "American"}, "keep one"),
        ({"Type": "American Put", "Style": "E"}, "keep one"),
        ({"Type": "American Digital Call"}, "make it a one_touch"),
        ({"Type": "Fixed Lookback Put", "Style": "American"}, "only for a call or a put"),
        ({"Type": "Put", "Style": "Asian"}, "not one of european, american"),
        (
            {"Type": "Fixed Lookback Put", "fixings": "0.5;1", "window_start": 0.5},
            "one or the other",
        ),
        ({"Type": "Fixed Lookback Put", "window_starts": "0.1;0.5"}, "has one window"),
        ({"Type": "Fixed Lookback Put", "window_end": 2}, "must not be after expiry"),
        ({"Type": "Fixed Lookback Put", "fixings": "2026-12-14;1"}, "watched from 2026-12-14"),
        ({"Type": "Put", "age": 60}, "pass --life-table"),
    ],
)
def test_a_doubtful_row_is_refused(trade, cells, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        trade(cells)


def test_a_list_of_quotes_is_american_by_the_option(load):
    text = "payoff,strike,expiry,price,spot,style\nput,100,1,6,100,\nput,90,1,3,100,European\n"
    quotes, _ = load(text, calibration.read_quotes, exercise="American")
    assert [type(quote.contract) for quote in quotes] == [jb.American, jb.European]
    with pytest.raises(ValueError, match="says European, but --exercise says american"):
        load(text, calibration.read_quotes, exercise="american", chain=True)
    quotes, _ = load(text.replace("European", "American"), calibration.read_quotes)
    assert [type(quote.contract) for quote in quotes] == [jb.European] * 2
    assert "pass --exercise american" in load.notices


@pytest.mark.parametrize(
    ("cells", "terms"),
    [
        ({"fixings": "0.5;1"}, {"fixings": [0.5, 1]}),
        ({"frequency": "quarterly"}, {"fixings": [0, 0.25, 0.5, 0.75, 1]}),
        ({"observations": 2, "start": 0.5}, {"fixings": [0.5, 0.75, 1]}),
        (
            {"frequency": 2, "start": -0.5, "extreme": 90},
            {"fixings": [-0.5, 0, 0.5, 1], "extreme": 90},
        ),
        ({"Window Start": 0.5}, {"window": (0.5, 1)}),
        ({"Lookback End": 0.25}, {"window": (0, 0.25)}),
        ({"window_starts": 0.25, "window_ends": 0.5}, {"window": (0.25, 0.5)}),
    ],
)
def test_a_lookback_takes_dates_or_a_window(trade, cells, terms):
    found = trade({"contract": "fixed_lookback", "payoff": "put"} | cells)
    assert_same(found, jb.FixedLookback(jb.Put(100), 1, **terms))


def test_a_history_counts_only_the_prices_that_are_watched(load):
    header = "contract,payoff,start,expiry,frequency,window_start,window_end,exercise,strike,upper"
    rows = [
        "high_low,,2026-12-14,2027-02-01,weekly,,,,,",
        "high_low,,2026-12-14,2027-02-01,,2026-12-28,2027-01-15,,,",
        "high_low,,2026-12-14,2027-02-01,,2027-01-15,,,,",
        "floating_lookback,put,2026-12-14,2026-12-28,weekly,,,,,",
        "barrier,put,2026-12-14,2027-02-01,,,,american,100,110",
    ]
    book = load("\n".join([header, *rows]), history=PRICES, set=MARKET)
    extremes = [(x.contract.high, x.contract.low) for x in list(book)[:3]]
    assert extremes == [(104, 97), (109, 97), (None, None)]
    assert book.events["paid"][3] == 104 - 97
    assert book.events["touched_on"][4] == "2026-12-17"


def test_a_row_with_an_age_ends_at_death(load):
    header = "contract,payoff,strike,age,sex,expiry,frequency,start,extreme"
    rows = [
        "floating_lookback,put,,61,F,3,annual,,",
        "floating_lookback,put,,62.5,M,,annual,2025-07-04,110",
        "european,put,100,60,M,,,,",
    ]
    book = load("\n".join([header, *rows]), life_table=TABLE, set=MARKET)
    women, men = (np.arange(n, n + 8) / 10 for n in (1, 2))
    table = jb.LifeTable(women, 61, term=3, first_age=60)
    ratchet = jb.FloatingLookback("put", table, fixings=[0, 1, 2 + 1 / 365])
    np.testing.assert_allclose(book[0].contract.fixings, ratchet.fixings)
    assert_same(book[0].contract.expiry, table)
    assert_same(book[1].contract.expiry, jb.LifeTable(men, 62.5, first_age=60))
    np.testing.assert_allclose(book[1].contract.fixings[:3] * 365, [-549, -184, 181])
    assert_same(book[2].contract, jb.European(jb.Put(100), jb.LifeTable(men, 60, first_age=60)))
