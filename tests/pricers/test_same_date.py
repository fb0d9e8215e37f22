"""A rounding error from a date is that date, and Greeks on it are their limits from before."""

from math import erf

import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from tests import oracle

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
CURVED = MARKET.replace(
    vol=jb.Curve([0.5, 1, 2], [0.3, 0.15, 0.4]),
    rate=jb.Curve([0.5, 1, 2], [0.08, 0.02, 0.05]),
    dividend=jb.Curve([0.5, 1, 2], [0.01, 0.04, 0]),
)
ROUNDING = np.array([[0], [-3e-16], [3e-16], [-9e-13], [9e-13]])
CORRIDOR = {"lower": 85, "upper": 120}
REBATE = jb.Rebate(lower=2, upper=5, untouched=3)
FIXINGS = jb.Fixings([0.5, 1], **CORRIDOR)
# Each with what it pays at time 1, if the spot is then 80, 110 or 125.
CONTRACTS = {
    "European": (jb.European(jb.Call(100), 1), [0, 10, 25]),
    "Barrier": (jb.Barrier(jb.Call(100), 1, **CORRIDOR, rebate=REBATE), [2, 13, 5]),
    "NoTouch": (jb.NoTouch(1, **CORRIDOR), [0, 1, 0]),
    "OneTouch": (jb.OneTouch(1, **CORRIDOR, at="expiry"), [1, 0, 1]),
    "Fixings": (jb.ScheduledBarrier(jb.Call(100), 1, fixings=FIXINGS, rebate=REBATE), [2, 13, 5]),
    "KODI": (jb.KODI([0.5, 1], **CORRIDOR, rebate=130, floor=100), [80, 110, 130]),
    "CouponNote": (jb.CouponNote([0, 0.5, 1], **CORRIDOR, coupon=2, floor=1.5), [1.5, 2, 1.5]),
    "StructuredFloor": (jb.StructuredFloor([0, 0.5, 1], **CORRIDOR, floor=3), [3, 2, 3]),
    "CorridorOption": (jb.CorridorOption(jb.Call(0.25), 1, **CORRIDOR, accrued=0.75), [0.5] * 3),
    "FixedLookback": (jb.FixedLookback(jb.Call(100), 1, extreme=115), [15, 15, 25]),
    "FloatingLookback": (jb.FloatingLookback("put", 1, extreme=115), [35, 5, 0]),
    "HighLow": (jb.HighLow(1, high=115, low=90), [35, 25, 35]),
}
SPOTS = [80, 110, 125]
LADDER = [*SPOTS, 90, 95, 105, 115]
LOOKBACKS = "FixedLookback", "FloatingLookback", "HighLow"


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.mark.parametrize("kind", CONTRACTS)
def test_a_rounding_error_from_expiry_is_expiry_day(kind):
    contract, paid = CONTRACTS[kind]
    times = np.vstack([1 + ROUNDING, sum([1 / 52] * 52), 1 + 2e-12])
    found = jb.price(contract, MARKET.replace(spot=SPOTS, time=times))
    assert found.tolist() == [paid] * 6 + [[0] * 3]


def test_so_it_is_at_the_strike_and_for_two_assets():
    digital = jb.European(jb.Digital(above=100), 1)
    assert not jb.price(digital, MARKET.replace(time=1 + ROUNDING)).any()
    pair = jb.PairMarket(spots=(110, 100), vols=(0.2, 0.3), correlation=0, time=1 + ROUNDING)
    assert (jb.price(jb.Exchange(1), pair) == 10).all()


@pytest.mark.parametrize(
    ("kind", "market"),
    [
        ("European", MARKET),
        ("Barrier", MARKET),
        *(slow(kind, MARKET) for kind in CONTRACTS if kind not in ("European", "Barrier")),
        *(slow(kind, CURVED) for kind in CONTRACTS if kind not in ("CorridorOption", *LOOKBACKS)),
    ],
)
def test_greeks_on_a_date_are_their_limits_from_before(kind, market):
    """Without a payment on it, a knot has the theta that follows it."""
    contract, _ = CONTRACTS[kind]
    pays_between = kind in ("KODI", "CouponNote", "StructuredFloor") or market is MARKET
    for date in 0.5, 1:
        nearby = date + (-1e-8 if pays_between or date == 1 else 1e-8)
        spots = LADDER
        if kind in LOOKBACKS or (kind == "Fixings" and nearby > date):
            spots = [95, 110]  # inside the extremes, or the levels that a later day has passed
        times = np.vstack([date + ROUNDING, nearby])
        risk = greeks.compute(contract, market.replace(spot=spots, time=times))
        for name, (on_date, *rounded, limit) in risk.as_dict().items():
            np.testing.assert_allclose(rounded, [on_date] * 4, atol=1e-8, err_msg=name)
            np.testing.assert_allclose(on_date, limit, atol=1e-4, err_msg=name)


def test_a_coupon_at_the_edge_of_the_tolerance_is_paid_exactly_once():
    note, _ = CONTRACTS["CouponNote"]
    edge = 0.5 - 1e-12 + 2.0**-54 * np.arange(-2, 3)
    found = jb.price(note, MARKET.replace(time=np.append(edge, 0.5)))
    np.testing.assert_allclose(found[:-1], found[-1], atol=1e-8)


def test_a_spot_on_a_sloping_level_touches_it_at_either_end():
    windows = jb.Windows([0.3], [0.5], lower=90, lower_end=80)
    option = jb.ScheduledBarrier(jb.Cash(), 1, windows=windows, rebate=REBATE)
    market = MARKET.replace(spot=[90, 80], time=np.array([0.3, 0.5]) + ROUNDING)
    assert (jb.price(option, market) == 2).all()


def test_survival_on_expiry_day_and_under_knots_that_nearly_coincide():
    market = MARKET.replace(spot=SPOTS, time=1 + ROUNDING)
    assert jb.survival_probability(CONTRACTS["NoTouch"][0], market).tolist() == [[0, 1, 0]] * 5
    nearly = MARKET.replace(
        vol=jb.Curve([0.3, 1], 0.2),
        rate=jb.Curve([0.3, 1], 0.05),
        dividend=jb.Curve([0.1 * 3, 1], 0.02),
    )
    terms = {"spot": 100, "vol": 0.2, "rate": 0.05, "dividend": 0.02, "expiry": 1}
    expected = oracle.value(**terms, payoff="cash", lower=80) * np.exp(0.05)
    assert jb.survival_probability(jb.NoTouch(1, lower=80), nearly) == pytest.approx(expected)


@pytest.mark.exhaustive
def test_the_law_of_coupons_a_rounding_error_from_each_date():
    note, _ = CONTRACTS["StructuredFloor"]
    market = MARKET.replace(time=np.array([0, 0.5, 1]) + ROUNDING)
    for measure in jb.coupon_law, jb.coupon_probabilities, jb.corridor_approximation:
        on_date, *rounded = measure(note, market)
        np.testing.assert_allclose(rounded, [on_date] * 4, atol=1e-10)
    start = MARKET.replace(time=ROUNDING)
    np.testing.assert_allclose(
        jb.coupon_law_by_moments(note, start), jb.coupon_law(note, start), atol=1e-9
    )


@pytest.mark.parametrize("is_general", [False, slow(True)])
@pytest.mark.parametrize(
    ("contract", "delta"),
    [
        (jb.FixedLookback(jb.Call([90, 100, 110]), 1), [1, 1, 0]),
        slow(jb.FixedLookback(jb.Put([90, 100, 110]), 1, extreme=100), [0, -1, -1]),
        slow(jb.FloatingLookback("put", 1, fraction=[0.5, 1, 1.5]), [0, 0, 0.5]),
        slow(jb.FloatingLookback("call", 1, fraction=[0.5, 1, 1.5], extreme=100), [0.5, 0, 0]),
        slow(jb.HighLow(1, high=[100, 100, 110], low=[90, 100, 100]), [1, 0, -1]),
    ],
)
def test_a_lookback_on_its_extreme_on_expiry_day(contract, delta, is_general):
    """Theta and gamma have no finite limit there."""
    market = MARKET.replace(time=[[1], [1 - 1e-11]])
    priced = contract._general(market) if is_general else contract
    risk = greeks.compute(priced, market)
    np.testing.assert_allclose(risk.delta[0], delta, atol=1e-14)
    for name in "price", "delta", "vega", "rho":
        np.testing.assert_allclose(*getattr(risk, name), atol=1e-3, err_msg=name)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("contract", "field", "slope"),
    [
        (jb.FixedLookback(jb.Call(90), 1, extreme=100), "extreme", 0),
        (jb.FloatingLookback("put", 1, extreme=100), "fraction", 100),
        (jb.HighLow(1, high=100, low=90), "high", 0),
    ],
)
def test_a_lookbacks_own_terms_have_their_limits_too(contract, field, slope):
    for time in 1, 1 - 1e-11:
        slopes = greeks.sensitivities(contract, MARKET.replace(time=time))
        assert getattr(slopes.contract, field) == pytest.approx(slope, abs=1e-3)
        assert slopes.market.dividend == pytest.approx(0, abs=1e-3)


@pytest.mark.exhaustive
def test_a_life_table_keeps_the_gamma_of_deaths_within_the_tolerance():
    """Uniform deaths in a year, with no carry, have gamma `erf(vol / sqrt(8)) 2 / (S vol**2)`."""
    option = jb.European(jb.Call(100), jb.LifeTable([1], 0))
    found = greeks.compute(option, jb.Market(spot=100, vol=0.2), ["gamma"]).gamma
    assert found == pytest.approx(2 * erf(0.2 / 8**0.5) / (100 * 0.2**2), rel=1e-9)
