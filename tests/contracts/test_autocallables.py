"""An autocallable's terms, its term sheet and its history."""

import pickle

import numpy as np
import pytest

import jaxbarrier as jb

DATES = [0.25, 0.5, 0.75, 1]
LEVELS = {"strike": 100, "upper": 103, "coupon_level": 80, "lower": 70}
NOTE = jb.Autocallable(DATES, notional=100, coupon=0.02, memory=True, **LEVELS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"upper": [103, 90, 65, 65]}, r"65.0 at index 2, on the date 0.75, .* below lower, .* 70"),
        ({"upper": [[103], [60]]}, r"60.0 at index \(1, 0\), on the date 0.25"),
        ({"coupon_level": [80, -1, 80, 80]}, "on the date 0.5"),
        ({"coupon": [0.02, 0.02, 0.02, np.nan]}, "on the date 1, but must be a finite"),
        ({"coupon": [0.02, 0.02]}, "has 2 entries on its last axis, but dates has 4"),
        ({"watched": [0.5, 1.5]}, "watched is 1.5 at index 1, but must not be after the last"),
        ({"watched": [0.5, 0.4]}, "watched is 0.4 at index 1, but must be later"),
        ({"watched": []}, "watched has 0 dates"),
        ({"watched": "daily"}, "'expiry', 'always' or a list of dates"),
        ({"call_coupon": 0.1, "start": 0.3}, "on the date 0.25, but call_coupon must start"),
        ({"owed": 0.02, "memory": False}, "must be 0 unless memory is true"),
        ({"memory": "yes"}, "must be True or False"),
        ({"touched": "upper"}, "must be None or 'lower'"),
        ({"touched": "lower", "lower": None}, "there is no lower barrier"),
        ({"floor": 70}, "must be a share of the notional"),
        ({"lag": -0.01}, "lag is -0.01"),
    ],
)
def test_terms_that_contradict_each_other(changes, message):
    with pytest.raises(ValueError, match=message):
        NOTE.replace(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coupon": 2}, "give the fraction 0.02"),
        ({"redemption": 108}, "give the fraction 1.08"),
        ({"lower": 0.7}, "lower is 0.007 times the strike"),
    ],
)
def test_slips_warn(changes, message):
    with pytest.warns(jb.InputWarning, match=message):
        NOTE.replace(**changes)


@pytest.mark.parametrize("watched", ["expiry", "always", [0.1, 0.9]])
def test_json_and_pickles(watched):
    note = NOTE.replace(watched=watched, upper=[np.inf, 103, 100, 95], touched="lower", owed=0.04)
    assert repr(jb.from_json(jb.to_json(note))) == repr(note)
    assert repr(pickle.loads(pickle.dumps(note))) == repr(note)


def test_a_term_sheet():
    terms = {"maturity": 1, "frequency": 12, "no_call": 0.25, "coupon": 0.12, "start": 2}
    note = jb.from_term_sheet(initial=[50, 200], **terms, step_down=1, lower=60, watched="daily")
    np.testing.assert_allclose(note.dates, 2 + np.arange(1, 13) / 12)
    np.testing.assert_allclose(note.upper[1], [np.inf, np.inf, *range(200, 180, -2)])
    np.testing.assert_allclose([note.strike, note.lower], [[50, 200], [30, 120]])
    np.testing.assert_allclose(note.watched, 2 + np.arange(1, 253) / 252)
    assert note.coupon == 0.01
    listed = jb.from_term_sheet(initial=10, maturity=1, no_call=0.75, upper=[100, 90])
    assert listed.upper.tolist() == [np.inf, np.inf, 10, 9]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lower": 0.7}, "in percent of initial"),
        ({"maturity": 1.1}, "4.4 periods"),
        ({"no_call": 6}, "no_call is 6.0, but must be years"),
        ({"upper": [100, 95]}, "has 2 entries, but there are 4 dates"),
        ({"coupon": 3}, "coupon is 3.0, but must be a fraction a year"),
    ],
)
def test_a_bad_term_sheet(changes, message):
    with pytest.raises(ValueError, match=message):
        jb.from_term_sheet(**{"initial": 50, "maturity": 1} | changes)


@pytest.mark.parametrize(
    ("changes", "prices", "paid", "state"),
    [
        ({}, [75, 79], 0, (100, None, 0.04)),
        ({}, [75, 80, 60], 4, (100, None, 0.02)),
        ({"memory": False}, [75, 80, 60], 2, (100, None, 0)),
        ({"owed": 0.06}, [85], 8, (100, None, 0)),
        ({"watched": "always"}, [70, 90], 4, (100, "lower", 0)),
        ({"watched": [0.5]}, [65, 90], 4, (100, None, 0)),
        ({"call_coupon": 0.1}, [75, 103, 60, 60], 109, (0, None, 0)),
        ({"upper": [np.inf, 103, 103, 103]}, [120], 2, (100, None, 0)),
        ({}, [90, 90, 90, 65], 71, (100, "lower", 0.02)),
        ({"floor": 0.8}, [90, 90, 90, 65], 86, (100, "lower", 0.02)),
        ({"unharmed": 1.1}, [60, 60, 60, 75], 110, (100, None, 0.08)),
        ({"watched": "always"}, [60, 60, 60, 90], 98, (100, "lower", 0)),
        ({"touched": "lower"}, [60, 60, 60, 104], 108, (0, "lower", 0)),
    ],
)
def test_a_history_whole_or_day_by_day(changes, prices, paid, state):
    note, times = NOTE.replace(**changes), DATES[: len(prices)]
    whole, total = jb.advance(note, times, prices), 0
    for time, price in zip(times, prices, strict=True):
        note, cash = jb.advance(note, [time], [price])
        total += cash
    for after, cash in whole, (note, total):
        assert cash == pytest.approx(paid)
        assert (after.notional, after.touched, pytest.approx(after.owed)) == state


def test_a_batchs_notes_end_one_by_one_and_a_date_needs_its_price():
    notes = NOTE.replace(upper=[[95], [103]], lower=[70, 88], watched="always")
    after, paid = jb.advance(notes, [0.25, 0.3, 0.5], [96, 85, 75])
    assert (paid.tolist(), after.notional.tolist()) == ([102, 2], [0, 100])
    assert (after.touched.tolist(), after.owed.tolist()) == ([None, "lower"], [0, 0.02])
    market = jb.Market(spot=75, vol=0.2, time=0.5)
    rest = NOTE.replace(dates=DATES[2:], touched="lower", owed=0.02)
    np.testing.assert_allclose(jb.price(after, market), [0, jb.price(rest, market)], 1e-9)
    with pytest.raises(ValueError, match=r"has no entry for 0\.5"):
        jb.advance(NOTE, [0.25, 0.6], [96, 75])
    assert jb.advance(NOTE, [0.25, 0.6], [110, 75]).paid == 102
