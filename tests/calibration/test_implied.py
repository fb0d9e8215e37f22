"""Implied volatility, and solving for other fields."""

import jax
import numpy as np
import pytest

import calibration
import greeks
import jaxbarrier as jb

MARKET = jb.Market(spot=100, vol=0.2, rate=0.02, dividend=0.02)
HUMPED = jb.Barrier(jb.Call(105), 1, upper=120)


def at(contract, vol):
    return np.asarray(jb.price(contract, MARKET.replace(vol=vol)))


@pytest.mark.parametrize("kind", [jb.Call, jb.Put])
def test_plain_options_over_the_whole_range(kind):
    rng = np.random.default_rng(1)
    vol, expiry = np.exp(rng.uniform([-9, -13], [1.1, 3.9], (5000, 2))).T
    deviation = vol * np.sqrt(expiry)
    option = jb.European(
        kind(100 * np.exp((deviation * rng.normal(0, 3, 5000)).clip(-6, 6))), expiry
    )
    prices = at(option, vol)
    found = np.asarray(calibration.implied_vol(option, MARKET, prices))
    # A price that has rounded to its upper bound has no root.
    clear = (deviation < 12) & (prices > 0)
    assert not np.isnan(found[clear]).any()
    assert abs(at(option, np.nan_to_num(found, nan=1)) - prices)[clear].max() < 1e-10
    sharp = (abs(np.log(option.payoff.strike / 100)) < 3 * deviation) & (deviation < 5)
    np.testing.assert_allclose(found[sharp], vol[sharp], rtol=1e-6)
    none = calibration.implied_vol(jb.European(kind(100), 1), MARKET, [-1, 0, 99, np.nan])
    assert np.isnan(none).all()


def test_the_nearest_root_against_a_dense_grid():
    rng, grid = np.random.default_rng(2), np.geomspace(0.001, 5, 3001)
    strike, upper, expiry = rng.uniform([80, 111, 0.1], [110, 150, 3], (300, 3)).T
    option, start = (
        jb.Barrier(jb.Call(strike), expiry, upper=upper),
        np.exp(rng.uniform(-5, 1, 300)),
    )
    values = at(option, grid[:, None])
    prices = values.max(axis=0) * rng.choice([1.01, 0.9999, 0.99, 0.7, 0.01], 300)
    found = np.asarray(calibration.implied_vol(option, MARKET.replace(vol=start), prices))
    crossed = np.diff(values > prices, axis=0)
    np.testing.assert_array_equal(np.isnan(found), ~crossed.any(axis=0))
    nearest = np.where(crossed, abs(grid[1:, None] - start), np.inf).min(axis=0)
    some = crossed.any(axis=0)
    assert (abs(abs(found - start) - nearest) < 0.004 * np.maximum(found, start))[some].all()
    assert abs(at(option, np.nan_to_num(found, nan=1)) - prices)[some].max() < 1e-11


def test_a_large_batch_finds_the_roots_of_its_rows():
    """A large batch leaves its slowest searches to a second round."""
    option = HUMPED.replace(upper=np.linspace(110, 140, 500))
    prices = at(option, 0.08) * np.linspace(0.3, 1.2, 20)[:, None]
    found = calibration.implied_vol(option, MARKET, prices)
    assert 100 < np.isnan(found).sum() < 5000
    by_row = [calibration.implied_vol(option, MARKET, row) for row in prices]
    np.testing.assert_allclose(found, by_row, rtol=1e-9)


def test_every_root_and_the_attainable_prices():
    roots = calibration.implied_vols(HUMPED, MARKET, at(HUMPED, 0.2))
    np.testing.assert_allclose(roots, [0.0508, 0.2], atol=5e-5)
    reach = calibration.price_range(HUMPED, MARKET)
    assert (
        abs(greeks.compute(HUMPED, MARKET.replace(vol=reach.vol_at_highest), ["vega"]).vega) < 1e-5
    )
    first, second = calibration.implied_vols(HUMPED, MARKET, reach.highest - 1e-8)
    assert 0.9997 * second < first < reach.vol_at_highest < second
    assert calibration.implied_vols(HUMPED, MARKET, reach.highest + 1e-8).shape == (0,)
    with pytest.warns(UserWarning, match="every volatility from 0.001 to 5"):
        ends = calibration.implied_vols(HUMPED, MARKET.replace(spot=121), 0)
    assert ends.tolist() == [0.001, 5]


def test_derivatives_by_the_implicit_function_theorem():
    def vol(price, spot):
        return calibration.implied_vol(HUMPED, MARKET.replace(spot=spot), price)

    risk = greeks.compute(HUMPED, MARKET, ["delta", "vega", "volga"])
    prices = np.array([risk.price, 50])
    slopes = jax.jit(jax.vmap(jax.grad(vol, (0, 1)), (0, None)))(prices, 100.0)
    np.testing.assert_allclose(
        slopes, [[1 / risk.vega, 0], [-risk.delta / risk.vega, 0]], rtol=1e-9
    )
    bend = jax.jit(jax.hessian(vol))(risk.price, 100.0)
    np.testing.assert_allclose(bend, -risk.volga / risk.vega**3, rtol=1e-9)


def test_a_schedule_under_a_curve():
    option = jb.ScheduledBarrier(jb.Put(100), 1, fixings=jb.Fixings([0.5, 1], upper=[110, 120]))
    curved = MARKET.replace(vol=jb.Curve([0.5, 1], [0.1, 0.2]))
    found = calibration.implied_vol(option, curved, [at(option, 0.31), 200])
    np.testing.assert_allclose(found, [0.31, np.nan], rtol=1e-12)


def test_solving_for_a_level_a_strike_and_a_coupon():
    option = jb.Barrier(jb.Call(100), 1, lower=80, upper=130)
    wanted = jb.price(option.replace(lower=[99, 90, 70]), MARKET)
    found = calibration.solve(option, MARKET, [*wanted, 50], "lower")
    np.testing.assert_allclose(found, [99, 90, 70, np.nan], rtol=1e-10)
    assert calibration.solve(
        HUMPED.replace(payoff=jb.Call(125)), MARKET, at(HUMPED, 0.2), "strike"
    ) == pytest.approx(105)
    note = jb.CouponNote([0, 1], lower=80, upper=120)
    unit = jb.price(jb.NoTouch(1, lower=80, upper=120), MARKET)
    np.testing.assert_allclose(calibration.solve(note, MARKET, 5, "coupon"), 5 / unit, rtol=1e-10)
    with pytest.raises(ValueError, match="no field 'lower': the fields are spot"):
        calibration.solve(HUMPED, MARKET, 1, "lower")
