"""Corridor options, and the law of the occupation time."""

import jax
import mpmath as mp
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from jaxbarrier import formulas
from tests.corridors import mean_time, seeded

MARKET = jb.Market(spot=100, vol=0.15, rate=0.01)


def test_the_arc_sine_law():
    share = np.array([1e-12, 1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9])
    for side in "lower", "upper":
        found = formulas.occupation_distribution(2 * share, 2, drift=0, vol=0.3, **{side: 0})
        np.testing.assert_allclose(found, 2 / np.pi * np.arcsin(np.sqrt(share)), atol=1e-9)
    put = jb.CorridorOption(jb.Put(share), 1, lower=100)
    integral = (2 * share - 1) * np.arcsin(np.sqrt(share)) + np.sqrt(share * (1 - share))
    found = jb.price(put, jb.Market(spot=100, vol=0.2, dividend=-0.02))
    np.testing.assert_allclose(found, integral / np.pi, atol=1e-10)


def test_the_distribution_jumps_by_its_atoms():
    _, time, drift, vol, lower, upper = seeded(60, seed=5)
    terms = {"drift": drift, "vol": vol, "lower": lower, "upper": upper}
    never, always = formulas.occupation_atoms(time, **terms)
    years = np.outer([-1, 0, 1 - 2e-16, 1], time)
    found = formulas.occupation_distribution(years, time, **terms)
    assert min(never.max(), always.max()) > 0.3
    # A rounding error short of the life, the distribution is its root away from the limit.
    np.testing.assert_allclose(found[2], 1 - always, atol=1e-6)
    np.testing.assert_allclose(found[::3], [0 * time, 1 + 0 * time], atol=0)
    np.testing.assert_allclose(found[1], never, atol=1e-9)


@pytest.mark.parametrize("vol", [1e-3, 1e-5, 1e-7])
def test_at_low_volatility_the_crossing_time_is_inverse_gaussian(vol):
    drift, width = 0.05 - vol**2 / 2, np.log(110 / 105)
    mean, spread = width / drift, vol * np.sqrt(width / drift**3)
    strike = mean + spread * np.array([-30, -2, 0, 1, 30])
    option = jb.CorridorOption(jb.Call(strike), 4, lower=105, upper=110)
    market = jb.Market(spot=100, vol=vol, dividend=-0.05)
    z = (mean - strike) / spread
    normal = [spread * float(x * mp.ncdf(x) + mp.npdf(x)) for x in z]
    risk = greeks.compute(option, market)
    np.testing.assert_allclose(risk.price, normal, atol=spread**2 + 1e-13)
    slope = [float(mp.ncdf(x)) / (110 * drift) for x in z]
    np.testing.assert_allclose(risk.upper_barrier, slope, atol=spread + 1e-7)
    np.testing.assert_allclose([risk.delta, risk.gamma, risk.theta], 0, atol=1e-6)


def test_a_seeded_monte_carlo():
    rng, steps, paths = np.random.default_rng(2), 1000, 20_000
    position, inside = np.full(paths, np.log(1.25)), np.zeros(paths)
    for step in np.append(0.5, np.ones(steps - 1)) * 4 / steps:  # the midpoint rule
        position += (0.01 - 0.15**2 / 2) * step + 0.15 * np.sqrt(step) * rng.standard_normal(paths)
        inside += ((position > np.log(0.8)) & (position < np.log(1.2))) * 4 / steps
    sample = np.exp(-0.04) * np.maximum(1 - inside, 0)
    found = jb.price(jb.CorridorOption(jb.Put(1), 4, lower=80, upper=120), MARKET.replace(spot=125))
    assert abs(found - sample.mean()) < 3 * sample.std() / np.sqrt(paths)
    assert found == pytest.approx(0.30723600444351673, abs=1e-10)


@pytest.mark.exhaustive
def test_greeks_match_differences_and_the_pricing_equation():
    spot = np.array([70, 85, 100, 119.9, 125])
    option = jb.CorridorOption(jb.Call(1.7), 4, lower=80, upper=120, accrued=0.2)
    market = MARKET.replace(spot=spot, time=0.5)
    risk = greeks.compute(option, market)

    def slope(terms, field):
        up, down = (terms.replace(**{field: getattr(terms, field) + h}) for h in (1e-5, -1e-5))
        pairs = (
            [(up, market), (down, market)] if terms is option else [(option, up), (option, down)]
        )
        return (jb.price(*pairs[0]) - jb.price(*pairs[1])) / 2e-5

    bumped = {"vega": (market, "vol"), "rho": (market, "rate"), "delta": (market, "spot")}
    bumped |= {f"{side}_barrier": (option, side) for side in ("lower", "upper")}
    for name, where in bumped.items():
        np.testing.assert_allclose(getattr(risk, name), slope(*where), rtol=1e-5, atol=1e-6)
    accrual = greeks.sensitivities(option.replace(accrued=0.2 + 0 * spot), market).contract.accrued
    carry = risk.theta + ((spot > 80) & (spot < 120)) * accrual + 0.01 * spot * risk.delta
    np.testing.assert_allclose(
        carry + (0.15 * spot) ** 2 / 2 * risk.gamma, 0.01 * risk.price, atol=1e-8
    )


def test_life_cycle():
    option = jb.CorridorOption(jb.Call([[0.5], [1.5], [9]]), 4, lower=80, upper=120, accrued=1)
    market = MARKET.replace(spot=[100, 80, 100, 130, 100], time=[3, 3, 4, 4, 4.5])
    risk = greeks.compute(option, market)
    assert np.isfinite(jax.tree.leaves(risk)).all()
    mean = mean_time(1, 0.01 - 0.15**2 / 2, 0.15, np.log(0.8), np.log(1.2))
    assert risk.price[0, 0] == pytest.approx(np.exp(-0.01) * (0.5 + mean), abs=1e-11)
    np.testing.assert_array_equal(risk.price[:, 2:], [[0.5, 0.5, 0], [0, 0, 0], [0, 0, 0]])
    np.testing.assert_allclose(risk.theta[0, 2:], [-0.995, 0.005, 0])
    assert not risk.price[2].any()


def test_refusals():
    with pytest.raises(ValueError, match="must be a call or put"):
        jb.CorridorOption(jb.Cash(), 1, lower=80)
    with pytest.raises(ValueError, match="no method under a Curve"):
        jb.price(jb.CorridorOption(jb.Put(1), 1, lower=80), MARKET.replace(vol=jb.Curve(1, 0.2)))
