import math

import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from tests import oracle

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
OUTSIDE = MARKET.replace(spot=[60, 85, 130, 140])


def corridor(at="hit", **terms):
    rebate = jb.Rebate(lower=2, upper=5, untouched=3, at=at)
    return jb.Barrier(jb.Call(70), 1, lower=85, upper=130, rebate=rebate, **terms)


def plain(spots, name="price"):
    terms = {"strike": 70, "expiry": 1, "vol": 0.2, "rate": 0.05, "dividend": 0.02}
    return [oracle.value(name, spot=spot, **terms) for spot in spots]


@pytest.mark.parametrize(("at", "discount"), [("hit", 1), ("expiry", math.exp(-0.05))])
def test_a_knock_out_on_or_beyond_a_barrier_is_its_rebate(at, discount):
    np.testing.assert_allclose(jb.price(corridor(at), OUTSIDE), discount * np.array([2, 2, 5, 5]))


@pytest.mark.parametrize("levels", [{"lower": 140}, {"upper": 60}, {"lower": 85, "upper": 130}])
def test_a_knock_in_on_or_beyond_a_barrier_is_its_european(levels):
    found = greeks.compute(jb.Barrier(jb.Call(70), 1, **levels, knock="in"), OUTSIDE)
    np.testing.assert_allclose(found.price, plain(OUTSIDE.spot), rtol=1e-13)
    np.testing.assert_allclose(found.delta, plain(OUTSIDE.spot, "delta"), rtol=1e-12)
    assert not found.lower_barrier.any()
    assert not found.upper_barrier.any()


def test_an_earlier_touch_outranks_where_the_spot_is_now():
    market = MARKET.replace(spot=[60, 100, 140])
    assert jb.price(corridor(touched="lower"), market).tolist() == [0, 0, 0]
    owed = jb.price(corridor("expiry", touched="lower", knock="in"), market)
    np.testing.assert_allclose(owed, np.array(plain(market.spot)) + 2 * math.exp(-0.05))


def test_payments_dated_today_count():
    today = MARKET.replace(spot=[85, 100, 130], time=1)
    assert jb.price(corridor(), today).tolist() == [2, 33, 5]
    assert jb.price(corridor("expiry", touched="lower", knock="in"), today).tolist() == [17, 32, 62]
    assert jb.price(jb.NoTouch(1, upper=130, amount=7), today).tolist() == [7, 7, 0]
    assert jb.price(jb.OneTouch(1, upper=130, amount=7), today).tolist() == [0, 0, 7]
    digital = jb.European(jb.Digital(above=85, below=130, power=2), 1)
    assert jb.price(digital, today).tolist() == [0, 10_000, 0]


@pytest.mark.parametrize("payoff", [jb.Call(100), jb.Digital(power=2, amount=0.01)])
def test_greeks_on_expiry_day_are_their_limits(payoff):
    market = MARKET.replace(spot=[90, 110], time=[[1], [1 - 1e-10]])
    for on_the_day, just_before in (
        greeks.compute(jb.European(payoff, 1), market).as_dict().values()
    ):
        np.testing.assert_allclose(on_the_day, just_before, atol=1e-7)


def test_after_expiry_everything_is_zero():
    late = MARKET.replace(spot=[60, 100, 140], time=1.5)
    assert not jb.price(corridor("expiry"), late).any()
    assert not np.any(list(greeks.compute(jb.European(jb.Call(100), 1), late).as_dict().values()))


def test_only_the_time_left_matters():
    earlier, later = jb.price(corridor().replace(expiry=[1, 4]), MARKET.replace(time=[0.25, 3.25]))
    assert earlier == later


def test_zero_and_infinity_switch_a_side_off():
    batch = corridor().replace(lower=[0, 85, 0], upper=[130, np.inf, np.inf])
    terms = {"spot": 100, "strike": 70, "expiry": 1, "vol": 0.2, "rate": 0.05, "dividend": 0.02}
    terms |= {"rebate_lower": 2, "rebate_upper": 5, "untouched": 3}
    expected = [oracle.value(**terms, **levels) for levels in ({"upper": 130}, {"lower": 85}, {})]
    np.testing.assert_allclose(jb.price(batch, MARKET), expected, rtol=1e-13)
