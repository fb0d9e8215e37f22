"""Fits of a market to quotes."""

import re
from math import erf

import jax
import numpy as np
import optax
import pytest

import jaxbarrier as jb
from benchmarks import refit
from calibration import Quote, fit
from calibration._quotes import gathered, in_few_kinds
from tests.published import table

MARKET = jb.Market(spot=100, vol=0.2, rate=0.02, dividend=0.02)
CALLS = jb.European(jb.Call([90, 100, 110, 100]), [0.5, 0.5, 1, 1])
CURVED = MARKET.replace(vol=jb.Curve([0.5, 1, 2], [0.2, 0.2, 0.2]))
NOISY = np.array([12.3, 6.1, 4.9, 8.8])


@pytest.mark.exhaustive
def test_eight_knots_from_vanillas_no_touches_and_windows():
    truth = refit.market(refit.VOLS)
    quotes = [Quote(batch, jb.price(batch, truth)) for batch in refit.contracts(refit.KNOTS)]
    for start in 0.1, 0.5:
        found = fit(quotes, refit.market(np.full(8, start)))
        assert found.converged
        assert not found.missed.any()
        np.testing.assert_allclose(found.market.vol.values, refit.VOLS, atol=1e-8)


def test_dax_quotes():
    rows = table("dax_implied_vols")
    x = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}
    expiry, row = x["days"] / 365, x["strike"] == 4400
    rate = jb.Curve.from_zero_rates(expiry[row], x["zero_rate"][row])
    market = jb.Market(spot=4468.17, vol=jb.Curve(expiry[row], 0.2), rate=rate)
    options = jb.European(jb.Call(x["strike"]), expiry)
    prices = jb.price(options, market.replace(vol=x["implied_vol"]))
    by_price = fit(Quote(options, prices, weight=row * 1.0), market)
    assert by_price.converged
    exact = jb.Curve.from_implied_vols(expiry[row], x["implied_vol"][row])
    np.testing.assert_allclose(by_price.values, exact.values, atol=1e-8)
    for quotes in Quote(options, prices), Quote(options, vol=x["implied_vol"]):
        skewed = fit(quotes, market)
        assert skewed.converged
        assert (
            skewed.residuals[x["strike"] == 3600].max()
            < 0
            < skewed.residuals[x["strike"] == 5200].min()
        )


@pytest.mark.exhaustive
def test_it_leaves_a_local_minimum():
    options = jb.Barrier(jb.Call(105), 1, upper=[120, 125])
    quotes, low = Quote(options, jb.price(options, MARKET)), MARKET.replace(vol=0.04)
    stuck, found = fit(quotes, low, restart=False), fit(quotes, low)
    assert stuck.market.vol < 0.1
    assert stuck.missed.all()
    assert found.market.vol == pytest.approx(0.2, abs=1e-8)


@pytest.mark.exhaustive
def test_standard_errors_and_an_undetermined_knot():
    found = fit(Quote(CALLS, NOISY), CURVED)
    assert found.converged
    assert found.undetermined.tolist() == [False, False, True]
    assert "do not determine vol[2]" in found.report()
    steps = 1e-6 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
    moved = jb.price(
        CALLS,
        CURVED.replace(vol=jb.Curve([0.5, 1, 2], (np.asarray(found.values) + steps)[:, None])),
    )
    jacobian = np.asarray(moved[:2] - moved[2:]).T / 2e-6
    errors = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))
    np.testing.assert_allclose(
        found.standard_errors, [*errors * np.sqrt(found.loss / 2), np.inf], rtol=1e-6
    )
    smooth = fit(Quote(CALLS, NOISY), CURVED, smoothness=1e9)
    assert np.ptp(smooth.values) < 1e-6 < np.ptp(found.values)
    spreads = fit(Quote(CALLS, NOISY, spread=0.5), CURVED)
    np.testing.assert_allclose(spreads.standard_errors[:2], errors / 4, rtol=1e-6)


@pytest.mark.exhaustive
def test_risk_to_each_quote_through_the_fit():
    def value(prices):
        return jb.price(jb.European(jb.Put(95), 0.8), fit(Quote(CALLS, prices), CURVED).market)

    bumped = [(value(NOISY + step) - value(NOISY - step)) / 2e-3 for step in 1e-3 * np.eye(4)]
    np.testing.assert_allclose(jax.jit(jax.grad(value))(NOISY), bumped, rtol=1e-4)


@pytest.mark.exhaustive
def test_rates_implied_volatilities_and_other_optimizers():
    truth = jb.Market(spot=100, vol=0.3, rate=0.05, dividend=-0.01)
    quotes = Quote(CALLS, jb.price(CALLS, truth))
    found = fit(quotes, MARKET, parameters=("rate", "vol", "dividend"))
    np.testing.assert_allclose(found.values, [0.05, 0.3, -0.01], atol=1e-7)
    start = truth.replace(vol=0.1)
    for optimizer in optax.adam(0.05), optax.lbfgs():
        found = fit(quotes, start, optimizer=optimizer)
        assert found.converged
        assert found.market.vol == pytest.approx(0.3, abs=1e-7)
    assert not fit(quotes, start, max_steps=1).converged
    touch = jb.OneTouch(1, upper=120)
    found = fit([Quote(touch, vol=0.25)], truth.replace(vol=jb.Curve(1, 0.2)))
    assert found.values[0] == pytest.approx(0.25, abs=1e-7)


def test_quotes_that_no_market_meets():
    calendar = fit(
        Quote(CALLS, [12.3, 6.1, 1, 3]), CURVED.replace(vol=jb.Curve([0.75, 0.8, 2], [0.2] * 3))
    )
    assert "4 of 4 quotes are missed" in calendar.report()
    too_low = fit(Quote(CALLS, [1.0, -1, -1, -1]), CURVED)
    assert not too_low.converged
    assert "most of all quote 0" in too_low.report()
    with pytest.raises(ValueError, match="quotes is empty"):
        fit([], MARKET)
    with pytest.raises(ValueError, match="price is nan at index 2"):
        Quote(CALLS, [1, 2, np.nan, 3])
    corridor = jb.CorridorOption(jb.Call(0.5), 1, lower=90)
    with pytest.raises(ValueError, match="quote 1: a CorridorOption has no method"):
        fit([Quote(CALLS, NOISY), Quote(corridor, 0.3)], CURVED)


def test_kinds_of_one_family_are_fitted_as_one_batch_and_keep_their_order():
    truth = MARKET.replace(vol=0.27)
    options = [
        jb.European(payoff, 1) for payoff in (jb.Put(90), jb.Digital(above=110), jb.Call(95))
    ]
    quotes = [Quote(option, jb.price(option, truth)) for option in options]
    quotes.append(Quote(options[0], quotes[0].price + 1, weight=0))
    assert len(in_few_kinds(gathered(quotes, MARKET), MARKET)) == 1
    found = fit(quotes, MARKET, restart=False)
    assert found.market.vol == pytest.approx(0.27, abs=1e-8)
    np.testing.assert_allclose(found.residuals, [0, 0, 0, -1], atol=1e-7)


def test_quotes_with_no_time_value_determine_nothing():
    """At the start already, or once the fit has lowered the volatility until they are met."""
    market = CURVED.replace(rate=0, dividend=0)
    for strikes in [30, 30, 20, 10], [80, 85, 150, 70]:
        calls = CALLS.replace(payoff=jb.Call(strikes))
        found = fit(Quote(calls, np.maximum(100.0 - np.array(strikes), 0)), market)
        assert found.converged
        assert found.undetermined.all()
        assert np.isinf(found.standard_errors).all()
    calls = CALLS.replace(payoff=jb.Call([100, 30, 10, 20]))
    found = fit(Quote(calls, [100 * erf(0.3 / 4), 70, 90, 80]), market)
    assert found.undetermined.tolist() == [False, True, True]
    assert found.values[0] == pytest.approx(0.3, abs=1e-8)


def test_expired_quotes_are_left_out():
    market = CURVED.replace(time=sum([0.1] * 3))
    calls = CALLS.replace(expiry=[0.1, 0.3, 1, 1])
    with pytest.warns(jb.InputWarning, match="2 of the quotes, from quote 0 on, have expired"):
        found = fit(Quote(calls, NOISY), market)
    alone = fit(Quote(calls, NOISY, weight=[0, 0, 1, 1]), market)
    assert found.residuals[:2].tolist() == [0, 0]
    assert found.loss == pytest.approx(np.sum(np.square(found.residuals[2:])))
    np.testing.assert_allclose(found.values, alone.values)
    with pytest.warns(jb.InputWarning, match="2 of the quotes"):
        by_vol = fit(Quote(calls, vol=[0.9, 0.8, 0.24, 0.26]), market.replace(vol=0.2))
    assert by_vol.values[0] == pytest.approx(0.25)
    assert by_vol.standard_errors[0] == pytest.approx(0.01)


@pytest.mark.exhaustive
def test_expired_and_dead_quotes_of_volatility_under_curves_and_jit():
    market = CURVED.replace(rate=jb.Curve([1, 2], 0.02), time=0.25)
    barriers = jb.Barrier(jb.Call(100), [0.1, 0.5, 0.5], lower=[50, 101, 50])
    quotes = [Quote(barriers, vol=[0.9, 0.8, 0.3]), Quote(jb.European(jb.Put(90), 1), vol=0.3)]
    found = jax.jit(fit)(quotes, market)
    assert found.converged
    np.testing.assert_allclose(found.values[:2], 0.3, atol=1e-7)


UP_AND_OUT = jb.Barrier(jb.Call([100, 105, 100, 105]), [0.5, 0.5, 1, 1], upper=[115, 120, 120, 130])


def refitted(options, vols, knots=(0.5, 1), **keywords):
    truth = jb.Market(spot=100, vol=jb.Curve(knots, vols), rate=0.05, dividend=0.02)
    start = truth.replace(vol=jb.Curve(knots, np.full(len(knots), 0.2)))
    return fit(Quote(options, jb.price(options, truth)), start, **keywords)


@pytest.mark.exhaustive
def test_it_leaves_a_false_minimum_of_a_curve():
    np.testing.assert_allclose(refitted(UP_AND_OUT, [0.04, 0.42]).values, [0.04, 0.42], atol=1e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize("expiry", [[0.5, 0.5, 1, 1], [0.5, 1, 1, 1], [0.6, 0.8, 0.9, 1]])
def test_random_curves_from_barrier_quotes(expiry):
    rng, caught = np.random.default_rng(1), 0
    for _ in range(40):
        vols = np.exp(rng.uniform(np.log(0.03), np.log(0.6), 2))
        options = jb.Barrier(
            jb.Call(rng.uniform(95, 107, 4)), expiry, upper=rng.uniform(112, 135, 4)
        )
        caught += refitted(options, vols, restart=False).missed.any()
        np.testing.assert_allclose(refitted(options, vols).values, vols, atol=1e-6)
    assert caught  # or the sample would show nothing


def test_the_report_names_the_bounds_that_are_broken():
    half, whole = np.exp(-0.01), np.exp(-0.02)
    found = fit(Quote(CALLS, [9.5, 6.1, 99, 3]), CURVED)
    broken = found.broken_bounds("abcd")
    assert list(broken) == [0, 2, 3]
    assert f"9.5 is below {10 * half:.8g}, the option's intrinsic value" in broken[0]
    assert f"99 is not below {100 * whole:.8g}, the discounted forward" in broken[2]
    # At the money the price is `erf(deviation / sqrt(8))` of the discounted forward.
    later, earlier = map(float, re.findall(r"0\.\d+", broken[3]))
    prices = [
        100 * x * erf(np.sqrt(variance / 8)) for x, variance in [(whole, later), (half, earlier)]
    ]
    np.testing.assert_allclose(prices, [3, 6.1], rtol=1e-5)
    assert "of b, which expires earlier" in broken[3]
    assert f"broken by quote 0: {broken[0]}" in found.report()
    assert fit(Quote(CALLS, NOISY), CURVED).broken_bounds() == {}


@pytest.mark.exhaustive
def test_bounds_of_puts_spreads_and_barriers():
    puts = jb.European(jb.Put([120, 120, 90]), 1)
    barriers = jb.Barrier(jb.Call(105), 1, upper=[120, 99])
    quotes = [Quote(puts, [19.5, 19, 89], spread=0.4), Quote(barriers, [3, 1])]
    broken = fit(quotes, MARKET, restart=False).broken_bounds()
    assert list(broken) == [1, 2, 3, 4]
    assert f"{90 * np.exp(-0.02):.8g}, the discounted strike" in broken[2]
    highest = jb.price(barriers, MARKET.replace(vol=np.linspace(0.05, 0.15, 500)[:, None])).max()
    assert f"3 is above {highest:.4f}"[:-1] in broken[3]
    assert "1 is not 0, its value at every volatility" in broken[4]


def test_an_optimizer_with_parameters_of_its_own_is_refused():
    with pytest.raises(TypeError, match=r"such as optax\.lookahead, needs a loop of your own"):
        fit(Quote(CALLS, NOISY), MARKET, optimizer=optax.lookahead(optax.adam(0.1), 5, 0.5))
