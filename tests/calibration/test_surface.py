"""Fits of a local volatility. All quotes but the published ones are invented."""

import jax
import numpy as np
import optax
import pytest

import jaxbarrier as jb
from calibration import Quote, fit, fit_surface
from tests import surfaces
from tests.published import table
from tests.surfaces import MARKET, Grid, root_mean_square, smooth, smooth_vols

STRIKES, EXPIRIES = np.linspace(80, 120, 9), np.array([[0.25], [0.5], [1], [2]])
SMALL = Grid.of(STRIKES, EXPIRIES, smooth_vols(STRIKES, EXPIRIES))
CALLS = jb.European(jb.Call(SMALL.strikes), SMALL.expiries)


def black(contract, vols):
    return np.array(jb.price(contract, MARKET.replace(vol=vols)))


def test_a_smooth_surface_is_met_between_its_quotes():
    found = smooth().fitted()
    assert found.converged
    assert not found.missed.any()
    assert found.broken_bounds() == {}
    misses = smooth(31).misses(found.market).reshape(8, 31)
    assert abs(misses).max() < 10e-4
    assert misses[:, ::2].ravel() == pytest.approx(np.asarray(found.residuals), abs=1e-5)


@pytest.mark.parametrize("repriced", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_published_surfaces(repriced):
    for name, grid in surfaces.published(table).items():
        found = grid.fitted()
        misses = grid.misses(found.market) if repriced else np.asarray(found.residuals)
        assert found.converged, name
        assert root_mean_square(misses) < (25e-4 if name == "DAX" else 10e-4), name
        if name == "DAX":
            assert found.market.vol.values.max() < 2
        if name == "SX5E":
            assert abs(misses).mean() < 3.5e-4
            assert abs(misses).max() < 15e-4


@pytest.mark.exhaustive
def test_a_sharp_smile_gets_knots_between_its_strikes():
    def sharp(count):
        strikes, expiries = np.linspace(70, 145, count), np.array([[1 / 12], [0.25], [1]])
        return Grid.of(strikes, expiries, smooth_vols(strikes, expiries))

    found, between = sharp(16).fitted(), sharp(31)
    assert found.converged
    assert found.market.vol.values.shape == (3, 31)
    is_near = abs(np.log(between.strikes / 100)) < 4 * between.vols * np.sqrt(between.expiries)
    assert abs(between.misses(found.market)[is_near]).max() < 10e-4
    again = sharp(16).fitted(smoothness=found.smoothness)
    assert again.values == pytest.approx(np.asarray(found.values), rel=1e-3)


@pytest.mark.exhaustive
def test_a_barrier_at_the_lowest_strike_is_met_unless_it_conflicts():
    plain = Quote(jb.European(jb.Call([90, 100, 110]), 1), vol=[0.23, 0.2, 0.18])
    barrier = jb.Barrier(jb.Call(100), 1, lower=90)
    price = float(jb.price(barrier, fit_surface(plain, MARKET).market))
    found = fit_surface([plain, Quote(barrier, 1.01 * price)], MARKET)
    assert not found.missed.any()
    assert jb.price(barrier, found.market) == pytest.approx(1.01 * price, abs=1e-3)
    found = fit_surface([plain, Quote(barrier, 1.05 * price)], MARKET)
    assert found.missed[3]
    assert 0.1 < found.values.min() < found.values.max() < 0.5


def test_an_extreme_value_is_reported():
    assert "reaches 600%, at the price 100 up to" in Grid.of(100.0, 0.01, 6.0).fitted().report()
    assert "reaches" not in SMALL.fitted().report()


def test_noise_is_smoothed_away():
    clean = smooth()
    noise = 30e-4 * np.random.default_rng(0).normal(size=128)
    found, exact = clean._replace(vols=clean.vols + noise).fitted(), clean.fitted()
    assert found.smoothness >= 1000 * exact.smoothness
    assert root_mean_square(found.residuals + noise) < 0.7 * root_mean_square(noise)
    assert abs(np.log(found.values / exact.values)).max() < 0.5


@pytest.mark.parametrize(("vol", "carry"), [(0.2, 0.02), (0.02, 0.05), (1.5, -0.1)])
def test_one_volatility_for_each_expiry_gives_the_forward_volatilities(vol, carry):
    """Black's formula then holds, here under curves of rates and at a later time."""
    lives, vols = np.array([0.1, 0.5, 2]), vol * np.array([1.2, 1, 1.1])
    rate = jb.Curve([5.3, 6, 9], carry + np.array([0.01, -0.01, 0]))
    market = jb.Market(spot=0.01, vol=jb.Curve([1], [9e-3]), rate=rate, time=5)
    strikes = 0.01 * np.exp(carry * lives + vols * np.sqrt(lives) * np.array([[-2], [0], [3]]))
    found = Grid.of(strikes, 5 + lives, vols, market).fitted()
    forward = jb.Curve.from_implied_vols(lives, vols).values
    assert found.market.vol.times == pytest.approx(5 + lives)
    assert found.market.vol.values == pytest.approx(np.tile(forward[:, None], 3), rel=2e-3)
    assert not found.missed.any()


def test_prices_of_calls_and_puts_give_the_surface_of_their_volatilities():
    puts = jb.European(jb.Put(SMALL.strikes), SMALL.expiries)
    expected = np.asarray(SMALL.fitted().values)
    for contract in CALLS, puts:
        found = fit_surface(Quote(contract, black(contract, SMALL.vols)), MARKET)
        assert found.values == pytest.approx(expected, rel=1e-6)
        repriced = jb.price(contract, found.market) - black(contract, SMALL.vols)
        assert found.residuals == pytest.approx(np.asarray(repriced), abs=2e-4)


def test_weights_and_spreads_settle_two_quotes_of_one_option():
    call, put = jb.European(jb.Call(110), 1), jb.European(jb.Put(110), 1)
    found = fit_surface([Quote(call, vol=0.2), Quote(put, vol=0.24, weight=3)], MARKET)
    assert found.values == pytest.approx(0.23, abs=1e-6)
    assert "put-call parity" in found.broken_bounds()[1]
    quotes = [Quote(call, vol=0.2, spread=0.02), Quote(put, vol=0.21, spread=0.04)]
    found = fit_surface(quotes, MARKET)
    assert found.values == pytest.approx(0.202, abs=1e-6)
    assert not found.missed.any()


def test_a_long_noisy_chain_is_fitted_within_its_spreads():
    grid = smooth(64, EXPIRIES)
    calls = jb.European(jb.Call(grid.strikes), grid.expiries)
    mids = black(calls, grid.vols) + np.random.default_rng(1).uniform(-0.002, 0.002, 256)
    found = fit_surface(Quote(calls, mids, spread=0.01), MARKET)
    assert found.market.vol.values.shape == (4, 32)
    assert not found.missed.any()


@pytest.mark.parametrize(
    ("wrong", "change", "bound"),
    [([22], 0.03, "butterfly"), ([22], -0.03, "butterfly"), (range(18, 27), -0.09, "calendar")],
)
def test_a_plainly_wrong_quote_is_named_and_the_rest_are_met(wrong, change, bound):
    found = SMALL.moved(list(wrong), change).fitted()
    assert found.converged
    assert np.flatnonzero(found.missed).tolist() == list(wrong)
    assert all(bound in found.broken_bounds()[row] for row in wrong)
    assert f"Set aside as plainly wrong: quote {wrong[0]}" in found.report()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("wrong", "change"), [([75], 0.03), ([92], 0.03), ([8], -0.015), (range(64, 80), -0.07)]
)
def test_a_tight_fit_does_not_bend_to_wrong_quotes(wrong, change):
    found = smooth().moved(list(wrong), change).fitted()
    assert abs(np.delete(found.residuals, wrong)).max() < 1e-4
    assert 0.1 < found.values.min() < found.values.max() < 1


def test_quotes_that_are_all_arbitrage_still_give_a_surface():
    found = SMALL._replace(vols=np.random.default_rng(2).uniform(0.1, 0.5, 36)).fitted()
    assert found.converged
    assert 0.001 < found.values.min() < found.values.max() < 5
    falling = Grid.of(100.0, [1, 2], [0.3, 0.1]).fitted()
    assert list(falling.broken_bounds()) == [1]


def test_quotes_that_say_nothing_are_left_out():
    prices = black(CALLS, SMALL.vols)
    prices[[0, 10]] = 10, 150
    expired, far = jb.European(jb.Call(100), 0), jb.European(jb.Put(2), 0.25)
    quotes = [Quote(CALLS, prices), Quote(expired, vol=0.9), Quote(far, vol=0.2)]
    with pytest.warns(UserWarning, match="left out") as caught:
        found = fit_surface(quotes, MARKET)
    assert ["expired" in str(warning.message) for warning in caught] == [True, False]
    assert np.flatnonzero(found.missed).tolist() == [0, 10]
    assert "intrinsic" in found.broken_bounds()[0]
    assert "most it can be worth" in found.broken_bounds()[10]


@pytest.mark.parametrize("optimizer", [None, optax.lbfgs()], ids=["default", "lbfgs"])
def test_a_given_surface_is_recovered(optimizer):
    values = [[0.3, 0.2, 0.17], [0.26, 0.21, 0.19], [0.5, 0.5, 0.5]]
    true = jb.LocalVol([0.4, 2, 3], [85, 100, 115], values)
    quotes = Quote(CALLS, jb.price(CALLS, MARKET.replace(vol=true)))
    found = fit(quotes, MARKET.replace(vol=true.replace(values=0.25)), optimizer=optimizer)
    assert found.converged
    assert found.market.vol.values[:2] == pytest.approx(true.values[:2], abs=1e-4)
    assert found.market.vol.values[2] == pytest.approx(0.25)
    assert found.undetermined.tolist() == [False] * 6 + [True] * 3
    assert "do not determine vol[2, 0], vol[2, 1], vol[2, 2]." in found.report()


def test_new_counts_need_no_new_program(new_programs):
    SMALL.fitted()
    smooth().fitted()
    new_programs.clear()
    smooth(11, surfaces.EXPIRIES[2:]).fitted()
    assert new_programs == []


def test_what_is_refused():
    start = MARKET.replace(vol=jb.LocalVol(1, [90, 110], 0.2))
    with pytest.raises(ValueError, match="under a LocalVol only 'vol' is fitted"):
        fit(SMALL.quotes, start, parameters=["vol", "rate"])
    with pytest.raises(TypeError, match=r"use calibration\.quote_risk"):
        jax.grad(lambda vol: fit_surface(Quote(CALLS, vol=vol), MARKET).loss)(0.2)
    with pytest.raises(ValueError, match="smoothness"):
        SMALL.fitted(smoothness=-1)
    with pytest.raises(ValueError, match="fit_surface takes one market, but its spot is an array"):
        fit_surface(SMALL.quotes, MARKET.replace(spot=[99, 100]))
    with pytest.raises(ValueError, match="has no method under a LocalVol"):
        fit_surface(Quote(jb.European(jb.Call(100), jb.Lifetime(0.1)), 5), MARKET)
    with pytest.raises(ValueError, match="no quote says anything"), pytest.warns(match="left out"):
        fit_surface(Quote(jb.European(jb.Call(50), 1), 1.0), MARKET)
