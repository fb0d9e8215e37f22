"""Lookbacks on fixings that are paid at a death."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import greeks
import jaxbarrier as jb
from tests import watched_lookbacks as references
from tests.watched_lookbacks import KINDS, by_density, life_table

exhaustive = pytest.mark.exhaustive
MARKET = jb.Market(spot=100, vol=0.18, rate=0.03, dividend=0.01)
YEARS = np.arange(41.0)


def ratchet(age, term=None, **terms):
    return jb.FloatingLookback("put", life_table(age, term), **{"fixings": YEARS} | terms)


@pytest.mark.parametrize(
    ("contract", "time"),
    [
        (ratchet(70, np.inf), 0),
        (ratchet(64.3, 12.5, extreme=115, fraction=0.9), 2.6),
        (ratchet(80, 20, extreme=90), 3),
        (ratchet(75.5, np.inf, fixings=[2.5, 5]), 1),
    ],
)
def test_policies_agree_with_the_forward_density(contract, time):
    market = MARKET.replace(time=time)
    assert abs(jb.price(contract, market) - by_density(contract, market)) < 1e-7


def test_nothing_is_paid_after_the_term():
    assert jb.price(ratchet(70, 5, extreme=120), MARKET.replace(time=5)) == 0


@exhaustive
@pytest.mark.parametrize("kind", KINDS)
def test_seeded_policies_agree_with_the_forward_density(kind):
    for seed in range(4):
        trade = references.draw("ratchet", kind, seed)
        assert abs(jb.price(*trade) - by_density(*trade)) < 1e-7


@exhaustive
@pytest.mark.parametrize("vol", [0.002, 0.01])
def test_a_volatility_that_is_small_beside_the_carry(vol):
    contract, market = ratchet(70.4, 8, extreme=103), MARKET.replace(vol=vol)
    assert abs(jb.price(contract, market) - by_density(contract, market)) < 1e-7


@exhaustive
def test_it_lies_between_the_return_of_premium_and_the_high_water_mark():
    life, years = life_table(70), np.arange(62)
    guarantees = [
        jb.European(jb.Put(100), life),
        jb.FloatingLookback("put", life, fixings=years),
        jb.FloatingLookback("put", life, fixings=np.arange(62 * 12) / 12),
        jb.FloatingLookback("put", life),
    ]
    assert (np.diff([jb.price(x, MARKET) for x in guarantees]) > 1).all()
    level = MARKET.replace(vol=jb.Curve([5, 10], [0.18, 0.18]))
    assert abs(jb.price(guarantees[-1], level) - jb.price(guarantees[-1], MARKET)) < 1e-7


@exhaustive
def test_a_block_of_policies_has_the_price_of_each():
    rng = np.random.default_rng(3)
    ages, terms, spots, extremes = (
        rng.uniform(*ends, 300) for ends in ((40, 95), (5, 60), (60, 140), (80, 130))
    )
    market = MARKET.replace(time=0.4)
    block = jb.price(ratchet(ages, terms, extreme=extremes), market.replace(spot=spots))
    for i in 0, 137, 299:
        policy = ratchet(ages[i], terms[i], extreme=extremes[i])
        assert abs(block[i] - jb.price(policy, market.replace(spot=spots[i]))) < 1e-8


@exhaustive
@pytest.mark.parametrize(("time", "extreme"), [(0.4, 100), (2, 90), (2, 110), (2.999, 101)])
def test_greeks_are_the_slopes_of_prices(time, extreme):
    contract, market = ratchet(70.3, 30, extreme=extreme), MARKET.replace(time=time)

    def moved(field, step):
        return jb.price(contract, market.replace(**{field: getattr(market, field) + step}))

    risk = greeks.compute(contract, market)
    for name, field, step in ("delta", "spot", 1e-3), ("vega", "vol", 1e-5), ("rho", "rate", 1e-6):
        slope = (moved(field, step) - moved(field, -step)) / (2 * step)
        assert_allclose(getattr(risk, name), slope, rtol=1e-6, atol=1e-6)
    gamma = (moved("spot", 0.01) - 2 * risk.price + moved("spot", -0.01)) / 1e-4
    assert abs(risk.gamma - gamma) < 1e-5
    from_before = (3 * risk.price - 4 * moved("time", -1e-6) + moved("time", -2e-6)) / 2e-6
    assert abs(risk.theta - from_before) < 1e-3


@exhaustive
def test_reverse_mode_gives_the_risk_to_mortality():
    contract = ratchet(70.3, 10)
    risk = greeks.sensitivities(contract, MARKET)
    assert np.isfinite(np.concatenate([np.ravel(x) for x in jax.tree.leaves(risk)])).all()
    table = contract.expiry
    for field, step in ("qx", 1e-6 * np.eye(len(table.qx))[75]), ("age", 1e-5), ("term", 1e-5):
        moved = (table.replace(**{field: getattr(table, field) + x}) for x in (step, -step))
        up, down = (jb.price(contract.replace(expiry=x), MARKET) for x in moved)
        change = np.sum(getattr(risk.contract.expiry, field) * step)
        assert_allclose(change, (up - down) / 2, rtol=1e-4)
