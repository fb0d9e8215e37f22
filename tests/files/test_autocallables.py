"""Autocallables and levels by date in tables, against contracts written out. All are invented."""

import csv
import io
import re
import warnings
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import calibration
import greeks
import jaxbarrier as jb
from jaxbarrier_cli import main
from tests import published

EXAMPLES = Path(__file__).parents[2] / "examples"
TODAY = date(2027, 1, 4)
INF = np.inf
QUARTERS = [0.25, 0.5, 0.75, 1]
NOTE = {"contract": "autocallable", "expiry": 1, "frequency": 4, "initial": 50, "upper": "100%"}
NOTE |= {"lower": "60%", "spot": 50, "vol": 0.2, "rate": 0.03}
PLAIN = jb.Autocallable(QUARTERS, strike=50, upper=50, lower=30)
BARRIER = {"contract": "scheduled_barrier", "payoff": "call", "strike": 100, "expiry": 1}
BARRIER |= {"spot": 100, "vol": 0.2, "rate": 0.03}


def years(*days, today=TODAY):
    return [(date.fromisoformat(day) - today).days / 365 for day in days]


def text_of(*rows):
    """A cell of `None` is left out, and so is its column."""
    rows = [{name: x for name, x in row.items() if x is not None} for row in rows]
    writer = csv.DictWriter(file := io.StringIO(), list({x: 0 for row in rows for x in row}))
    writer.writeheader()
    writer.writerows(rows)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    """Gives the book of some rows, or of a path or a frame. It leaves its `read.notices`."""

    def run(*rows, **options):
        if isinstance(source := rows[0], dict):
            (source := tmp_path / "file.csv").write_text(text_of(*rows))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            book = greeks.read_book(source, **{"valuation_date": TODAY} | options)
        run.notices = "\n".join(str(x.message) for x in caught)
        return book

    return run


def assert_same(found, wanted):
    for name, value in wanted._arguments().items():
        if value is None or isinstance(value, str | bool):
            assert getattr(found, name) == value, name
        else:
            pair = np.broadcast_arrays(getattr(found, name), value)
            np.testing.assert_allclose(*pair, rtol=1e-13, atol=1e-15, err_msg=name)


def test_every_argument_has_a_column(read):
    terms = {"dates": [-0.1, 0.4, 0.9], "strike": 45, "notional": 1000, "upper": [INF, 52, 48]}
    terms |= {"redemption": [1, 1.01, 1.02], "coupon": [0.01, 0.02, 0.03], "memory": True}
    terms |= {"coupon_level": [40, 0, 38], "lower": 30, "watched": [0.2, 0.9], "unharmed": 1.05}
    terms |= {"gearing": 1.25, "floor": 0.3, "lag": 0.01, "touched": "lower", "owed": 0.01}
    terms |= {"call_coupon": 0.04, "start": -0.6, "spread": 0.012}
    assert terms.keys() == PLAIN._arguments().keys()
    cells = {k: ";".join(map(str, x)) if isinstance(x, list) else x for k, x in terms.items()}
    others = {"contract": "autocallable", "quantity": -3, "spot": 47, "vol": 0.2}
    (position,) = read(others | cells, valuation_date=None)
    assert_same(position.contract, jb.Autocallable(**terms))
    assert position.quantity == -3
    assert "coupon is paid on each date" in read.notices


@pytest.mark.parametrize(
    ("cells", "terms"),
    [
        *(({"frequency": x}, {}) for x in ("3M", "Quarterly", "Q", "3 months", 4.0)),
        ({"frequency": None, "Frequency (months)": 3}, {}),
        ({"frequency": None, "n_obs": 4}, {}),
        ({"frequency": None, "Observation": "Quarterly"}, {}),
        ({"frequency": None, "expiry": None, "Observation Dates": "0.25 0.5 0.75 1"}, {}),
        ({"frequency": "semi-annual", "expiry": None, "days": 365}, {"dates": [0.5, 1]}),
        ({"expiry": 0.8}, {"dates": [0.05, 0.3, 0.55, 0.8]}),
        ({"expiry": 0.6, "observations": 4}, {"dates": [-0.15, 0.1, 0.35, 0.6], "start": -0.4}),
        ({"expiry": 0.6, "start": -0.4}, {"dates": [-0.15, 0.1, 0.35, 0.6], "start": -0.4}),
        ({"upper": "[inf, 100, 95, 90]", "levels": "percent"}, {"upper": [INF, 50, 47.5, 45]}),
        *(
            ({"upper": x}, {"upper": [INF, 50, 47.5, 45]})
            for x in ("inf;100%;95%;90%", ";50;47.5;45", "n/a|1|0.95|0.9")
        ),
        ({"upper": "NC;100%;95%;"}, {"upper": [INF, 50, 47.5, INF]}),
        ({"upper": "100-95-90-85", "levels": "percent"}, {"upper": [50, 47.5, 45, 42.5]}),
        ({"upper": "100%/95%/90%", "first_call": 2}, {"upper": [INF, 50, 47.5, 45]}),
        ({"no_call": "6M", "step_down": "5%"}, {"upper": [INF, 50, 47.5, 45]}),
        ({"Non-Call Period (months)": 9}, {"upper": [INF, INF, 50, 50]}),
        ({"First Call Date": "2027-07-06"}, {"upper": [INF, 50, 50, 50]}),
        (
            {"upper": 100, "lower": 60, "step_down": 5, "levels": "percent"},
            {"upper": [50, 47.5, 45, 42.5]},
        ),
        ({"upper": 1, "lower": 0.6, "strike": 0.8}, {"strike": 40}),
        ({"upper": 1, "lower": 0.6, "strike": 40}, {"strike": 40}),
        ({"upper": 50, "lower": 30, "strike": 50, "initial": None}, {}),
        ({"initial": None}, {}),
        ({"lower": None, "knock_in": 0.6, "coupon": "N/A"}, {}),
        ({"upper": None, "lower": None, "KO Level": "100%", "KI Level": "60%"}, {}),
        (
            {"upper": None, "lower": None, "contract": None, "Autocall (%)": 100, "Barrier": "60%"},
            {},
        ),
        ({"coupon": "8%", "coupon_per": "year"}, {"coupon": 0.02}),
        ({"Coupon": "8% p.a."}, {"coupon": 0.02}),
        ({"Coupon Rate (% p.a.)": 8}, {"coupon": 0.02}),
        ({"Coupon per period": "2%"}, {"coupon": 0.02}),
        (
            {"Annual Coupon": "8%", "frequency": None, "dates": "0.25;0.5;1"},
            {"dates": [0.25, 0.5, 1], "coupon": [0.02, 0.02, 0.04]},
        ),
        (
            {"Annual Coupon": "8%", "start": 0, "expiry": 0.6},
            {"dates": [0.1, 0.35, 0.6], "coupon": [0.008, 0.02, 0.02]},
        ),
        ({"Coupon Rate": "8%", "frequency": "annual"}, {"dates": [1], "coupon": 0.08}),
        (
            {"contract": "Phoenix Memory Note", "coupon": 0.02, "Coupon Barrier": "70%"},
            {"coupon": 0.02, "coupon_level": 35, "memory": True},
        ),
        (
            {"contract": "Athena", "coupon": 0.02},
            {"coupon": 0.02, "coupon_level": 50, "memory": True},
        ),
        (
            {"contract": "snowball", "Coupon p.a.": 0.1, "watched": "continuous"},
            {"call_coupon": 0.1, "watched": "always"},
        ),
        (
            {"contract": "Reverse Convertible", "upper": None, "lower": None},
            {"upper": INF, "lower": 50},
        ),
        ({"contract": "Auto-Callable", "Barrier Type": "American"}, {"watched": "always"}),
        ({"contract": None, "memory": "no", "first_call": 1, "Barrier Type": "European KI"}, {}),
        ({"Barrier Type": "Down-and-In", "Barrier Style": "European"}, {}),
        ({"Barrier Monitoring": "Daily"}, {"watched": np.arange(1, 253) / 252}),
        ({"watched": "dates"}, {"watched": QUARTERS}),
        ({"KI Dates": "2027-02-01;2027-03-01"}, {"watched": years("2027-02-01", "2027-03-01")}),
        (
            {"Knocked In": "Y", "floor": "20%", "lag": "5D"},
            {"touched": "lower", "floor": 0.2, "lag": 5 / 365},
        ),
        ({"Credit Spread (bp)": 80, "redemption": "102%"}, {"spread": 0.008, "redemption": 1.02}),
    ],
)
def test_a_term_sheets_words(read, cells, terms):
    (position,) = read(NOTE | cells)
    assert_same(position.contract, PLAIN.replace(**terms))


LIVE = years("2026-08-31", "2026-11-30", "2027-02-28", "2027-05-31")


@pytest.mark.parametrize(
    "cells",
    [
        {"Issue Date": "2026-05-31", "Maturity": "2027-05-31"},
        {"Issue Date": "2026-05-31", "Maturity": "2027-05-31", "frequency": None, "n_obs": 4},
        {"Issue Date": "2026-05-31", "Tenor": "1Y"},
        {"Issue Date": "2026-05-31", "Maturity": 1, "maturity_from": "start"},
        {"Maturity": "2027-05-31", "observations": 4},
        {"start": "2026-05-31", "Final Valuation Date": "2027-05-31"},
    ],
)
def test_a_live_note_has_its_past_dates_and_counts_its_calls_from_them(read, cells):
    steps = {"expiry": None, "no_call": "6M", "step_down": "5%", "Coupon p.a.": "8%"}
    (position,) = read(NOTE | steps | cells)
    terms = {"dates": LIVE, "upper": [INF, 50, 47.5, 45], "start": years("2026-05-31")[0]}
    assert_same(position.contract, PLAIN.replace(**terms, coupon=0.02))
    assert "began before today, and is taken as not called" in read.notices


def test_dates_on_the_calendar(read):
    (counted_back,) = read(NOTE | {"expiry": "2027-05-31"})
    assert counted_back.contract.dates.tolist() == LIVE[2:]
    late = {"start": TODAY, "Final Valuation Date": "2027-07-06", "expiry": "2027-07-09"}
    (position,) = read(NOTE | late | {"watched": "daily"})
    weekdays = [str(day.date()) for day in pd.bdate_range("2027-01-05", "2027-07-06")]
    terms = {"dates": years("2027-04-04", "2027-07-06"), "watched": years(*weekdays)}
    assert_same(position.contract, PLAIN.replace(**terms, lag=3 / 365))
    (expired,) = read(NOTE | {"start": "2025-01-06", "expiry": "2026-01-06"})
    assert jb.to_json(expired.contract) == jb.to_json(jb.European(jb.Cash(0), 0))


@pytest.mark.parametrize(
    ("cells", "quantity", "notional"),
    [
        ({"Notional": "2m"}, 2e6, 1),
        ({"Notional": "2m", "Notional Ccy": "USD"}, 2e6, 1),
        ({"Nominal": "2m", "Denomination": "$1,000", "B/S": "S"}, -2000, 1000),
        ({"Qty": 30, "par": 1000}, 30, 1000),
    ],
)
def test_a_notes_notional_is_cash(read, cells, quantity, notional):
    (position,) = read(NOTE | cells)
    assert (position.quantity, position.contract.notional) == (quantity, notional)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"Coupon": "2%"}, "--set coupon_per=date|year"),
        ({"coupon": 0.09}, "--set coupon_per=date|year"),
        ({"Coupon (% p.a.)": 0.085}, "is under 0.5% a year"),
        ({"Coupon p.a.": 8.5}, "--percent coupon"),
        ({"Coupon p.a.": "8%", "coupon_per": "date"}, "both a year's and that of each date"),
        ({"coupon": 0.8, "coupon_per": "date"}, "would come to 320% a year"),
        (
            {"initial": 120, "upper": None, "lower": None, "Autocall": 100, "KI Level": 70},
            "--set levels=",
        ),
        ({"initial": 5000, "upper": 20, "lower": 10}, "far from the initial level"),
        (
            {"initial": None, "start": "2026-10-04", "expiry": "2027-10-04"},
            "column initial: is empty",
        ),
        ({"initial": None, "strike": 45}, "--column initial=strike"),
        ({"initial": None, "upper": 1, "lower": 0.6, "strike": 1}, "far from the spot"),
        ({"start": "2026-10-04", "expiry": "2Y"}, "--set maturity_from=start|today"),
        ({"expiry": 0.8, "step_down": "5%"}, "the step-down counts from it"),
        ({"step_down": 5}, "--percent step_down"),
        ({"expiry": 2.01}, "the note may be new, or a few days from one of its dates"),
        ({"expiry": 0.8, "no_call": "6M", "Pricing Date": TODAY}, "--column start='Pricing Date'"),
        ({"frequency": None, "dates": "2027-06-04;2027-03-04"}, "do not at 2027-03-04"),
        ({"upper": "100%;95%;90%"}, "has 3 entries, but there are 4 dates"),
        ({"upper": "100%;95;90%;85%"}, "mixes percentages"),
        ({"upper": "52,50", "lower": 30, "frequency": 2}, "could be one number or a list"),
        ({"upper": "100%;95%;90%;85%", "step_down": "5%"}, "beside a list of call levels"),
        ({"lower": "60%;55%;50%;45%"}, "has one knock-in level"),
        (
            {"upper": "100%;80%;55%;90%"},
            "line 2, column upper: upper is 27.5 at index 2, on the date 0.75",
        ),
        (
            {"expiry": "1Y", "step_down": "15%"},
            "on the date 2028-01-04, but a call level must not be below",
        ),
        ({"first_call": 3, "no_call": "6M"}, "is on time 0.75, but no_call makes it time 0.5"),
        ({"first_call": 0}, "a whole number from 1 on"),
        ({"first_call": 5}, "there are 4 dates"),
        ({"Lockout": 2}, "has no unit"),
        ({"no_call": "2Y"}, "ends after the last of the dates"),
        ({"start": 0, "observations": 5}, "other terms make 4 dates"),
        ({"dates": "0.5;1"}, "does not fit the gaps"),
        (
            {"frequency": None, "dates": "2027-06-04;2027-09-04"},
            "last of the dates, which is 2027-09-04",
        ),
        ({"frequency": None, "memory": "no"}, "--set frequency=VALUE"),
        ({"frequency": "often"}, "is no frequency"),
        ({"frequency": 1e6}, "10,000 at most"),
        ({"watched": "weekly"}, "is not one of expiry, always, daily"),
        ({"watched": "daily", "Barrier Type": "European"}, "contradicts"),
        ({"watched": "0.5;2"}, "must not be after the last"),
        ({"owed": 0.02}, "must be 0 unless memory"),
        ({"contract": "phoenix", "coupon": 0.02}, "--set coupon_level="),
        ({"contract": "phoenix", "upper": None}, "--set call_level="),
        ({"contract": "snowball"}, "--set watched="),
        ({"contract": "BRC", "lower": None}, "tells of a knock-in"),
        ({"lower": None, "Trigger": "60%"}, "--column call_level|lower=Trigger"),
        ({"payoff": "call"}, "column payoff: does not apply"),
        ({"rebate": 2}, "column rebate: does not apply"),
        ({"contract": "kodi"}, "column frequency: applies only to an autocallable"),
    ],
)
def test_what_is_unsure_or_contradictory_is_refused(read, cells, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(NOTE | cells)


def test_one_row_settles_the_unit_of_another(read):
    bare = NOTE | {"upper": 100, "lower": 70}
    near, far = read(bare | {"initial": 120}, bare | {"initial": 4000})
    assert (near.contract.lower, far.contract.lower) == (84, 2800)
    with pytest.raises(ValueError, match=r"line 2, .*--set levels="):
        read(bare | {"initial": 4000}, NOTE | {"initial": 700, "upper": 700, "lower": 400})


def test_notes_leave_the_other_rows_of_their_book_as_they_are(read):
    market = {"spot": 50, "vol": 0.2, "Notional": 10}
    option = {"contract": "Down-and-Out Put", "strike": 50, "lower": 40, "expiry": 1} | market
    coupons = {"contract": "coupon_note", "dates": "0;1", "lower": 40, "coupon": 7, "floor": 6}
    others = [option, coupons | market]
    note = NOTE | market | {"coupon": "8%", "floor": 0.2, "frequency": None}
    *found, last = read(*others, note, set={"coupon_per": "year", "frequency": "3M"})
    assert jb.to_json(found) == jb.to_json(list(read(*others)))
    assert_same(last.contract, PLAIN.replace(coupon=0.02, floor=0.2))
    for cells in {"coupon": "7%"}, {"coupon": "1;2"}, {"coupon": "-"}, {"memory": "yes"}:
        with pytest.raises(ValueError, match=f"column {min(cells)}: "):
            read(coupons | market | cells)


def test_a_list_of_quotes_takes_no_note(tmp_path):
    row = {"contract": "autocallable", "dates": "0.5;1", "price": 0.98, "spot": 50}
    (path := tmp_path / "quotes.csv").write_text(text_of(row))
    with pytest.raises(ValueError, match="only a book can hold"):
        calibration.read_quotes(path)


def test_frames_and_workbooks_hold_lists_and_batches(read, tmp_path):
    rows = [
        NOTE | {"upper": [None, x, 48.0, 45.0], "lower": 30, "memory": True} for x in (50.0, 51.5)
    ]
    texts = [row | {"upper": ";".join(str(x or "") for x in row["upper"])} for row in rows]
    pd.DataFrame(texts).to_excel(tmp_path / "notes.xlsx", index=False)
    for source in pd.DataFrame(rows), pl.DataFrame(rows), tmp_path / "notes.xlsx":
        book = read(source)
        assert len(book._batches) == 1
        for position, level in zip(book, (50, 51.5), strict=True):
            assert_same(position.contract, PLAIN.replace(upper=[INF, level, 48, 45], memory=True))


@pytest.mark.parametrize(
    ("cells", "wanted"),
    [
        ({"fixings": "0.5;1", "lower": "90;85"}, jb.Fixings([0.5, 1], lower=[90, 85])),
        ({"frequency": "quarterly", "upper": 120}, jb.Fixings(QUARTERS, upper=120)),
        (
            {"observations": 2, "lower": ";85", "upper": "120;-"},
            jb.Fixings([0.5, 1], lower=[0, 85], upper=[120, INF]),
        ),
        (
            {"contract": "Up-and-Out", "frequency": "6M", "initial": 80, "Barrier": "150%;140%"},
            jb.Fixings([0.5, 1], upper=[120, 112]),
        ),
        (
            {"start": "2026-05-31", "expiry": "2027-05-31", "frequency": 4, "lower": "1;2;3;4"},
            jb.Fixings(LIVE, lower=[1, 2, 3, 4]),
        ),
        ({"frequency": "daily", "lower": 90}, jb.Fixings(np.arange(1, 253) / 252, lower=90)),
        (
            {"window_starts": "0;0.5", "window_ends": "0.2;1", "lower": "90;85"},
            jb.Windows([0, 0.5], [0.2, 1], lower=[90, 85]),
        ),
        ({"fixings": "0.5;1", "lower": "90;85;80"}, "has 3 entries, but there are 2 dates"),
        ({"fixings": "0.5,1", "upper": "120,115"}, "could be one number or a list"),
        (
            {"fixings": "2027-03-01;2027-06-01", "lower": "90;125", "upper": 120},
            "is not on 2027-06-01",
        ),
        ({"contract": "barrier", "lower": "90;85"}, "is a list, but a barrier takes one number"),
    ],
)
def test_a_scheduled_barriers_levels_by_date(read, cells, wanted):
    if isinstance(wanted, str):
        with pytest.raises(ValueError, match=wanted):
            read(BARRIER | cells)
    else:
        contract = read(BARRIER | cells)[0].contract
        assert_same(contract.fixings or contract.windows, wanted)


def prices(moves):
    """Weekdays from July, at 48 unless they have `moves`, which are a low and a close."""
    days = [str(day.date()) for day in pd.bdate_range("2026-07-01", TODAY - timedelta(1))]
    lows, closes = zip(*(moves.get(day, (48, 48)) for day in days), strict=True)
    return pd.DataFrame({"date": days, "high": closes, "low": lows, "close": closes})


def test_a_history_pays_coupons_calls_and_knocks_in(read):
    note = NOTE | {"start": "2026-07-03", "expiry": "2027-07-03", "frequency": "monthly"}
    note |= {"notional": 1000, "Coupon p.a.": "12%", "coupon_level": "80%", "memory": "yes"}
    # The date of 3 October is a Saturday, and that of 3 January a Sunday, and so is today's.
    moves = {"2026-09-03": (39, 39), "2026-10-05": (51, 51), "2026-10-20": (29, 45)}
    moves |= {"2026-11-10": (27, 27), "2026-12-03": (35, 35)}
    history = prices(moves)
    high = note | {"upper": "110%"}
    rows = [note, high, *(high | {"watched": x} for x in ("always", "daily"))]
    book = read(*rows, high | {"memory": "no"}, history=history)
    assert book.events["ended_on"].tolist() == ["2026-10-05", "", "", "", ""]
    assert book.events["touched_on"].tolist() == ["", "", "2026-10-20", "2026-11-10", ""]
    assert book.events["paid"] == pytest.approx([1030, 40, 40, 40, 30])
    assert [x.contract.touched for x in book[1:]] == [None, "lower", "lower", None]
    assert [x.contract.owed for x in book[1:]] == pytest.approx([0.01, 0.01, 0.01, 0])
    assert book[1].contract.dates[5] == 0
    assert "line 2: ended on 2026-10-05, has paid 1,030.00" in read.notices
    for cells, message in (
        ({"owed": 0.01}, "would count twice"),
        ({"start": None}, "the past dates depend on it"),
        ({"step_down": "5%"}, "on the date 2027-05-03"),
        ({"frequency": None, "dates": "2026-10-03;2027-07-03"}, "has a fixing on 2026-10-03"),
    ):
        with pytest.raises(ValueError, match=message):
            read(note | {"coupon_per": "year", "Coupon p.a.": None} | cells, history=history)


def test_a_history_settles_a_note_that_has_matured(read):
    note = NOTE | {"start": "2026-07-01", "expiry": "2026-12-01", "frequency": 12, "par": 100}
    note |= {"call_coupon": 0.073, "watched": "daily"}
    history = prices({"2026-08-12": (28, 28), "2026-12-01": (40, 40)})
    book = read(note, note | {"lower": "50%"}, history=history)
    assert book.events["paid"] == pytest.approx([80, 100 + 7.3 * 153 / 365])
    assert book.events["ended_on"].tolist() == ["2026-12-01"] * 2


def test_the_example_and_its_plots(read):
    book = read(EXAMPLES / "autocallables.csv", market=EXAMPLES / "markets.csv")
    notes = {position.id: position.contract for position in book}
    assert notes["step-down"].upper.tolist() == [50, 47.5, 45, 42.5]
    for name, watch, calls in ("phoenix", "at expiry", 7), ("step-down", "always", 4):
        figure = greeks.plots.schedule(notes[name])
        names = [text.get_text() for text in figure.legends[0].texts]
        assert names == ["call level", "coupon level", f"knock-in, watched {watch}", "strike"]
        drawn = [x.get_ydata()[0] for x in figure.axes[0].lines if x.get_marker() == "^"]
        assert drawn == pytest.approx(notes[name].upper[-calls:])


def test_twenty_real_notes_need_one_option(read):
    path = published.path("files/autocallable_notes.csv")
    book = read(path, valuation_date=None, set={"coupon_per": "date"})
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert book.ids == [row["note_id"] for row in rows]
    for position, row in zip(book, rows, strict=True):
        count, initial = int(row["n_obs"]), float(row["S0"])
        wanted = jb.Autocallable(
            float(row["maturity"]) * np.arange(1, count + 1) / count,
            strike=initial,
            notional=1000,
            upper=initial * float(row["autocall_trigger"]),
            coupon=float(row["coupon_rate"]),
            coupon_level=initial * float(row["coupon_barrier"]),
            memory=row["memory"] == "True",
            lower=initial * float(row["ki_barrier"]),
        )
        assert_same(position.contract, wanted)
        assert (position.market.spot, position.market.vol) == (initial, float(row["atm_iv"]))


@pytest.mark.exhaustive
def test_twenty_real_notes_are_worth_about_what_their_issuers_said(tmp_path):
    path, output = published.path("files/autocallable_notes.csv"), tmp_path / "risk.csv"
    assert not main(["risk", str(path), "--set", "coupon_per=date", "--output", str(output)])
    misses = pd.read_csv(output).value / pd.read_csv(path).issuer_estimated_value - 1
    assert misses.abs().median() < 0.03  # the file has one volatility, and no credit spread


LIVE_NOTES = """\
id,ticker,contract,notional,start,maturity,frequency,initial,upper,no_call,Cpn pa,lower,watched
called,ACME,athena,1000,2027-01-04,2027-06-21,2W,100,100%,,13%,80%,expiry
touched,ACME,athena,1000,2027-01-04,2027-07-04,monthly,110,100%,2M,12%,90%,always
"""


@pytest.mark.exhaustive
def test_the_commands_take_live_notes(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("notes.csv").write_text(LIVE_NOTES)
    options = {"market": EXAMPLES / "markets.csv", "history": EXAMPLES / "prices.csv"}
    options["valuation_date"] = "2027-02-01"
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    assert not main(["risk", "notes.csv", *flags, "--greeks=price", "--output=risk.csv"])
    risk = pd.read_csv("risk.csv", keep_default_na=False)
    assert risk.ended_on.tolist() == ["2027-01-18", ""]
    assert risk.paid.tolist() == pytest.approx([1005, 0])

    days = [f"2027-{month:02}-04" for month in range(2, 8)]
    calls, market = [INF] + [110] * 5, jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    terms = {"upper": calls, "coupon": 0.01, "coupon_level": [1000, *calls[1:]], "memory": True}
    note = jb.Autocallable(
        years(*days, today=date(2027, 2, 1)),
        strike=110,
        **terms,
        lower=99,
        watched="always",
        touched="lower",
    )
    Path("notes.json").write_text(jb.to_json([{"contract": note, "market": market}]))
    assert not main(["risk", "notes.json", "--greeks=price", "--output=json.csv"])
    assert risk.value.tolist() == pytest.approx([0, 1000 * pd.read_csv("json.csv").value[0]])

    assert not main(
        ["sweep", "notes.csv", *flags, "--spot=0%,20%", "--time=0,1", "--output=grid.csv"]
    )
    grid = pd.read_csv("grid.csv")
    assert grid.value[0] == pytest.approx(risk.value.sum())
    assert grid.paid.tolist() == pytest.approx([0, 1000 * 100 / 110, 0, 1020])
