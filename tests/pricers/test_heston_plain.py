"""Europeans under Heston's model."""

import jax
import numpy as np
import pytest
import QuantLib as ql

import calibration
import greeks
import jaxbarrier as jb
from jaxbarrier.pricers import heston_surface
from tests import heston_integral as reference
from tests import published
from tests.sweeps import sliced

USUAL = reference.Trade(0.04, 0.05, 2.0, 0.6, -0.7, expiry=1.0, strike=100.0)
exhaustive = pytest.mark.exhaustive


def calls(trades):
    return np.asarray(jb.price(jb.European(jb.Call(trades.strike), trades.expiry), trades.market))


@pytest.mark.parametrize("count", sliced([20, 400], quick=[20]))
def test_calls_agree_with_brute_force_and_keep_their_bounds(count):
    drawn = reference.draw(count)
    prices, share = calls(drawn), 100 * np.exp(-0.01 * drawn.expiry)
    np.testing.assert_allclose(prices, [reference.call(x) for x in drawn.each()], rtol=0, atol=1e-9)
    intrinsic = np.maximum(share - drawn.strike * np.exp(-0.03 * drawn.expiry), 0)
    assert np.all((prices >= intrinsic - 1e-12) & (prices >= 0) & (prices <= share))


@pytest.mark.parametrize("right", ["call", pytest.param("put", marks=exhaustive)])
def test_the_published_prices(right):
    rows = [row for row in published.table("heston_vanilla") if row["option_type"] == right]
    x = {key: np.array([float(row[key]) for row in rows]) for key in list(rows[0])[2:]}
    model = jb.Heston(
        variance=x["v0"],
        long_variance=x["theta"],
        reversion=x["kappa"],
        vol_of_vol=x["xi"],
        correlation=x["rho"],
    )
    market = jb.Market(spot=x["spot"], vol=model, rate=x["r"], dividend=x["q"])
    prices = jb.price(jb.European(getattr(jb, right.title())(x["strike"]), x["T"]), market)
    assert np.all(abs(prices - x["value"]) <= x["tol"])
    wings = (x["value"] < 1e-8) & (x["value"] > 1e-35)  # below that the table is noise
    np.testing.assert_allclose(prices[wings], x["value"][wings], rtol=1e-9)


@pytest.mark.parametrize("vol_of_vol", [0, 1e-12])
@pytest.mark.parametrize("reversion", [0, 1e-9, 1e-3, 3])
def test_a_variance_that_is_not_random_gives_black_and_scholes(vol_of_vol, reversion):
    expiry = np.array([1e-7, 1 / 365, 1, 30])[:, None]
    trades = USUAL._replace(
        vol_of_vol=vol_of_vol, reversion=reversion, expiry=expiry, strike=[0, 60, 100, 101, 300]
    )
    memory = -np.expm1(-reversion * expiry) / (reversion * expiry) if reversion else 1
    flat = trades.market.replace(vol=np.sqrt(0.05 - 0.01 * memory))
    wanted = jb.price(jb.European(jb.Call(trades.strike), expiry), flat)
    np.testing.assert_allclose(calls(trades), wanted, rtol=0, atol=1e-9)


def test_the_clock_and_the_end_of_life():
    option = jb.European(jb.Call(90), 3)
    prices = jb.price(option, USUAL.market.replace(time=[2, 3, 3.5]))
    assert prices.tolist() == pytest.approx([reference.call(USUAL._replace(strike=90)), 10, 0])


@exhaustive
def test_an_implied_volatility_is_a_flat_one():
    option, market = jb.European(jb.Call(100), 1), USUAL._replace(variance=0).market
    price = jb.price(option, market.replace(vol=0.3))
    assert calibration.implied_vol(option, market, price) == pytest.approx(0.3)


@exhaustive
def test_solve_moves_the_model():
    option, wanted = jb.European(jb.Call(100), 1), USUAL._replace(variance=0.09, long_variance=0.09)
    for start in USUAL, USUAL._replace(variance=0):
        found = calibration.solve(option, start.market, reference.call(wanted), "vol")
        assert found == pytest.approx(0.3)
    price = reference.call(USUAL._replace(vol_of_vol=1.5))
    assert calibration.solve(option, USUAL.market, price, "vol_of_vol") == pytest.approx(1.5)


@exhaustive
def test_calls_agree_with_quantlib():
    drawn, today = reference.draw(400, seed=1), ql.Date(1, 1, 2020)
    days = np.ceil(365 * drawn.expiry)
    drawn = drawn._replace(
        variance=drawn.variance + 1e-3,
        reversion=drawn.reversion + 0.01,
        correlation=drawn.correlation.clip(-0.99, 0.99),
        expiry=days / 365,
    )
    ql.Settings.instance().evaluationDate = today
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
        for rate in (0.03, 0.01)
    ]
    rule = ql.FourierIntegration.expSinh(1e-13)

    def theirs(x):
        model = x.variance, x.reversion, x.long_variance, x.vol_of_vol, x.correlation
        process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100)), *model)
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, x.strike),
            ql.EuropeanExercise(today + round(365 * x.expiry)),
        )
        contour = ql.AnalyticHestonEngine.OptimalCV
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), contour, rule))
        try:
            return option.NPV()
        except RuntimeError:  # its integrand overflows on a few
            return np.nan

    errors = abs(calls(drawn) - [theirs(x) for x in drawn.each()])
    assert np.isfinite(errors).sum() > 350
    assert np.nanmax(errors) < 1e-9


@exhaustive
def test_digitals_and_their_greeks_agree_with_brute_force():
    drawn = reference.draw(400, seed=2)
    drawn = drawn._replace(correlation=drawn.correlation.clip(-0.99, 0.99))
    found = greeks.compute(jb.European(jb.Digital(above=drawn.strike), drawn.expiry), drawn.market)
    price, slope, bend = (
        [reference.above(x, 0, order) for x in drawn.each()] for order in range(3)
    )
    np.testing.assert_allclose(found.price, price, rtol=0, atol=1e-10)
    deviation = np.sqrt(drawn.total_variance)
    np.testing.assert_allclose(100 * found.delta * deviation, slope * deviation, 1e-8, 1e-9)
    wanted = np.subtract(bend, slope) * deviation**2
    np.testing.assert_allclose(1e4 * found.gamma * deviation**2, wanted, 1e-7, 1e-8)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(found))


@exhaustive
@pytest.mark.parametrize("is_general", [False, True])
def test_every_built_in_payoff(is_general):
    def price(payoff, trade=USUAL):
        option = jb.European(payoff, trade.expiry)
        if is_general:
            return jb.price(option._general(trade.market), trade.market._general())
        return jb.price(option, trade.market)

    def above(strike, power):
        return reference.above(USUAL._replace(strike=strike), power)

    discount, share = np.exp(-0.03), 100 * np.exp(-0.01)
    assert price(jb.Cash(3)) == pytest.approx(3 * discount, rel=1e-14)
    wanted = reference.call(USUAL) - share + 100 * discount
    assert price(jb.Put([0, 100])).tolist() == pytest.approx([0, wanted], abs=1e-10)
    for power in 0, 1, 2.5, -1:
        band = jb.Digital(above=[0, 80, 80], below=[120, 120, np.inf], power=power)
        moment = (
            np.exp(reference.log_moment(USUAL, np.clongdouble(power)).real)
            if power % 1 or power < 0
            else 1
        )
        whole = float(moment) * discount * USUAL.forward**power
        wanted = [whole - above(120, power), above(80, power) - above(120, power), above(80, power)]
        np.testing.assert_allclose(price(band), wanted, rtol=1e-10)
    # This moment is infinite, but not on a band.
    wild = USUAL._replace(correlation=0.9, vol_of_vol=2, expiry=3)
    with pytest.raises(ValueError, match="no finite mean"):
        price(jb.Digital(above=[0, 80, 80], below=[120, 120, np.inf], power=3), wild)
    strikes = np.linspace(80, 120, 2001)
    chances = -np.diff(price(jb.Digital(above=strikes, below=np.inf), wild))
    wanted = chances @ (strikes[1:] - 0.01) ** 3
    assert price(jb.Digital(above=80, below=120, power=3), wild) == pytest.approx(wanted, rel=1e-7)


@exhaustive
def test_curves_of_rates_enter_by_their_means():
    curved = USUAL.market.replace(
        rate=jb.Curve([0.5, 2], [0.01, 0.05]), dividend=jb.Curve([3], 0.01)
    )
    price = jb.price(jb.European(jb.Call(100), 1), curved)
    assert price == pytest.approx(reference.call(USUAL), abs=1e-10)


@exhaustive
def test_gradients_agree_with_differences_and_are_never_nan():
    def gradient(drawn):
        option = jb.European(jb.Call(drawn.strike), drawn.expiry)
        return jax.jit(jax.grad(lambda market: jb.price(option, market).sum()))(drawn.market).vol

    edges = reference.draw(200, seed=3)
    edges = edges._replace(vol_of_vol=edges.vol_of_vol * np.resize([1, 0, 1e-9, 1e-4], 200))
    slopes = gradient(edges)
    for name in USUAL._fields[:5]:
        value = getattr(edges, name)
        step = 1e-6 * np.where(value > 0.5, -1, 1) * (0.01 if "variance" in name else 1)
        first, second, third = (calls(edges._replace(**{name: value + n * step})) for n in range(3))
        wanted = (4 * second - 3 * first - third) / (2 * step)
        # Differences fail where there is next to no variance.
        is_smooth = edges.total_variance > 1e-4
        found = np.asarray(getattr(slopes, name))
        assert np.isfinite(found).all()
        np.testing.assert_allclose(
            found[is_smooth], wanted[is_smooth], rtol=1e-4, atol=1e-10 / abs(step[0])
        )


@exhaustive
def test_reverse_mode_nests():
    def price(spot):
        return jb.price(jb.European(jb.Call([0, 100, 1e100]), 1), USUAL.market.replace(spot=spot))

    gamma = jax.jit(jax.grad(jax.grad(lambda spot: price(spot).sum())))(100.0)
    wanted = (reference.call(USUAL, order=2) - reference.call(USUAL, order=1)) / 100**2
    assert gamma == pytest.approx(wanted, rel=1e-9)


@exhaustive
def test_theta_has_its_limit_on_expiry_day():
    option = jb.European(jb.Digital(above=90, power=2), 1)
    found = greeks.compute(option, USUAL.market.replace(time=[1 - 1e-7, 1, 2]))
    assert found.theta[:2].tolist() == pytest.approx([-1e4 * (0.03 - 0.02 + 0.04)] * 2, rel=1e-5)
    assert found.theta[2] == 0


@exhaustive
@pytest.mark.parametrize("right", [jb.Call, jb.Put])
def test_a_surface_has_the_prices_of_its_options(right, monkeypatch):
    shared, by_tile = [], heston_surface._by_tile
    monkeypatch.setattr(heston_surface, "_by_tile", lambda *x: shared.append(1) or by_tile(*x))
    for trade in reference.draw(150, seed=4).each():
        expiry = trade.expiry * np.array([[0], [0.3], [1]])
        reach = np.sqrt(trade.total_variance) * np.linspace(-5, 5, 120)
        strikes = np.random.default_rng(0).permutation(np.append(0, 100 * np.exp(reach)))
        prices = jb.price(jb.European(right(strikes), expiry), trade.market)
        alone = np.array([jb.price(jb.European(right(strikes), x), trade.market) for x in expiry])
        np.testing.assert_allclose(prices, alone, rtol=1e-12, atol=2e-9)
        np.testing.assert_allclose(prices, alone, rtol=1e-6, atol=1e-13)
    assert len(shared) > 100
