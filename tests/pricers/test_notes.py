"""Coupon notes, floors and the law of their coupons."""

import itertools

import jax
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from benchmarks.notes import floor as monthly_floor
from benchmarks.notes import payments
from tests import schedules

MARKET = jb.Market(spot=100, vol=0.15, rate=0.01)
DATES = np.array([0.1, 0.35, 0.5, 1.0, 1.2])
NOTE = jb.CouponNote(DATES, lower=85, upper=115, coupon=2.5, floor=6)
# One knot is a moment from a date, which takes the large layout.
CURVED = jb.Market(
    spot=100,
    vol=jb.Curve([0.2, 0.5 + 1e-7, 2], [0.25, 0.1, 0.2]),
    rate=jb.Curve([0.7, 2], [0.03, -0.01]),
)


def discount(dates, market):
    return np.asarray(jb.price(jb.European(jb.Cash(), dates), market))


def digitals(note, market):
    """Each subset of the coupons, and the chance of earning all in it, from the barrier engine."""
    subsets = np.array(list(itertools.product([False, True], repeat=len(note.dates) - 1)))
    levels = np.where(subsets, note.lower, 0), np.where(subsets, note.upper, np.inf)
    windows = jb.Windows(note.dates[:-1], note.dates[1:], lower=levels[0], upper=levels[1])
    option = jb.ScheduledBarrier(jb.Cash(), note.dates[-1], windows=windows)
    return subsets, jb.price(option, market) / discount(note.dates[-1], market)


@pytest.mark.exhaustive
def test_law_chances_correlation_and_price_against_digitals_under_curves():
    subsets, chances = digitals(NOTE, CURVED)
    sizes, polynomial = subsets.sum(axis=1), np.polynomial.Polynomial
    law = sum(
        float(p) * polynomial([-1, 1]) ** int(k) for p, k in zip(chances, sizes, strict=True)
    ).coef
    np.testing.assert_allclose(jb.coupon_law(NOTE, CURVED), law, atol=1e-10)
    joint = np.array([[chances[(8 >> i) | (8 >> j)] for i in range(4)] for j in range(4)])
    each = np.diag(joint)
    np.testing.assert_allclose(jb.coupon_probabilities(NOTE, CURVED), each, atol=1e-11)
    spread = np.sqrt(each * (1 - each))
    correlation = (joint - np.outer(each, each)) / np.outer(spread, spread)
    np.testing.assert_allclose(jb.coupon_correlation(NOTE, CURVED), correlation, atol=1e-10)
    variance = (joint - np.outer(each, each)).sum()
    assert jb.coupon_moment(NOTE, CURVED, 2, central=True) == pytest.approx(variance, abs=1e-10)
    factors = discount(DATES[1:], CURVED)
    value = 2.5 * each @ factors + factors[-1] * law @ np.maximum(6 - 2.5 * np.arange(5), 0)
    assert jb.price(NOTE, CURVED) == pytest.approx(value, abs=1e-9)


@pytest.mark.exhaustive
def test_the_moment_route_agrees_up_to_its_limit():
    floor = jb.StructuredFloor(np.linspace(0, 4, 11), lower=80, upper=120, floor=10)
    law = jb.coupon_law_by_moments(floor, MARKET)
    np.testing.assert_allclose(law, jb.coupon_law(floor, MARKET), atol=1e-8)
    assert np.exp(-0.04) * law @ np.arange(10, -1, -1) == pytest.approx(4.601967015079877, abs=1e-8)
    with pytest.raises(ValueError, match="11 coupons, but beyond 10"):
        jb.coupon_law_by_moments(floor.replace(dates=np.arange(12)), MARKET)
    with pytest.raises(ValueError, match="must not be past"):
        jb.coupon_law_by_moments(floor, MARKET.replace(time=1))


@pytest.mark.exhaustive
def test_awkward_notes_have_a_law_that_sums_to_one():
    notes, market = schedules.notes(40, 17, seed=2)  # one of them needs the large room
    law = np.asarray(jb.coupon_law(notes, market))
    assert law.min() > -1e-15
    assert abs(law.sum(axis=1) - 1).max() < 1e-12
    windows = jb.Windows(
        notes.dates[:, :1],
        notes.dates[:, -1:],
        lower=notes.lower[:, None],
        upper=notes.upper[:, None],
    )
    every = jb.ScheduledBarrier(jb.Cash(), notes.dates[:, -1], windows=windows)
    np.testing.assert_allclose(law[:, -1], jb.survival_probability(every, market), atol=1e-9)


def test_sixty_coupons_against_a_seeded_monte_carlo():
    sample = np.asarray(payments(jax.random.key(0)))
    found = jb.price(monthly_floor(60), MARKET)
    assert abs(found - sample.mean()) < 3 * sample.std() / np.sqrt(len(sample))
    assert found == pytest.approx(4.618773978222819, abs=1e-9)


@pytest.mark.exhaustive
def test_a_spot_that_drifts_onto_the_corridor_at_a_tiny_volatility():
    trades = schedules.notes(300, 17, seed=1)
    np.testing.assert_allclose(
        jb.price(*trades), jb.price(*trades, accuracy="fine"), atol=1e-9 * 100, rtol=0
    )


def test_a_running_note():
    spots = np.array([80, 85, 100, 114])
    on_date = MARKET.replace(spot=spots, time=0.5)
    fresh = NOTE.replace(dates=DATES[2:])
    paid_today = np.array([0, 0, 2.5, 2.5])
    rest = jb.price(fresh.replace(floor=3.5 - paid_today), on_date)
    np.testing.assert_allclose(
        jb.price(NOTE.replace(earned=1), on_date), rest + paid_today, atol=1e-10
    )

    lost = NOTE.replace(earned=1, lost=True)
    rest = jb.price(fresh.replace(floor=3.5), on_date.replace(time=[[0.4], [0.5]]))
    np.testing.assert_allclose(
        jb.price(lost, on_date.replace(time=[[0.4], [0.5]])), rest, atol=1e-10
    )

    ends = jb.price(NOTE.replace(earned=1), on_date.replace(time=[[1.2], [1.3]]))
    np.testing.assert_allclose(ends, [[3.5] * 4, [0] * 4])

    times = MARKET.replace(time=[0.4, 0.5, 1.2, 1.3])
    law = jb.coupon_law(NOTE.replace(earned=1), times)
    chances = jb.coupon_probabilities(NOTE.replace(earned=1), times)
    np.testing.assert_allclose(law @ np.arange(5), 1 + chances.sum(axis=1), atol=1e-12)
    np.testing.assert_array_equal(law[2:], np.eye(5)[[2, 1]])
    assert not chances[:, 0].any()


@pytest.mark.exhaustive
def test_greeks_of_a_ladder_and_sensitivities():
    ladder = MARKET.replace(spot=np.array([70, 85, 100, 116, 90, 110, 130]), time=0.2)
    risk = greeks.compute(NOTE, ladder)
    carry = (
        risk.theta + 0.01 * ladder.spot * risk.delta + (0.15 * ladder.spot) ** 2 / 2 * risk.gamma
    )
    np.testing.assert_allclose(carry, 0.01 * risk.price, atol=1e-7)
    slopes = greeks.sensitivities(NOTE, ladder.replace(spot=100))
    steps = 1e-4 * np.array([1, -1])
    for name, side in ("lower_barrier", "lower"), ("upper_barrier", "upper"):
        moved = NOTE.replace(**{side: getattr(NOTE, side) + steps})
        difference = jb.price(moved, ladder.replace(spot=100)) @ np.array([1, -1]) / 2e-4
        found = getattr(risk, name)[2], getattr(slopes.contract, side)
        np.testing.assert_allclose(found, difference, rtol=1e-6)
    assert slopes.market.vol == pytest.approx(float(risk.vega[2]), rel=1e-9)
    assert slopes.contract.dates.sum() == pytest.approx(-float(risk.theta[2]), rel=1e-8)


def test_the_corridor_approximation():
    floor = jb.StructuredFloor(np.linspace(0, 4, 9), lower=80, upper=120, floor=5)
    assert jb.corridor_approximation(floor, MARKET) == pytest.approx(
        2 * 0.32106007746012905, abs=1e-9
    )
    later = MARKET.replace(time=1.2)
    put = jb.CorridorOption(jb.Put(2.5), 4, lower=80, upper=120, accrued=0.7)
    assert jb.corridor_approximation(floor.replace(earned=1), later) == pytest.approx(
        2 * jb.price(put, later)
    )
    with pytest.raises(ValueError, match="needs a note that has begun"):
        jb.corridor_approximation(floor, MARKET.replace(time=-1))


@pytest.mark.parametrize(
    ("changes", "time", "message"),
    [
        ({"dates": [1]}, 0, "dates has 1 entries"),
        ({"dates": np.arange(1002)}, 0, "from 2 to 1,001"),
        ({"dates": [0, 2, 1]}, 0, "at index 2"),
        ({"earned": 1.5}, 1, "a count of coupons"),
        ({"earned": 2}, 0.5, "leave out today's coupon"),
        ({"lost": True}, 0, "must have begun"),
        ({"lost": [True]}, 0, "True or False"),
    ],
)
def test_refusals(changes, time, message):
    with pytest.raises(ValueError, match=message):
        jb.price(NOTE.replace(**changes), MARKET.replace(time=time))
