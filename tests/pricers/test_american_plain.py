"""Plain Americans on a flat market, and the terms and history of every American."""

import jax
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from tests import american_peer, american_trades
from tests.american_grid import reference_price
from tests.published import table

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
PUT = jb.American(jb.Put(100), 1)


def near(found, expected, tolerance, name=""):
    np.testing.assert_allclose(found, expected, 0, tolerance, equal_nan=False, err_msg=name)


def test_puts_and_by_symmetry_calls_against_quantlib(trades):
    x = american_trades.plain(trades(400), 0)
    expected = [option.NPV() for option in american_peer.puts(american_peer.EXACT, x)]
    near(jb.price(*american_trades.plain_puts(x)), expected, 1e-4)
    other = jb.Market(spot=x["strike"], vol=x["vol"], rate=x["dividend"], dividend=x["rate"])
    near(jb.price(jb.American(jb.Call(100), x["days"] / 365), other), expected, 1e-4)


def test_greeks_against_differences_of_quantlib(trades):
    x = american_trades.plain(trades(48), 1)
    found = greeks.compute(*american_trades.plain_puts(x)).columns()
    for index in range(len(x["vol"])):
        terms = {name: column[index] for name, column in x.items()}
        for name, expected in american_peer.exact_greeks(terms).items():
            near(found[name][index], expected, 1e-3 * (abs(expected) + 0.01), f"{name} {terms}")


def test_the_published_prices_and_premiums():
    for row in table("american_vanilla"):
        x = {name: float(row[name]) for name in ("spot", "strike", "q", "r", "T", "vol", "value")}
        market = jb.Market(spot=x["spot"], vol=x["vol"], rate=x["r"], dividend=x["q"])
        found = jb.price(jb.American(jb.Put(x["strike"]), x["T"]), market)
        if row["quantity"] == "premium":
            found -= jb.price(jb.European(jb.Put(x["strike"]), x["T"]), market)
        near(found, x["value"], 1e-3 if x["r"] < 0 else 1e-4)


@pytest.mark.parametrize(
    ("payoff", "rate", "dividend"),
    [(jb.Call, 0.05, 0), (jb.Call, 0.05, -0.02), (jb.Put, 0, 0), (jb.Put, -0.01, 0.02)],
)
def test_one_that_is_never_exercised_is_the_european(payoff, rate, dividend):
    market = MARKET.replace(spot=[20, 95, 400], rate=rate, dividend=dividend)
    expected = greeks.compute(jb.European(payoff(100), 2), market).columns()
    for name, found in greeks.compute(jb.American(payoff(100), 2), market).columns().items():
        near(found, expected[name], 1e-10, name)


def test_a_long_life_gives_the_perpetual_put():
    market, power = MARKET.replace(dividend=0, rate=0.08), 2 * 0.08 / 0.2**2
    edge = 100 * power / (1 + power)
    near(jb.price(PUT.replace(expiry=300), market), (100 - edge) * (edge / 100) ** power, 1e-4)


def test_with_no_volatility_it_is_exercised_at_the_best_time():
    market, times = MARKET.replace(vol=1e-9, rate=0.05, dividend=0.1), np.linspace(0, 20, 20_001)
    best = (100 * np.exp(-0.05 * times) - 100 * np.exp(-0.1 * times)).max()
    near(jb.price(PUT.replace(expiry=20), market), best, 1e-4)


def test_gamma_jumps_at_the_boundary_to_what_the_equation_demands():
    (edge,) = jb.exercise_boundary(PUT, MARKET, [0]).upper
    spots = edge * (1 + np.array([-1e-6, 1e-6, 1e-4]))
    risk = greeks.compute(PUT, MARKET.replace(spot=spots))
    near(risk.price, 100 - spots, 1e-5)
    near(risk.delta, -1, 1e-3)
    near(risk.gamma / (2 * (0.05 * 100 - 0.02 * edge) / (0.2 * edge) ** 2), [0, 1, 1], 1e-3)


def test_two_boundaries_in_a_batch_leave_the_others_alone():
    numbers = {"spot": [100, 70, 30, 70], "rate": [0.05, -0.01, -0.01, -0.01]}
    numbers |= {"dividend": [0.02, -0.025, -0.025, -0.012], "vol": [0.2, 0.1, 0.1, 0.25]}
    put, rows = PUT.replace(expiry=5), zip(*numbers.values(), strict=True)
    found = jb.price(put, jb.Market(**numbers))
    markets = [jb.Market(**dict(zip(numbers, row, strict=True))) for row in rows]
    near(found[0], jb.price(put, markets[0]), 1e-12)
    near(found[1:], [30, *(reference_price(put, market) for market in markets[2:])], 1e-3)
    assert found[2] > 70.1  # so deep in the money, it is held again


def test_expiry_day_and_after():
    risk = greeks.compute(PUT, MARKET.replace(spot=[90, 110, 90], time=[1, 1, 1.1]))
    near([risk.price, risk.delta, risk.theta], [[10, 0, 0], [-1, 0, 0], [0, 0, 0]], 1e-12)


def test_a_strike_of_zero():
    market = MARKET.replace(dividend=[0.02, -0.02])
    near(jb.price(jb.American(jb.Call(0), 1), market), [100, 100 * np.exp(0.02)], 1e-10)
    near(jb.price(jb.American(jb.Put(0), 1), market), 0, 0)


def test_a_history_takes_it_as_held():
    after, paid = jb.advance(PUT, [0, 0.5, 1], [100, 60, 90])
    assert (paid, jb.price(after, MARKET.replace(time=1))) == (10, 0)
    option = PUT.replace(lower=[80, 50], rebate=jb.Rebate(lower=2))
    after, paid = jb.advance(option, [0, 0.5], [100, 60])
    assert (after.touched.tolist(), paid.tolist()) == (["lower", None], [2, 0])
    assert jb.from_json(jb.to_json(after)).touched.tolist() == ["lower", None]
    assert jax.tree.structure(after) == jax.tree.structure(jb.from_json(jb.to_json(after)))


def test_a_book_and_its_scenarios():
    call = jb.American(jb.Call(90), 0.5)
    book = [greeks.Position(PUT, MARKET, 2), greeks.Position(call, MARKET, -1)]
    grid = greeks.sweep(book, spot=[95, 120], time=[0, 0.75])
    for row, spot in enumerate([95, 120]):
        now, later = (MARKET.replace(spot=spot, time=time) for time in (0, 0.75))
        values = [2 * jb.price(PUT, now) - jb.price(call, now), 2 * jb.price(PUT, later)]
        near(grid.value[row], values, 1e-10)
        near(grid.paid[row], [0, 90 - spot], 1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"payoff": jb.Cash(1)}, "must be a call or put"),
        ({"expiry": jb.Lifetime([0.05])}, "is a Lifetime, but early exercise needs a date"),
        ({"knock": "in"}, "knock needs a barrier"),
        ({"rebate": jb.Rebate(untouched=1)}, "rebate needs a barrier"),
        ({"touched": "lower"}, "touched needs a barrier"),
        ({"touched": "lower", "upper": 120}, "there is no lower barrier"),
        ({"lower": 120, "upper": 80}, "must be less than upper"),
    ],
)
def test_bad_terms(changes, message):
    with pytest.raises(ValueError, match=message):
        PUT.replace(**changes)


def test_models_that_have_no_method():
    smile = jb.VannaVolga(put=0.22, atm=0.2, call=0.19)
    terms = {"reversion": 1, "vol_of_vol": 0.3, "correlation": -0.5}
    for model in smile, jb.Heston(variance=0.04, long_variance=0.04, **terms):
        with pytest.raises(ValueError, match=f"no method under a {type(model).__name__}"):
            jb.price(PUT, MARKET.replace(vol=model))
