"""The risk to quotes, against refits. All quotes are invented."""

import pickle

import numpy as np
import pytest

import jaxbarrier as jb
from calibration import Quote, fit, fit_surface, quote_risk
from greeks import Position
from tests.surfaces import MARKET, smooth, smooth_vols

BARRIER = jb.Barrier(jb.Call(100), 0.8, upper=130)


def assert_agrees_with_refits(refit, levels, contract, rows, delta_within=3e-4):
    """`refit` takes the quotes' levels and the spot to a fit."""

    def slope(change, move):
        up, down = (refit(levels + way * change, 100 + way * move).market for way in (1, -1))
        return float(np.sum(jb.price(contract, up) - jb.price(contract, down))) / 2

    risk = quote_risk(pickle.loads(pickle.dumps(refit(levels, 100.0))), contract)
    expected = [slope(1e-4 * np.eye(len(levels))[row], 0) / 1e-4 for row in rows]
    size = float(abs(risk.quotes).max())
    assert np.asarray(risk.quotes)[rows] == pytest.approx(expected, rel=1e-3, abs=1e-4 * size)
    assert risk.delta == pytest.approx(slope(0, 0.02) / 0.02, abs=delta_within)


@pytest.mark.parametrize("noise", [0, 40e-4])
def test_volatilities_of_a_surface(noise):
    grid = smooth(7, np.array([[0.25], [0.5], [1]]))
    vols = grid.vols + noise * np.random.default_rng(0).normal(size=21)

    def refit(vols, spot):
        return grid._replace(vols=vols, market=MARKET.replace(spot=spot)).fitted()

    assert_agrees_with_refits(refit, vols, BARRIER, [4, 13, 18, 19])


def test_prices_with_spreads_and_a_quote_that_is_set_aside():
    grid = smooth(9, np.array([[0.25], [0.5], [1]])).moved(22, 0.04)
    vols = grid.vols + 10e-4 * np.random.default_rng(1).normal(size=27)
    calls = jb.European(jb.Call(grid.strikes), grid.expiries)

    def refit(prices, spot):
        quotes = Quote(calls, prices, spread=0.2)
        return fit_surface(quotes, MARKET.replace(spot=spot), smoothness=1.0)

    prices = np.array(jb.price(calls, MARKET.replace(vol=vols)))
    assert "Set aside as plainly wrong: quote 22." in refit(prices, 100).report()
    assert_agrees_with_refits(refit, prices, BARRIER, [15, 22, 23, 25], delta_within=1e-3)


def test_a_book_is_the_sum_of_its_trades():
    found, other = smooth().fitted(), jb.Market(spot=7, vol=0.9)
    batch = jb.Barrier(jb.Call([100, 90]), 0.8, upper=130)
    book = [Position(batch, other, [2, -1], "X"), Position(BARRIER, other.replace(spot=[7, 8]), 3)]
    total, both, one = (quote_risk(found, held) for held in (book, batch, BARRIER))
    assert total.quotes == pytest.approx(np.asarray(9 * one.quotes - both.quotes), abs=1e-3)
    assert total.delta == pytest.approx(float(9 * one.delta - both.delta), abs=1e-5)
    assert not quote_risk(found, []).quotes.any()
    with pytest.raises(ValueError, match="one underlying, but the book has 'X' and 'Y'"):
        quote_risk(found, [*book, Position(BARRIER, other, 1, "Y")])
    with pytest.raises(TypeError, match=r"position 0 is .* but must be a Position"):
        quote_risk(found, [BARRIER])


def test_a_flat_fit():
    def refit(vols, spot):
        quotes = Quote(jb.European(jb.Call([90, 110]), 1), vol=vols, weight=[1, 3])
        return fit(quotes, MARKET.replace(spot=spot))

    put = jb.European(jb.Put(95), 0.5)
    assert_agrees_with_refits(refit, np.array([0.25, 0.2]), put, [0, 1], delta_within=1e-6)


@pytest.mark.exhaustive
def test_a_smoothed_curve_with_a_fitted_rate():
    calls, put = jb.European(jb.Call([90, 100, 110]), [0.5, 1, 1]), jb.European(jb.Put(95), 0.5)

    def refit(levels, spot):
        quotes = [Quote(put, vol=levels[0]), Quote(calls, levels[1:])]
        start = MARKET.replace(spot=spot, vol=jb.Curve([0.5, 1], 0.2))
        return fit(quotes, start, parameters=["rate", "vol"], smoothness=50)

    levels = np.array([0.22, 12.9, 9.0, 4.7])
    assert_agrees_with_refits(refit, levels, BARRIER, [0, 1, 2, 3], delta_within=1e-5)


@pytest.mark.exhaustive
def test_barriers_touches_and_digitals_among_the_quotes():
    strikes, expiries = np.linspace(80, 120, 5), np.array([[0.5], [1]])
    calls, vols = jb.European(jb.Call(strikes), expiries), smooth_vols(strikes, expiries)
    plain = fit_surface(Quote(calls, vol=vols), MARKET).market
    out, touch = jb.Barrier(jb.Call(100), 1, upper=125), jb.NoTouch(1, lower=85, upper=115)
    digital, down = jb.European(jb.Digital(above=105), 0.5), jb.Barrier(jb.Call(100), 1, lower=90)

    def refit(levels, spot):
        quotes = [
            Quote(calls, vol=levels[:10].reshape(2, 5), spread=0.01),
            Quote(out, levels[10], weight=1e3),  # else its miss is small beside the usual spread
            Quote(touch, levels[11], spread=0.002),
            Quote(digital, levels[12], spread=0.002),
            Quote(down, vol=levels[13], spread=0.05),
        ]
        return fit_surface(quotes, MARKET.replace(spot=spot), smoothness=1.0)

    prices = [1.01 * float(jb.price(contract, plain)) for contract in (out, touch, digital)]
    levels = np.concatenate([vols.ravel(), prices, [0.17]])
    found = refit(levels, 100)
    repriced = [float(jb.price(contract, found.market)) for contract in (out, touch, digital)]
    assert found.converged
    assert repriced == pytest.approx(prices + np.asarray(found.residuals[10:13]), abs=2e-4)
    assert repriced == pytest.approx(prices, rel=5e-3)
    assert_agrees_with_refits(refit, levels, BARRIER, [2, 10, 11, 12, 13])
