"""Relations between contracts that hold in every model."""

import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from tests.pairings import CORRIDOR, DATES, LOWER, PAIRINGS, UPPER, Pairing
from tests.sweeps import sliced

SPOTS, NOW = np.array([70, 85, 85.1, 95, 100, 110, 119.9, 130]), 0.3


def models_of(kind):
    models = [x.model for x in PAIRINGS if (x.kind, x.horizon) == (kind, "date")]
    return pytest.mark.parametrize("model", sliced(models, quick=["flat"]))


def pricer(kind, model):
    """A function from a contract to its prices, and their tolerance."""
    pairing = Pairing(kind, model, "date")
    return lambda contract: jb.price(contract, pairing.market(SPOTS, NOW)), pairing.tolerance


@models_of("Barrier")
def test_in_plus_out_is_the_european_and_a_touch_or_none_is_a_bond(model):
    value, tolerance = pricer("Barrier", model)
    out = jb.Barrier(jb.Put(105), 1, **CORRIDOR)
    both = value(out) + value(out.replace(knock="in"))
    np.testing.assert_allclose(both, value(jb.European(out.payoff, 1)), atol=tolerance, rtol=0)
    touch = CORRIDOR | {"amount": 100}
    both = value(jb.OneTouch(1, **touch, at="expiry")) + value(jb.NoTouch(1, **touch))
    np.testing.assert_allclose(both, value(jb.European(jb.Cash(100), 1)), atol=tolerance, rtol=0)


@models_of("Autocallable")
@pytest.mark.parametrize("watched", ["always", DATES], ids=["always", "on dates"])
def test_an_autocallable_is_its_legs(model, watched):
    """It is called on the first date, or else has a second coupon, par, and a knock-in put."""
    value, tolerance = pricer("Autocallable", model)
    terms = {"coupon": 0.03, "coupon_level": 90, "lower": LOWER, "watched": watched}
    note = jb.Autocallable(DATES, strike=100, notional=100, upper=[UPPER, np.inf], **terms)

    def unless_called(payoff, lower=0):
        fixings = jb.Fixings(DATES, lower=0 if watched == "always" else lower, upper=note.upper)
        windows = jb.Windows([0], [1], lower=lower) if watched == "always" and lower else None
        return value(jb.ScheduledBarrier(payoff, 1, fixings=fixings, windows=windows))

    first = [jb.Digital(above=90, amount=3), jb.Digital(above=UPPER, amount=100)]
    legs = sum(value(jb.European(payoff, DATES[0])) for payoff in first)
    legs += unless_called(jb.Digital(above=90, amount=3)) + unless_called(jb.Cash(100))
    legs -= unless_called(jb.Put(100)) - unless_called(jb.Put(100), LOWER)
    np.testing.assert_allclose(value(note), legs, atol=tolerance, rtol=0)


@models_of("American")
def test_an_american_is_worth_its_european_and_its_exercise_at_least(model):
    value, tolerance = pricer("American", model)
    for payoff, exercise in (jb.Put(100), 100 - SPOTS), (jb.Call(100), SPOTS - 100):
        american = value(jb.American(payoff, 1))
        assert np.all(american > np.maximum(value(jb.European(payoff, 1)), exercise) - tolerance)


@models_of("American")
def test_with_no_interest_a_put_is_never_exercised_early(model):
    pairing = Pairing("American", model, "date")
    market = pairing.market(SPOTS, NOW)
    no_rate = market.rate.replace(values=0) if model == "Curve" else 0
    american, european = (
        jb.price(kind(jb.Put(100), 1), market.replace(rate=no_rate))
        for kind in (jb.American, jb.European)
    )
    np.testing.assert_allclose(american, european, atol=pairing.tolerance, rtol=0)


QUARTERS, VOL = np.arange(1, 5) / 4, 0.25
PHOENIX = {"upper": 105, "coupon": 0.05, "coupon_level": 95, "memory": True, "lower": LOWER}
LIVED = {
    "barrier": jb.Barrier(jb.Call(90), 1, upper=UPPER, rebate=jb.Rebate(upper=4)),
    "fixings": jb.ScheduledBarrier(jb.Put(110), 1, fixings=jb.Fixings(QUARTERS, **CORRIDOR)),
    "KODI": jb.KODI(QUARTERS, lower=LOWER, upper=110, rebate=115, floor=100),
    "note": jb.CouponNote([0, *QUARTERS], lower=90, upper=np.inf, floor=2.5),
    "phoenix": jb.Autocallable(QUARTERS, strike=100, **PHOENIX, watched="always"),
    "lookback": jb.FixedLookback(jb.Call(100), 1),
    "lookback on dates": jb.HighLow(1, fixings=QUARTERS),
}


def _histories(times, count):
    """Closes, highs and lows with no carry. Each extreme has its exact law, given the closes."""
    rng, variances = np.random.default_rng(7), VOL**2 * np.diff(times, prepend=0)
    moves = np.sqrt(variances) * rng.standard_normal((count, len(times))) - variances / 2
    middles = moves.cumsum(axis=1) - moves / 2
    reach = np.sqrt(moves**2 + 2 * variances * rng.exponential(size=moves.shape)) / 2
    return 100 * np.exp([moves.cumsum(axis=1), middles + reach, middles - reach]).swapaxes(0, 1)


@pytest.mark.parametrize("kind", sliced(LIVED, quick=["phoenix"]))
def test_what_history_pays_and_leaves_averages_to_the_first_price(kind, trades):
    times, market = np.array([0, 0.25, 0.5, 0.6]), jb.Market(spot=100, vol=VOL)
    book, paid = [], []
    for closes, highs, lows in _histories(times, trades(2000)):
        after = jb.advance(LIVED[kind], times, closes, highs=highs, lows=lows)
        book.append(greeks.Position(after.contract, market.replace(spot=closes[-1], time=0.6)))
        paid.append(after.paid)
    worth = np.asarray(greeks.book(book, names=[]).price) + paid
    error = worth.std() / np.sqrt(len(worth))
    assert abs(worth.mean() - jb.price(LIVED[kind], market)) < 3 * error
