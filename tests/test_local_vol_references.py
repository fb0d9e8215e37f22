"""The two references for a `LocalVol` agree with known values, and with each other."""

import numpy as np
import pytest

import jaxbarrier as jb
from tests import oracle
from tests.local_vol_paths import simulated_price
from tests.local_vol_trades import FAMILIES, SPOT, trade
from tests.local_vols import reference_price


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("levels", [{"lower": 99.9}, {"lower": 85.0, "upper": 125.0}])
def test_finite_differences_match_the_closed_form_on_a_flat_surface(levels, knock):
    rates = {"spot": SPOT, "rate": 0.05, "dividend": 0.02}
    market = jb.Market(**rates, vol=jb.LocalVol([0.3, 2], [90, 110], 0.2))
    found = reference_price(jb.Barrier(jb.Call(100), 1, **levels, knock=knock), market)
    terms = {"payoff": "call", "strike": 100.0, "expiry": 1.0, "knock": knock}
    assert abs(found.price - oracle.value(**terms, **levels, **rates, vol=0.2)) < 1e-9 * SPOT
    assert found.error < 1e-9 * SPOT


@pytest.mark.exhaustive
@pytest.mark.parametrize("family", FAMILIES)
def test_finite_differences_match_curves_on_surfaces_flat_in_level(family):
    for index in range(6):
        _, _, contract, market = trade(index, seed=1, family=family)
        times, vols = market.vol.times, np.median(market.vol.values, axis=1)
        flat = market.replace(vol=jb.LocalVol(times, market.vol.levels, vols[:, None]))
        found = reference_price(contract, flat)
        exact = jb.price(contract, market.replace(vol=jb.Curve(times, vols)))
        assert abs(found.price - exact) < 1e-9 * SPOT + 2 * found.error, index


@pytest.mark.exhaustive
@pytest.mark.parametrize("family", FAMILIES)
def test_finite_differences_match_the_simulation(family):
    for index in range(3):
        _, _, contract, market = trade(index, seed=2, family=family)
        simulated = simulated_price(contract, market)
        gap = abs(reference_price(contract, market).price - simulated.price)
        assert gap < 4 * simulated.standard_error + 1e-8 * SPOT, index
