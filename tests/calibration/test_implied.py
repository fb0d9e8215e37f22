"""Implied volatility, and solving for other fields."""

from statistics import NormalDist

import jax
import numpy as np
import pytest

import calibration
import greeks
import jaxbarrier as jb
from calibration._unknown import is_stepped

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
    with pytest.warns(jb.InputWarning, match="say nothing of volatility"):
        found = np.asarray(calibration.implied_vol(option, MARKET, prices))
    # A price that has rounded to its upper bound has no root.
    clear = (deviation < 12) & (prices > 0)
    assert not np.isnan(found[clear]).any()
    assert abs(at(option, np.nan_to_num(found, nan=1)) - prices)[clear].max() < 1e-10
    sharp = (abs(np.log(option.payoff.strike / 100)) < 3 * deviation) & (deviation < 5)
    np.testing.assert_allclose(found[sharp], vol[sharp], rtol=1e-6)
    none = calibration.implied_vol(jb.European(kind(100), 1), MARKET, [-1, 0, 99, np.nan])
    assert np.isnan(none).all()


@pytest.mark.exhaustive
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


@pytest.mark.exhaustive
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
    with pytest.warns(jb.InputWarning, match="every volatility from 0.001 to 5"):
        ends = calibration.implied_vols(HUMPED, MARKET.replace(spot=121), 0)
    assert ends.tolist() == [0.001, 5]


@pytest.mark.exhaustive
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


@pytest.mark.exhaustive
def test_a_schedule_under_a_curve():
    option = jb.ScheduledBarrier(jb.Put(100), 1, fixings=jb.Fixings([0.5, 1], upper=[110, 120]))
    curved = MARKET.replace(vol=jb.Curve([0.5, 1], [0.1, 0.2]))
    found = calibration.implied_vol(option, curved, [at(option, 0.31), 200])
    np.testing.assert_allclose(found, [0.31, np.nan], rtol=1e-12)


@pytest.mark.exhaustive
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


def test_an_option_that_is_dead_or_expired_has_no_volatility():
    spot, time = [121, 100, 110, 110, 100], [0, 2, 1, sum([1 / 52] * 52), 0]
    prices = [0, 0, 5, 5, at(HUMPED, 0.21)]
    found = calibration.implied_vol(HUMPED, MARKET.replace(spot=spot, time=time), prices)
    np.testing.assert_allclose(found, [np.nan] * 4 + [0.21])
    plain = jb.European(jb.Call(90), [0.5, 1, 1 + 2e-16])
    assert np.isnan(calibration.implied_vol(plain, MARKET.replace(time=1), [0, 10, 10])).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "contract",
    [
        HUMPED.replace(touched="upper", rebate=jb.Rebate(upper=3, at="expiry")),
        HUMPED.replace(payoff=jb.Call(125)),
        jb.OneTouch(1, upper=90),
        jb.European(jb.Digital(power=1), 1),
        jb.ScheduledBarrier(jb.Put(100), 1, fixings=jb.Fixings([1], upper=110), touched="upper"),
    ],
)
def test_other_prices_that_do_not_answer_to_volatility(contract):
    assert np.isnan(calibration.implied_vol(contract, MARKET, at(contract, 0.2)))


def test_a_price_with_no_time_value_warns():
    with pytest.warns(jb.InputWarning, match="1 of the prices say nothing"):
        found = calibration.implied_vol(
            jb.European(jb.Call([30, 100]), 0.25), MARKET.replace(rate=0, dividend=0), [70, 4]
        )
    assert found[0] == 0.2
    remote = HUMPED.replace(payoff=jb.Call([30, 105]), expiry=0.25, upper=1000)
    with pytest.warns(jb.InputWarning, match="1 of the prices say nothing"):
        found = calibration.implied_vol(remote, MARKET, at(remote, 0.21))
    np.testing.assert_allclose(found, [0.2, 0.21])


def black_scholes(strike, is_put, vol, spot=100):
    """For a year, at the rates of `MARKET`."""
    sign, high = np.where(is_put, -1, 1), np.log(spot / strike) / vol + vol / 2
    normal = np.vectorize(NormalDist().cdf)
    return (
        np.exp(-0.02) * sign * (spot * normal(sign * high) - strike * normal(sign * (high - vol)))
    )


STRIKES, PUTS = np.array([90.0, 100, 110, 95, 120]), np.array([1, 0, 0, 1, 1], bool)
VOLS = np.array([0.31, 0.25, 0.22, 0.28, 0.19])
CHAIN = [jb.European(x, 1) for x in (jb.Put(90), jb.Call([100, 110]), jb.Put(95), jb.Put([120]))]


def test_calls_and_puts_together():
    spot = np.array([100, 101, 102, 103, 104])
    prices, market = black_scholes(STRIKES, PUTS, VOLS, spot), MARKET.replace(spot=spot)
    for given in prices, list(prices), [prices[0], prices[1:3], prices[3], prices[4:]]:
        np.testing.assert_allclose(calibration.implied_vol(CHAIN, market, given), VOLS, rtol=1e-11)
    for right in jb.Call, jb.Put:
        columns = jb.European(right(STRIKES), 1)
        found = calibration.implied_vol(columns, market, prices, is_put=PUTS)
        np.testing.assert_allclose(found, VOLS, rtol=1e-11)
    scenarios = np.outer([1, 2], VOLS)
    found = calibration.implied_vol(CHAIN, MARKET, black_scholes(STRIKES, PUTS, scenarios))
    np.testing.assert_allclose(found, scenarios, rtol=1e-11)
    mixed = (HUMPED, CHAIN[0]), MARKET, [at(HUMPED, 0.21), black_scholes(90, True, 0.3)]
    np.testing.assert_allclose(calibration.implied_vol(*mixed), [0.21, 0.3], rtol=1e-11)
    assert calibration.implied_vol([], MARKET, []).shape == (0,)
    with pytest.raises(ValueError, match=r"hold 5 trades, but .* shape \(4,\)"):
        calibration.implied_vol(CHAIN, MARKET, prices[:4])
    with pytest.raises(TypeError, match="contract 1 is 'put'"):
        calibration.implied_vol([HUMPED, "put"], MARKET, [1, 2])
    with pytest.raises(ValueError, match="must be booleans"):
        calibration.implied_vol(columns, MARKET, prices, is_put=list("PCCPP"))
    with pytest.raises(TypeError, match="give other kinds as a list"):
        calibration.implied_vol(HUMPED, MARKET, 1, is_put=True)


@pytest.mark.exhaustive
def test_calls_and_puts_together_under_jit_and_grad():
    def listed(prices, chain, _):
        return calibration.implied_vol(chain, MARKET, prices).sum()

    def in_columns(prices, _, is_put):
        columns = jb.European(jb.Call(STRIKES), 1)
        return calibration.implied_vol(columns, MARKET, prices, is_put=is_put).sum()

    up, prices, down = (black_scholes(STRIKES, PUTS, VOLS + step) for step in (1e-5, 0, -1e-5))
    for total in listed, in_columns:
        for slopes in jax.grad(total), jax.jit(jax.grad(total)):
            np.testing.assert_allclose(slopes(prices, CHAIN, PUTS), 2e-5 / (up - down), rtol=1e-7)


def stepped(shift):
    levels = np.array([110, np.inf, 130]) + np.asarray(shift)[..., None]
    return jb.ScheduledBarrier(jb.Call(100), 1, fixings=jb.Fixings([0.5, 0.7, 1], upper=levels))


@pytest.mark.exhaustive
def test_a_shift_keeps_the_steps_of_a_schedule():
    prices = at(stepped([-7, 12.5]), 0.2)
    found = calibration.solve(stepped(0), MARKET, [*prices, 50], "upper", shift=True)
    np.testing.assert_allclose(found, [-7, 12.5, np.nan], rtol=1e-9)


def test_which_fields_are_stepped():
    curved = MARKET.replace(rate=jb.Curve([1, 2], [0, 0.02]), vol=jb.Curve([1, 2], 0.2))
    level = stepped(0).replace(fixings=jb.Fixings([0.5, 1], upper=[[120, np.inf], [130, 130]]))
    sloped = level.replace(fixings=None, windows=jb.Windows(0, 1, upper=120, upper_end=125))
    both = level.replace(windows=jb.Windows(0, 0.2, upper=120))
    found = [is_stepped("upper", x, MARKET) for x in (stepped(0), sloped, both, level, HUMPED)]
    assert found == [True, True, True, False, False]
    assert is_stepped("rate", HUMPED, curved)
    assert not is_stepped("vol", HUMPED, curved)


@pytest.mark.exhaustive
def test_flattening_warns_and_a_curve_shifts():
    flat = stepped(0).replace(fixings=jb.Fixings([0.5, 1], upper=125))
    with pytest.warns(jb.InputWarning, match="upper differs by date.* shift=True"):
        assert calibration.solve(stepped(0), MARKET, at(flat, 0.2), "upper") == pytest.approx(125)
    # The variance of a year is the mean of the two squares.
    curved, shift = MARKET.replace(vol=jb.Curve([0.5, 1], [0.1, 0.4])), np.array([-0.08, 0.3])
    price = black_scholes(90, True, np.hypot(0.1 + shift, 0.4 + shift) / np.sqrt(2))
    found = calibration.solve(CHAIN[0], curved, price, "vol", shift=True)
    np.testing.assert_allclose(found, shift, rtol=1e-9)
    slope = jax.grad(lambda x: calibration.solve(HUMPED, MARKET, x, "upper", shift=True))
    up, price, down = at(HUMPED.replace(upper=[125.001, 125, 124.999]), 0.2)
    assert slope(price) == pytest.approx(0.002 / (up - down), rel=1e-6)
