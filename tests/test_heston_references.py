"""The references for `Heston` agree with known values, and with each other."""

import numpy as np
import pytest

import jaxbarrier as jb
from tests import oracle
from tests.heston_trades import FAMILIES, SPOT
from tests.hestons import lipton_price, reference_price, simulate, simulated_price, trade
from tests.sweeps import sliced


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("levels", [{"lower": 99.9}, {"upper": 125}, {"lower": 85, "upper": 125}])
def test_liptons_case_is_black_scholes_with_a_steady_variance(levels, knock):
    rates = {"spot": SPOT, "rate": 0.03, "dividend": 0.03}
    vol = jb.Heston(variance=0.04, long_variance=0.04, reversion=1, vol_of_vol=1e-7, correlation=0)
    contract = jb.Barrier(jb.Call(100), 1, **levels, knock=knock)
    terms = {"payoff": "call", "strike": 100.0, "expiry": 1.0, "knock": knock}
    exact = oracle.value(**terms, **levels, **rates, vol=0.2)
    assert abs(lipton_price(contract, jb.Market(**rates, vol=vol)) - exact) < 1e-12 * SPOT


@pytest.mark.parametrize("index", sliced(range(20), quick=[5]))
def test_finite_differences_match_liptons_case(index):
    _, _, contract, market = trade(index, family="Lipton")
    found = reference_price(contract, market)
    assert abs(found.price - lipton_price(contract, market)) < found.error + 2e-8 * SPOT
    assert found.error < 1e-6 * SPOT


@pytest.mark.exhaustive
def test_finite_differences_match_quantlibs_integral_with_a_correlation():
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate
    flat = [ql.FlatForward(today, rate, ql.Actual365Fixed()) for rate in (0.05, 0.02)]
    curves = map(ql.YieldTermStructureHandle, flat)
    process = ql.HestonProcess(*curves, ql.makeQuoteHandle(SPOT), 0.03, 1.5, 0.05, 0.9, -0.7)
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, 110), ql.EuropeanExercise(today + 730)
    )
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000))
    vol = jb.Heston(
        variance=0.03, long_variance=0.05, reversion=1.5, vol_of_vol=0.9, correlation=-0.7
    )
    market = jb.Market(spot=SPOT, vol=vol, rate=0.05, dividend=0.02)
    found = reference_price(jb.European(jb.Call(110), 2), market)
    assert abs(found.price - option.NPV()) < found.error < 1e-6 * SPOT


@pytest.mark.exhaustive
@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"sloped windows"}))
def test_finite_differences_match_the_simulation(family):
    _, _, contract, market = trade(0, seed=2, family=family)
    found, simulated = reference_price(contract, market, 1e-5), simulated_price(contract, market)
    assert abs(found.price - simulated.price) < 4 * simulated.standard_error + 1e-5 * SPOT


@pytest.mark.exhaustive
def test_the_simulated_breakdown_adds_up_to_the_simulated_price():
    _, _, note, market = trade(0, family="autocallable")
    parts = simulate(note, market, paths=2000).mean
    price = simulated_price(note, market, paths=2000).price
    np.testing.assert_allclose(parts.coupons + parts.redemption + parts.put, price, rtol=1e-12)
