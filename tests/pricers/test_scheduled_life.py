"""Schedules through their life, curves, survival and the KODI."""

import re

import jax
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from tests import oracle

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
FLAT = {"vol": 0.2, "rate": 0.05, "dividend": 0.02, "expiry": 1}
WINDOWS = jb.Windows([0.1 * 3], [0.5], lower=90, lower_end=95)
REBATE = jb.Rebate(lower=2, upper=5, untouched=3)
OPTION = jb.ScheduledBarrier(
    jb.Call(70), 1, windows=WINDOWS, fixings=jb.Fixings([0.7, 1], upper=120), rebate=REBATE
)
NOTE = jb.KODI([0.25, 0.5, 0.75], lower=85, upper=110, rebate=120, floor=100)


def test_valuation_before_inside_between_and_on_the_dates():
    def last_fixing_only(spot, time):
        terms = FLAT | {"spot": spot, "time": time, "strike": 120}
        call = oracle.value(**terms | {"strike": 70}) - oracle.value(**terms)
        return (
            call
            + (5 - 50) * oracle.value(**terms, payoff="above")
            + 3 * oracle.value(**terms, payoff="below")
        )

    states = {
        (0.3, 90): 2,  # the window opens on its level
        (0.4, 92): 2,
        (0.5, 95): 2,
        (0.7, 120): 5,
        (0.7, 119): last_fixing_only(119, 0.7),
        (0.8, 130): last_fixing_only(130, 0.8),
        (1, 110): 43,
        (1, 125): 5,
        (1.1, 110): 0,
    }
    times, spots = zip(*states, strict=True)
    found = jb.price(OPTION, MARKET.replace(spot=spots, time=times))
    np.testing.assert_allclose(found, list(states.values()), atol=1e-9)
    free = jb.price(OPTION, MARKET.replace(spot=[89, 93, 94] * 3, time=[0.2, 0.4, 0.6] * 3))
    assert (free > 3).all()


def test_an_earlier_touch():
    option = OPTION.replace(knock="in", touched="upper", rebate=REBATE.replace(at="expiry"))
    expected = oracle.value(**FLAT, spot=100, strike=70) + 5 * np.exp(-0.05)
    assert float(jb.price(option, MARKET)) == pytest.approx(expected, rel=1e-13)
    assert jb.price(OPTION.replace(touched="lower"), MARKET) == 0


def test_a_european_sees_only_the_averages_of_its_curves():
    vol, rate = (
        jb.Curve.from_implied_vols([0.5, 1, 2], [0.3, 0.25, 0.22]),
        jb.Curve.from_zero_rates([1, 2], [0.01, 0.04]),
    )
    found = greeks.compute(
        jb.European(jb.Call(100), [1, 2]),
        MARKET.replace(vol=vol, rate=rate),
        ["theta", "delta", "gamma"],
    )
    expected = [
        oracle.value(**FLAT | t, spot=100, strike=100)
        for t in ({"vol": 0.25, "rate": 0.01}, {"vol": 0.22, "rate": 0.04, "expiry": 2})
    ]
    np.testing.assert_allclose(found.price, expected, rtol=1e-13)
    # The Black-Scholes equation, with the values that hold now.
    carry = (0.01 - 0.02) * 100 * found.delta + 0.3**2 / 2 * 100**2 * found.gamma
    np.testing.assert_allclose(found.theta + carry, 0.01 * found.price, rtol=1e-10)


@pytest.mark.exhaustive
def test_a_volatility_curve_without_carry_is_a_change_of_clock():
    market = jb.Market(
        spot=[85, 100, 125], vol=jb.Curve.from_implied_vols([0.3, 0.31, 1], [0.1, 0.15, 0.2])
    )
    for contract in (
        jb.NoTouch(1, lower=80, upper=125),
        jb.OneTouch(1, upper=125),
        jb.Barrier(jb.Put(95), 1, lower=90, knock="in"),
    ):
        np.testing.assert_allclose(
            jb.price(contract, market), jb.price(contract, market.replace(vol=0.2)), atol=1e-9
        )


@pytest.mark.parametrize(
    "market",
    [MARKET, MARKET.replace(vol=jb.Curve([0.4, 1], [0.3, 0.1]), rate=jb.Curve([0.4, 2], [0, 0.1]))],
)
def test_survival_under_an_esscher_shift_is_the_factorization_formula(market):
    shifts = np.array([0, 1, -2.5])
    payoff = jb.Digital(power=shifts)
    ratio = jb.price(OPTION.replace(payoff=payoff, rebate=None), market) / jb.price(
        jb.European(payoff, 1), market
    )
    np.testing.assert_allclose(
        jb.survival_probability(OPTION, market, esscher=shifts), ratio, atol=1e-10
    )


def test_survival_of_flat_barriers():
    found = jb.survival_probability(
        jb.OneTouch(1, lower=80), MARKET.replace(spot=[100, 70, 100], time=[0, 0, 2])
    )
    np.testing.assert_allclose(
        found, [oracle.value(**FLAT, payoff="cash", spot=100, lower=80) * np.exp(0.05), 0, 1]
    )
    with pytest.raises(TypeError, match="no barrier"):
        jb.survival_probability(jb.European(jb.Cash(), 1), MARKET)


def test_a_kodis_parts_and_chances():
    market = MARKET.replace(spot=[100, 105, 110, 80, 90, 105], time=[0, 0.3, 0.5, 0.3, 0.75, 0.75])
    found, prices = jb.kodi_breakdown(NOTE, market), jb.price(NOTE, market)
    np.testing.assert_allclose(found.delivery + found.cash + found.stock, prices, rtol=1e-12)
    assert prices[2:].tolist() == [120, 80, 100, 105]
    held = found.floor_chance + found.stock_chance
    np.testing.assert_allclose(
        (found.delivery_chances + found.rebate_chances).sum(axis=1) + held, 1, atol=1e-10
    )
    np.testing.assert_allclose(jb.survival_probability(NOTE, market), held, atol=1e-10)

    first = FLAT | {"spot": 100, "expiry": 0.25, "lower": 85}
    touch = oracle.value(**first, payoff="nothing", rebate_lower=1, at="expiry")
    called = oracle.value(**first, payoff="above", strike=110)
    chances = found.delivery_chances[0, 0], found.rebate_chances[0, 0]
    np.testing.assert_allclose(chances, np.exp(0.05 * 0.25) * np.array([touch, called]), atol=1e-11)
    discounts = np.exp(-0.05 * NOTE.dates)
    cash = 120 * found.rebate_chances[0] @ discounts + 100 * found.floor_chance[0] * discounts[-1]
    assert float(found.cash[0]) == pytest.approx(float(cash), rel=1e-12)
    assert found.delivery_chances[3].tolist() == [0, 1, 0]
    assert found.rebate_chances[1, 0] == 0


def test_a_book_of_schedules_with_different_counts():
    options = [
        jb.ScheduledBarrier(jb.Put(100), 1, fixings=jb.Fixings(dates, upper=level))
        for dates, level in [([1], 90), ([0.5, 1], 1e9), ([1], 200)]
    ]
    found = greeks.book([(option, MARKET) for option in options], names=()).price
    terms = FLAT | {"spot": 100, "strike": 90}
    capped = oracle.value(**terms, payoff="put") + 10 * oracle.value(**terms, payoff="below")
    np.testing.assert_allclose(
        found, [capped, *[oracle.value(**terms | {"strike": 100}, payoff="put")] * 2], atol=1e-9
    )


def test_a_bad_traced_input_is_nan_for_that_element_alone():
    @jax.jit
    def value(spots, dates):
        return jb.price(
            jb.ScheduledBarrier(jb.Put(100), 1, fixings=jb.Fixings(dates, upper=110)),
            MARKET.replace(spot=spots),
        )

    found = value(np.array([[100.0], [-1.0]]), np.array([[0.2, 0.6], [0.6, 0.2], [np.nan, 1]]))
    assert np.isnan(found).tolist() == [[False, True, True], [True] * 3]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jb.Fixings([0.5, 0.25], lower=9), "times is 0.25 at index 1, but must be later"),
        (lambda: jb.Fixings([], lower=9), "times has 0 entries"),
        (
            lambda: jb.Fixings([1, 2], lower=[9, 9, 9]),
            "lower has 3 entries on its last axis, but times has 2",
        ),
        (
            lambda: jb.Fixings([1, 2], lower=[9, 11], upper=10),
            "lower is 11.0 at index 1, but must be less",
        ),
        (
            lambda: jb.Windows([0, 0.4], [0.5, 1], lower=9),
            "starts is 0.4 at index 1, but windows must not overlap",
        ),
        (
            lambda: jb.Windows([0, 2], [1, 2], lower=9),
            "ends is 2.0 at index 1, but must be later than its start",
        ),
        (
            lambda: jb.Windows([0, 1], [1, 2], lower=9, upper=10, lower_end=[9, 11]),
            "lower_end is 11.0 at index 1",
        ),
        (lambda: jb.Windows([0], [1], lower=0, lower_end=9), "must be 0 exactly where lower is"),
        (lambda: jb.Windows([0], [1], lower=9, upper_end=11), "upper_end is given without upper"),
        (
            lambda: OPTION.replace(expiry=0.8),
            "fixings.times is 1.0 at index 1, but must not be after expiry",
        ),
        (lambda: jb.ScheduledBarrier(jb.Cash(), 1), "windows and fixings are both missing"),
        (lambda: NOTE.replace(dates=[1, 1]), "dates is 1.0 at index 1"),
        (lambda: jb.Curve([2, 1], [0.1, 0.2]), "times is 1.0 at index 1"),
        (lambda: MARKET.replace(vol=jb.Curve([1, 2], [0.1, -0.2])), "vol is -0.2 at index 1"),
        (
            lambda: jb.Curve.from_implied_vols([1, 2], [0.3, 0.2]),
            "vols is 0.2 at index 1, but gives a forward variance",
        ),
        (lambda: jb.price(OPTION, MARKET, accuracy="best"), "accuracy is 'best'"),
    ],
)
def test_a_bad_entry_is_named(build, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        build()
