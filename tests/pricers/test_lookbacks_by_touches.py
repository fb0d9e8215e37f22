"""Lookbacks under a local volatility or cash dividends."""

import numpy as np
import pytest
from scipy import integrate

import greeks
import jaxbarrier as jb
from tests.sweeps import sliced
from tests.watched_lookbacks import KINDS, build, by_density

exhaustive = pytest.mark.exhaustive
MARKET = jb.Market(spot=100, vol=0.25, rate=0.05, dividend=0.02)
LEVEL = MARKET.replace(vol=jb.LocalVol([1], [80, 120], [[0.25, 0.25]]))
SKEW = MARKET.replace(
    vol=jb.LocalVol([0.5, 1], [70, 100, 130], [[0.4, 0.22, 0.2], [0.3, 0.2, 0.25]])
)
QUARTERS = np.arange(5) / 4
WATCHING = {"fixings": {"fixings": QUARTERS[1:4]}, "window": {"window": (0.2, 0.7)}}
_CASES = [(watch, kind) for watch in WATCHING for kind in KINDS]


@pytest.mark.parametrize("case", sliced(_CASES, quick=_CASES[:2]))
def test_with_no_smile_they_agree_with_the_forward_density(case):
    watch, kind = case
    for time, extremes in (0, {}), (0.5, {"high": 97, "low": 92}), (0.9, {"high": 115, "low": 92}):
        contract = build(kind, 1, fraction=0.95, **extremes, **WATCHING[watch])
        exact = by_density(contract, MARKET.replace(time=time))
        assert abs(jb.price(contract, LEVEL.replace(time=time)) - exact) < 1e-5


@exhaustive
def test_under_a_skew_a_fixed_strike_is_an_integral_of_one_touches():
    def touch(level):
        return jb.price(jb.OneTouch(1, upper=level, at="expiry"), SKEW)

    exact = integrate.quad(touch, 105, 600, points=[130], epsabs=1e-6)[0]
    assert abs(jb.price(jb.FixedLookback(jb.Call(105), 1), SKEW) - exact) < 1e-4


@exhaustive
def test_one_fixing_at_expiry_is_a_european_under_a_skew():
    for payoff in jb.Call(110), jb.Put(90):
        lookback = jb.FixedLookback(payoff, 1, fixings=1)
        assert abs(jb.price(lookback, SKEW) - jb.price(jb.European(payoff, 1), SKEW)) < 1e-4


@exhaustive
@pytest.mark.parametrize(
    ("time", "extreme"), [(0, None), (0.5, 100), (0.5, 95), (0.499, 99), (1, 95)]
)
def test_with_no_smile_the_greeks_are_those_of_the_flat_market(time, extreme):
    contract = jb.FloatingLookback("put", 1, fraction=1.02, extreme=extreme, fixings=QUARTERS)
    ours, flat = (greeks.compute(contract, x.replace(time=time)) for x in (LEVEL, MARKET))
    usual = greeks.compute(contract.replace(extreme=110), MARKET)  # gamma is 0 in some cases
    for name, value in flat.as_dict().items():
        assert abs(getattr(ours, name) - value) <= 1e-4 * abs(getattr(usual, name)), name


@exhaustive
@pytest.mark.parametrize("amount", [3, 30])
def test_cash_dividends_agree_with_a_seeded_simulation(amount):
    rng, count = np.random.default_rng(8), 2_000_000
    prices = [np.full(count, 100.0)]
    for drop in 0, amount, amount, 0:  # a fixing sees the dropped price
        moves = (0.03 - 0.25**2 / 2) / 4 + 0.125 * rng.standard_normal(count)
        prices.append(np.maximum(prices[-1] * np.exp(moves) - drop, 0))
    highest, lowest = np.max(prices, axis=0), np.min(prices, axis=0)
    payments = {
        "floating put": np.maximum(0.9 * highest - prices[-1], 0),
        "floating call": prices[-1] - 0.9 * lowest,
        "high-low": highest - lowest,
    }
    market = MARKET.replace(cash_dividends=jb.Dividends([0.5, 0.75], amount))
    for kind, paid in payments.items():
        contract = build(kind, 1, fraction=0.9, fixings=QUARTERS)
        error = jb.price(contract, market) * np.exp(0.05) - paid.mean()
        assert abs(error) < 4 * paid.std() / np.sqrt(count), kind
        assert jb.error_estimate(contract, market) < 1e-4
