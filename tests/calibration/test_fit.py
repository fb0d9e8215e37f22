"""Fits of a market to quotes."""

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


def test_it_leaves_a_local_minimum():
    options = jb.Barrier(jb.Call(105), 1, upper=[120, 125])
    quotes, low = Quote(options, jb.price(options, MARKET)), MARKET.replace(vol=0.04)
    stuck, found = fit(quotes, low, restart=False), fit(quotes, low)
    assert stuck.market.vol < 0.1
    assert stuck.missed.all()
    assert found.market.vol == pytest.approx(0.2, abs=1e-8)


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


def test_risk_to_each_quote_through_the_fit():
    def value(prices):
        return jb.price(jb.European(jb.Put(95), 0.8), fit(Quote(CALLS, prices), CURVED).market)

    bumped = [(value(NOISY + step) - value(NOISY - step)) / 2e-3 for step in 1e-3 * np.eye(4)]
    np.testing.assert_allclose(jax.jit(jax.grad(value))(NOISY), bumped, rtol=1e-4)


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
    with pytest.raises(ValueError, match="quote 1: a HighLow has no method"):
        fit([Quote(CALLS, NOISY), Quote(jb.HighLow(1), 30)], CURVED)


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
