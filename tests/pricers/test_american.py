"""Americans by finite differences. The quick tests share the programs for dividends."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import brentq

import greeks
import jaxbarrier as jb
from tests import american_peer
from tests.american_grid import reference_price
from tests.american_trades import MARKETS, varied
from tests.published import table
from tests.sweeps import sliced

FLAT = jb.Market(spot=100, vol=0.25, rate=0.06, dividend=0.01)
PAID = FLAT.replace(cash_dividends=jb.Dividends([0.2, 0.6], [1.5, 2.0]))
PUT, CALL = jb.American(jb.Put(100), 1), jb.American(jb.Call(100), 1)
TOLERANCE = 1e-3  # 1e-5 of spot
RIPPLES = pytest.mark.xfail(strict=True, reason="it is off by 4e-3, as docs/american.md says")


def near(found, expected, tolerance=TOLERANCE, name=""):
    np.testing.assert_allclose(found, expected, 0, tolerance, equal_nan=False, err_msg=name)


def on_mesh(market):
    """The same flat market, in a form that takes the finite differences."""
    return market.replace(cash_dividends=jb.Dividends(-1, 1))


@pytest.mark.parametrize("kind", sliced(MARKETS, {"dividends"}))
def test_varied_trades_against_brute_force(kind, trades):
    for seed in range(trades(16)):
        trade = varied(kind, seed)
        near(jb.price(*trade), reference_price(*trade, cells=700, steps=70), name=str(seed))


@pytest.mark.parametrize(
    "option",
    [
        CALL,
        CALL.replace(expiry=0.6),
        PUT.replace(expiry=0.6),
        PUT.replace(lower=97, rebate=jb.Rebate(lower=2, untouched=1)),
        CALL.replace(lower=90, upper=125, rebate=jb.Rebate(lower=4, upper=30, at="expiry")),
        PUT.replace(lower=90, knock="in", rebate=jb.Rebate(lower=1, untouched=-2)),
    ],
    ids=["call", "call on an ex-date", "put on an ex-date", "drop through", "double", "knock-in"],
)
def test_dividends_a_day_away_and_on_the_expiry(option):
    market = PAID.replace(time=0.2 - 1 / 365)
    near(jb.price(option, market), reference_price(option, market, cells=700, steps=70))


def test_dividends_that_can_ruin_the_stock():
    market = PAID.replace(vol=0.8, cash_dividends=jb.Dividends([0.2, 0.6], 45))
    for option in PUT, CALL.replace(payoff=jb.Call(20)):
        near(jb.price(option, market), reference_price(option, market, cells=700, steps=70))


@pytest.mark.exhaustive
def test_dividends_against_quantlib():
    for right, option in (ql.Option.Put, PUT), (ql.Option.Call, CALL):
        today, days = american_peer.TODAY, ql.Actual365Fixed()
        ql.Settings.instance().evaluationDate = today
        curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, days)) for x in (0.01, 0.06))
        vol = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, days)
        )
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, vol)
        paid = ql.DividendVector([today + 73, today + 219], [1.5, 2.0])
        peer = ql.VanillaOption(
            ql.PlainVanillaPayoff(right, 100), ql.AmericanExercise(today, today + 365)
        )
        peer.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, paid, 8000, 2000))
        near(jb.price(option, PAID), peer.NPV())


def test_haugs_barriers():
    for row in table("american_barrier"):
        (way, knock), right = row.pop("barrier_type").split("_"), row.pop("option_type")
        x, side = {name: float(row[name]) for name in row}, "lower" if way == "down" else "upper"
        rebate = jb.Rebate(**{side if knock == "out" else "untouched": x["rebate"]})
        payoff = (jb.Call if right == "call" else jb.Put)(x["strike"])
        option = jb.American(payoff, x["T"], **{side: x["barrier"]}, knock=knock, rebate=rebate)
        market = jb.Market(spot=x["spot"], vol=x["vol"], rate=x["r"], dividend=x["q"])
        near(jb.price(option, on_mesh(market)), x["own_value"])


def test_calls_that_are_never_exercised_early_are_barriers():
    """But for the instant before an upper knock-out, which is as good as a rebate."""
    market, rebate = FLAT.replace(spot=[85.01, 100, 119.9], dividend=0), jb.Rebate(upper=20)
    for terms in {"lower": 85}, {"lower": 85, "upper": 120, "knock": "in"}:
        expected = jb.price(jb.Barrier(CALL.payoff, 1, **terms), market)
        near(jb.price(CALL.replace(**terms), on_mesh(market)), expected)
    expected = jb.price(jb.Barrier(CALL.payoff, 1, upper=120, rebate=rebate), market)
    near(jb.price(CALL.replace(upper=120), on_mesh(market)), expected)


def test_the_life_cycle():
    rebate, market = jb.Rebate(lower=3, untouched=1), on_mesh(FLAT)
    out, deferred = PUT.replace(lower=90, rebate=rebate), rebate.replace(at="expiry")
    knock_in, below = out.replace(knock="in"), market.replace(spot=[90, 85])
    near(jb.price(out, below), 3, 1e-12)
    near(jb.price(out.replace(touched="lower"), market), 0, 0)
    near(jb.price(out.replace(touched="lower", rebate=deferred), market), 3 * np.exp(-0.06), 1e-12)
    near(jb.price(knock_in, below), 3 + jb.price(PUT, FLAT.replace(spot=[90, 85])))
    near(jb.price(knock_in.replace(touched="lower"), market), jb.price(PUT, FLAT))
    last_day = market.replace(spot=[85, 95, 105, 95], time=[1, 1, 1, 1.1])
    near(jb.price(out, last_day), [3, 6, 1, 0], 1e-12)
    near(jb.price(knock_in, last_day), [18, 1, 1, 0], 1e-12)


def test_a_trade_that_cannot_be_resolved_is_refused():
    with pytest.raises(ValueError, match="cannot be resolved with early exercise"):
        jb.price(CALL.replace(upper=127, expiry=5), PAID.replace(vol=1e-3))


@pytest.mark.exhaustive
def test_on_a_flat_market_one_that_is_plain_by_now_has_the_plain_price():
    plain = jb.price(PUT, FLAT)
    near(jb.price(PUT.replace(lower=[0, 80]), FLAT)[0], plain, 1e-12)
    near(jb.price(PUT.replace(lower=80, knock="in", touched="lower"), FLAT), plain, 1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=RIPPLES) if x == "volga" else x for x in ("price", *greeks.NAMES)],
)
def test_greeks_against_the_plain_method(name):
    """Within a few cells of the boundary, at a spot of 76.3, they are less exact."""
    market = FLAT.replace(spot=[70, 77, 85, 100, 130])
    expected, found = (
        greeks.compute(PUT, x, greeks.NAMES).columns()[name] for x in (market, on_mesh(market))
    )
    size = abs(expected).max()
    near(np.delete(found - expected, 1), 0, 2e-3 * size, name)
    if name not in ("speed", "volga"):
        near(found[1], expected[1], 2e-2 * size, name)


def test_greeks_against_differences_of_brute_force():
    option = PUT.replace(lower=90, upper=120, rebate=jb.Rebate(lower=11))
    found = greeks.compute(option, PAID)

    def slope(field, step):
        def price(way):
            terms = option if field in ("lower", "upper") else PAID
            moved = terms.replace(**{field: getattr(terms, field) + way * step})
            trade = (moved, PAID) if terms is option else (option, moved)
            return reference_price(*trade, cells=500, steps=50)

        return (price(1) - price(-1)) / (2 * step)

    steps = {"spot": 0.2, "vol": 2e-3, "time": 2e-3, "rate": 2e-3, "lower": 0.1, "upper": 0.1}
    names = "delta", "vega", "theta", "rho", "lower_barrier", "upper_barrier"
    for name, (field, step) in zip(names, steps.items(), strict=True):
        assert getattr(found, name) == pytest.approx(slope(field, step), rel=2e-3), name
    carried = found.theta + 0.05 * 100 * found.delta + 25**2 / 2 * found.gamma
    near(carried, 0.06 * found.price)


@pytest.mark.exhaustive
def test_the_risk_to_each_dividend_in_reverse_mode():
    option = CALL.replace(lower=92)
    found = greeks.sensitivities(option, PAID).market.cash_dividends.amounts
    for slope, way in zip(found, 0.02 * np.eye(2), strict=True):
        up, down = (
            reference_price(option, FLAT.replace(cash_dividends=jb.Dividends([0.2, 0.6], amounts)))
            for amounts in (np.add([1.5, 2], way), np.subtract([1.5, 2], way))
        )
        assert slope == pytest.approx((up - down) / 0.04, rel=2e-3)


@pytest.mark.exhaustive
def test_jit_and_vmap_with_one_bad_element():
    def price(vol):
        return jb.price(PUT.replace(upper=120), PAID.replace(vol=vol))

    vols = np.array([0.2, -0.2, 0.3])
    found = np.asarray(jax.jit(jax.vmap(price))(vols))
    assert np.isnan(found[1])
    near(found[::2], price(vols[::2]), 1e-7)


@pytest.mark.exhaustive
def test_the_error_estimate_is_the_error():
    market = FLAT.replace(spot=[80, 100, 120])
    error = abs(jb.price(PUT, on_mesh(market), accuracy="fast") - jb.price(PUT, market))
    near(jb.error_estimate(PUT, on_mesh(market), accuracy="fast"), error, 2e-5)


@pytest.mark.exhaustive
def test_the_boundary_on_a_mesh_is_that_of_the_equation():
    times = [0, 0.9, 0.999, 1, 1.1]
    for option in PUT, CALL:
        found, expected = (jb.exercise_boundary(option, x, times) for x in (on_mesh(FLAT), FLAT))
        np.testing.assert_allclose(found, expected, rtol=3e-4)
    assert expected.lower[-2:].tolist() == [100, np.inf]


@pytest.mark.exhaustive
def test_a_call_is_exercised_just_before_a_dividend_and_a_put_is_not():
    market = FLAT.replace(dividend=0, cash_dividends=jb.Dividends(0.5, 4))

    def gain(spot):
        after = FLAT.replace(spot=spot - 4, dividend=0, time=0.5)
        return spot - 100 - jb.price(jb.European(CALL.payoff, 1), after)

    found = jb.exercise_boundary(CALL, market, [0.49, 0.5, 0.51]).lower
    np.testing.assert_allclose(found, [np.inf, brentq(gain, 100, 200), np.inf], rtol=3e-4)
    before, after = jb.exercise_boundary(PUT, market, [0.49, 0.5]).upper
    assert before < 4
    near(after, jb.exercise_boundary(PUT, FLAT.replace(dividend=0), 0.5).upper, 0.02)


def test_between_two_boundaries_the_price_is_the_payoff():
    market = jb.Market(spot=100, vol=0.1, rate=-0.01, dividend=-0.025)
    _, lower, upper = jb.exercise_boundary(PUT, market, 0)
    spots = np.array([0.995 * lower, 1.005 * lower, 0.995 * upper, 1.005 * upper])
    time_values = jb.price(PUT, on_mesh(market).replace(spot=spots)) - (100 - spots)
    assert (time_values > 1e-9).tolist() == [True, False, False, True]


def test_the_plot_of_a_boundary():
    (axes,) = greeks.plots.exercise_boundary(PUT, FLAT).axes
    times, edge = axes.lines[-1].get_data()
    near(edge, jb.exercise_boundary(PUT, FLAT, times).upper, 1e-12)
    with pytest.raises(ValueError, match="give times"):
        jb.exercise_boundary(PUT, FLAT.replace(vol=[0.2, 0.3]))
