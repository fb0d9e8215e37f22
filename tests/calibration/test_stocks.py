"""Implied volatilities and fits under cash dividends, and to Americans. All quotes are invented."""

import csv
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

import calibration
import jaxbarrier as jb
from calibration import Quote
from jaxbarrier_cli import main
from tests import chains, published, stock_chain
from tests.stock_chain import DAYS, MARKET, STRIKES

EXAMPLES = Path(__file__).parents[2] / "examples"
FLAT = MARKET.replace(vol=0.2)
CALLS = jb.European(jb.Call([80, 90, 100, 110, 120]), [[0.25], [0.5], [1]])
VOLS = np.array([0.3, 0.265, 0.24, 0.22, 0.21]) + np.array([[0.01], [0.005], [0]])


def after_one_dividend(side, strike, vol):
    """By quadrature of Black's formula over the price on the ex-date: 6 at 0.4, in a year at 3%."""
    points, weights = np.polynomial.hermite_e.hermegauss(60)
    prices = 100 * np.exp((0.03 - vol**2 / 2) * 0.4 + vol * np.sqrt(0.4) * points) - 6
    values = [
        chains.black(side, strike, 0.6, vol, max(x, 1e-9) * np.exp(0.018), np.exp(-0.03))
        for x in prices
    ]
    return weights @ values / weights.sum()


def test_prices_at_one_volatility_give_it_back_across_a_dividend():
    market = jb.Market(spot=100, vol=0.2, rate=0.03, cash_dividends=jb.Dividends(0.4, 6))
    strikes = [60, 80, 95, 110, 140]
    by_price = [
        Quote(jb.European(right(strikes), 1), [after_one_dividend(side, x, 0.3) for x in strikes])
        for side, right in (("call", jb.Call), ("put", jb.Put))
    ]
    for quotes in by_price, Quote(jb.European(jb.Put(strikes), 1), vol=0.3):
        found = calibration.fit_surface(quotes, market)
        np.testing.assert_allclose(found.market.vol.values, 0.3, atol=1e-5)
        assert found.converged
        assert not found.missed.any()
        assert found.market.cash_dividends.amounts == 6


def test_what_has_no_meaning_under_cash_dividends_is_refused():
    with pytest.raises(ValueError, match="no one meaning under cash_dividends"):
        calibration.strike_at_delta(0.25, 1, FLAT)
    with pytest.raises(ValueError, match="no one meaning under cash_dividends"):
        calibration.fit_surface(calibration.SmileQuote(1, atm=0.2), FLAT)
    model = jb.Heston(variance=0.04, long_variance=0.04, reversion=1, vol_of_vol=0.3, correlation=0)
    with pytest.raises(ValueError, match="no method under a Heston with cash_dividends"):
        calibration.fit(Quote(CALLS, vol=VOLS), FLAT.replace(vol=model))
    ruinous = FLAT.replace(cash_dividends=jb.Dividends([0.3, 0.6], 60))
    with pytest.raises(ValueError, match="worth more than the spot"):
        calibration.fit_surface(Quote(CALLS, vol=VOLS), ruinous)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_command_fits_an_american_chain(tmp_path, capsys):
    arguments = [EXAMPLES / "stock_chain.csv", "--model", "local", "--exercise", "american"]
    arguments += ["--dividends", EXAMPLES / "dividends.csv", "--set", "rate=4.5%"]
    arguments += ["--output", tmp_path / "m.json", "--residuals", tmp_path / "r.csv"]
    assert main(["calibrate", *map(str, arguments)]) == 0
    assert "100% within bid and ask" in capsys.readouterr().out
    market, rows = jb.from_json((tmp_path / "m.json").read_text()), rows_of(tmp_path / "r.csv")
    assert jb.to_json(market.cash_dividends.times) == jb.to_json(MARKET.cash_dividends.times)
    assert abs(market.dividend.values).max() < 1e-3  # the chain was made with none
    places = [[0.2], [0.5], [0.9]], [85, 100, 115]
    np.testing.assert_allclose(market.vol.at(*places), MARKET.vol.at(*places), atol=0.01)
    for side, right in ("call", jb.Call), ("put", jb.Put):
        strikes, expiries, model = (
            np.array([float(row[name]) for row in rows if row["payoff"] == side])
            for name in ("strike", "expiry", "model")
        )
        prices = jb.price(jb.American(right(strikes), expiries), market)
        np.testing.assert_allclose(prices, model, atol=1e-9)


@pytest.mark.exhaustive
def test_the_example_chain_is_that_of_its_surface():
    assert (EXAMPLES / "stock_chain.csv").read_text() == stock_chain.text(DAYS, STRIKES)


@pytest.mark.exhaustive
def test_yahoos_chain_is_fitted_within_its_spreads():
    given = {"spot": 195.64, "rate": 0.043}
    with warnings.catch_warnings(action="ignore"):
        path = published.path("files/yahoo_chain.csv")
        quotes, market = calibration.read_quotes(path, exercise="american", set=given)
    found = calibration.fit_surface(quotes, market)
    assert found.converged
    for quote in quotes:
        assert isinstance(quote.contract, jb.American)
        assert abs(jb.price(quote.contract, found.market) - quote.price) < quote.spread / 2


@pytest.mark.exhaustive
def test_calls_and_puts_on_both_sides_of_the_money_give_their_surface():
    options = stock_chain.options(DAYS, range(60, 151, 5))
    quotes = [Quote(option, jb.price(option, MARKET)) for option in options]
    with pytest.warns(jb.InputWarning, match="worth no more than exercise"):
        found = calibration.fit_surface(quotes, FLAT)
    misses = [np.ravel(jb.price(x.contract, found.market) - x.price) for x in quotes]
    np.testing.assert_allclose(found.residuals, np.concatenate(misses), atol=1e-9)
    assert found.converged
    assert abs(found.residuals).max() < 1e-3
    barrier = jb.Barrier(jb.Call(100), 0.9, upper=125)
    assert abs(jb.price(barrier, found.market) - jb.price(barrier, MARKET)) < 2e-3


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "option",
    [
        CALLS,
        jb.American(CALLS.payoff, CALLS.expiry),
        jb.American(jb.Put([70, 80, 90, 100, 110]), CALLS.expiry),
    ],
)
def test_quoted_volatilities_are_met_and_their_risk_is_that_of_refits(option):
    found = calibration.fit_surface(Quote(option, vol=VOLS), FLAT)
    implied = calibration.implied_vol(option, FLAT, jb.price(option, found.market))
    np.testing.assert_allclose(implied, VOLS, atol=1e-4)
    trade = jb.European(jb.Put(95), 0.8)

    def value(vols, spot):
        quotes, market = Quote(option, vol=vols), FLAT.replace(spot=spot)
        refit = calibration.fit_surface(quotes, market, smoothness=found.smoothness)
        return float(jb.price(trade, refit.market))

    risk, move = calibration.quote_risk(found, trade), np.random.default_rng(0).normal(size=(3, 5))
    by_quotes = (value(VOLS + 3e-4 * move, 100) - value(VOLS - 3e-4 * move, 100)) / 6e-4
    assert risk.quotes @ move.ravel() == pytest.approx(by_quotes, rel=5e-3)
    assert risk.delta == pytest.approx((value(VOLS, 100.2) - value(VOLS, 99.8)) / 0.4, rel=2e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [jb.European, jb.American])
def test_a_curve_is_fitted_under_cash_dividends(kind):
    option, curve = kind(jb.Put(100), [0.25, 0.5, 1]), jb.Curve([0.25, 0.5, 1], [0.3, 0.2, 0.25])
    quotes = Quote(option, jb.price(option, FLAT.replace(vol=curve)))
    found = calibration.fit(quotes, FLAT.replace(vol=curve.replace(values=0.2)))
    np.testing.assert_allclose(found.values, curve.values, atol=1e-5)
    assert found.converged


@pytest.mark.parametrize(
    "market",
    [jb.Market(spot=100, vol=0.2, rate=0.08), pytest.param(FLAT, marks=pytest.mark.exhaustive)],
)
def test_an_american_at_its_exercise_value_has_no_one_volatility(market):
    puts = jb.American(jb.Put([90, 110, 150.1, 150.1]), 0.09)
    prices = np.append(jb.price(puts, market.replace(vol=0.3))[:2], [50.1, 50])
    with pytest.warns(jb.InputWarning, match="1 of the prices say nothing of volatility"):
        vols = calibration.implied_vol(puts, market, prices)
    np.testing.assert_allclose(vols, [0.3, 0.3, 0.2, np.nan], atol=1e-8)


@pytest.mark.exhaustive
def test_an_americans_implied_volatility_has_the_slope_of_one_over_its_vega():
    market, puts = jb.Market(spot=100, vol=0.2, rate=0.08), jb.American(jb.Put([100, 150]), 0.5)
    prices = jb.price(puts, market)
    slopes = jax.grad(lambda x: calibration.implied_vol(puts, market, x).sum())(prices)
    up, down = (jb.price(puts, market.replace(vol=vol))[0] for vol in (0.2001, 0.1999))
    np.testing.assert_allclose(slopes, [0.0002 / (up - down), 0], rtol=1e-4)
