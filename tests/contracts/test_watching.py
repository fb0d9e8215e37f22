"""The terms of lookbacks on fixings and over a window, and what a history does to them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import greeks
import jaxbarrier as jb
from jaxbarrier.contracts.history import Observed, outcome

MARKET = jb.Market(spot=100, vol=0.25, rate=0.05, dividend=0.02)
TIMES = np.arange(11) / 10
CLOSES = np.array([100, 140, 110, 70, 120, 105, 90, 150, 95, 60, 100.0])
RANGES = {"highs": CLOSES + 3, "lows": CLOSES - 3}
ON_DATES = jb.HighLow(1, fixings=[0.2, 0.4, 0.6, 0.8])
IN_WINDOW = jb.HighLow(1, window=(0.4, 0.6))
PUT = jb.FloatingLookback("put", 1, fixings=[0.2, 0.4, 0.6, 0.8])


def advanced(contract, first, stop):
    days = slice(first, stop)
    ranges = {name: values[days] for name, values in RANGES.items()}
    return jb.advance(contract, TIMES[days], CLOSES[days], **ranges)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"fixings": [0.5, 0.25]}, "fixings is 0.25 at index 1, but must be later"),
        ({"fixings": [0.5, 2]}, "fixings is 2.0 at index 1, but must not be after expiry"),
        ({"fixings": []}, "fixings has 0 entries"),
        ({"fixings": [0.5], "window": (0, 1)}, "fixings and window are both given"),
        ({"window": 0.5}, r"must be a pair \(start, end\)"),
        ({"window": (0, 0.5, 1)}, r"must be a pair \(start, end\)"),
        ({"window": (0.5, 0.5)}, "must end after it starts"),
        ({"window": (0.5, 2)}, "must not be after expiry"),
        ({"window": (np.nan, 1)}, "must be a finite number"),
        ({"window": (0, 1), "high": np.inf}, "high is inf, but must be a price"),
        ({"window": (0, 1), "high": 90, "low": 95}, "must not exceed high"),
        ({"high": 0}, "must be positive"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        jb.HighLow(1, **terms)


def test_json_and_pickles_keep_the_dates():
    batch = jb.FixedLookback(jb.Put(90), 1, extreme=[80, np.inf], window=([0, 0.1], 0.5))
    for contract in ON_DATES, IN_WINDOW, batch:
        assert repr(jb.from_json(jb.to_json(contract))) == repr(contract)
        assert repr(pickle.loads(pickle.dumps(contract))) == repr(contract)


@pytest.mark.parametrize(("contract", "high", "low"), [(ON_DATES, 120, 90), (IN_WINDOW, 120, 87)])
@pytest.mark.parametrize("cut", range(1, 11))
def test_only_watched_prices_count_however_a_history_is_cut(contract, high, low, cut):
    first, nothing = advanced(contract, 0, cut)
    after, paid = advanced(first, cut, None)
    assert (nothing, after.high, after.low, paid) == (0, high, low, high - low)


def test_an_extreme_stays_left_out_until_a_price_is_watched():
    assert advanced(ON_DATES, 0, 2).contract.high is None
    after = advanced(IN_WINDOW.replace(window=([0, 0.4], 0.6)), 0, 2).contract
    assert (after.high.tolist(), after.low.tolist()) == ([143, 0], [100, np.inf])


def test_a_fixing_that_is_settled_does_not_see_a_later_spot_on_its_day():
    after, market = advanced(PUT, 0, 3).contract, MARKET.replace(time=0.2, spot=130)
    rest = PUT.replace(extreme=110, fixings=PUT.fixings[1:])
    assert abs(jb.price(after, market) - jb.price(rest, market)) < 1e-8


@pytest.mark.parametrize(
    ("contract", "times", "date"),
    [
        (ON_DATES, [0, 0.2, 0.5], 0.4),
        (ON_DATES, [0.3, 0.4], 0.2),
        (IN_WINDOW, [0.5, 0.6], 0.4),
        (IN_WINDOW.replace(high=110, low=90), [0.3, 0.7], 0.6),
    ],
)
def test_a_history_that_lacks_a_watched_price_is_refused(contract, times, date):
    with pytest.raises(ValueError, match=f"times has no entry for {date}"):
        jb.advance(contract, times, np.full(len(times), 100))


def test_a_price_after_a_fixing_that_the_history_has_not_reached_warns():
    with pytest.warns(jb.InputWarning, match="past its date 0.4"):
        jb.price(advanced(PUT, 0, 4).contract, MARKET.replace(time=0.5))


def test_a_books_history_leaves_todays_fixing_to_the_spot():
    observed = Observed(TIMES, CLOSES, **RANGES)
    highs = [outcome(ON_DATES, observed, start=0, now=x).terms["high"] for x in (0.2, 0.4, 0.5)]
    assert_allclose(highs, [np.nan, 110, 120])


@pytest.mark.parametrize("watching", [{"fixings": [0.2, 0.4]}, {"window": (0.2, 0.4)}])
def test_a_sweep_keeps_the_spots_that_are_watched(watching):
    contract = jb.FloatingLookback("put", 1, **watching)

    def swept(contract, today, later):
        trade = greeks.Position(contract, MARKET.replace(time=today))
        return greeks.sweep([trade], spot=[80], time=[later]).value.item()

    def price(extreme, time):
        return jb.price(contract.replace(extreme=extreme), MARKET.replace(spot=80, time=time))

    assert_allclose(swept(contract, 0, 0.1), price(None, 0.1))
    assert_allclose(swept(contract, 0, 0.3), price(80, 0.3))
    assert_allclose(swept(contract, 0.2, 0.3), price(100, 0.3))
    assert_allclose(swept(contract.replace(extreme=85), 0.5, 0.6), price(85, 0.6))
    with pytest.raises(ValueError, match="extreme is missing"):
        swept(contract, 0.3, 0.5)
