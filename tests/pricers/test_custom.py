import jax
import jax.numpy as jnp
import numpy as np
import pytest
from mpmath import mp

import greeks
import jaxbarrier as jb
from tests import sampling

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)


def put(price):
    return jnp.maximum(100 - price, 0)


@pytest.mark.parametrize(
    ("sides", "knock"),
    [
        ((), "out"),
        (("upper",), "in"),
        (sampling.BOTH, "out"),
        pytest.param(sampling.BOTH, "in", marks=pytest.mark.exhaustive),
    ],
)
def test_a_custom_call_equals_the_closed_form_over_the_whole_range(sides, knock):
    columns = sampling.draw(150, seed=3, sides=sides) | {"knock": knock, "strike": 100.0}
    contract, market = sampling.build(columns)
    custom = contract.replace(payoff=jb.Custom(lambda price: jnp.maximum(price - 100, 0), [100]))
    np.testing.assert_allclose(
        jb.price(custom, market), jb.price(contract, market), atol=1e-9, rtol=0
    )


def assert_same_greeks(contract, payoff, market):
    found = greeks.compute(contract.replace(payoff=payoff), market).as_dict()
    for name, expected in greeks.compute(contract, market).as_dict().items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.exhaustive
def test_greeks_through_the_life_cycle_and_at_low_volatility():
    market = MARKET.replace(
        spot=[100, 92, 70, 90, 90, 97.04, 90, 85],
        vol=[0.2, 0.8, 0.2, 0.2, 0.2, 1e-4, 1e-7, 0.2],
        time=[0, 0, 0, 1, 2, 0, 0, 0.5],
    )
    contract = jb.Barrier(jb.Put(100), 1, lower=80, upper=[120] * 7 + [100])
    assert_same_greeks(contract, jb.Custom(put, kinks=[100]), market)


def test_undeclared_kinks_and_jumps_are_found():
    market = MARKET.replace(spot=np.linspace(80, 120, 21))
    assert_same_greeks(jb.European(jb.Put(100), 1), jb.Custom(put), market)
    step = jb.Custom(lambda price: jnp.where(price > 103.7, 50.0, 0.0))
    expected = jb.price(jb.European(jb.Digital(above=103.7, amount=50), 1), market)
    np.testing.assert_allclose(jb.price(jb.European(step, 1), market), expected, atol=1e-9, rtol=0)


def test_a_sharp_smooth_payoff_against_mpmath():
    def integrand(z):
        return mp.npdf(z) * mp.tanh(5 * (100 * mp.exp(0.01 + 0.2 * z) - 110))

    expected = mp.exp(-0.05) * mp.quad(integrand, [-12, 0, *mp.linspace(0.3, 0.55, 26), 1, 12])
    found = jb.price(jb.European(jb.Custom(lambda price: jnp.tanh(5 * (price - 110))), 1), MARKET)
    assert float(found) == pytest.approx(float(expected), abs=1e-12)


def test_a_payoff_need_not_be_finite_beyond_the_barrier():
    option = jb.Barrier(jb.Custom(lambda price: jnp.sqrt(price - 80) ** 2), 1, lower=80)
    found = greeks.compute(option, MARKET.replace(spot=[70, 100]), ["delta"])
    expected = greeks.compute(
        option.replace(payoff=jb.Call(80)), MARKET.replace(spot=[70, 100]), ["delta"]
    )
    np.testing.assert_allclose(jax.tree.leaves(found), jax.tree.leaves(expected), rtol=1e-9)


def test_a_payoff_too_rough_to_integrate_is_nan_and_not_a_guess():
    staircase = jb.Custom(lambda price: jnp.floor(price) % 2)
    assert np.isnan(jb.price(jb.European(staircase, 1), MARKET))


@pytest.mark.parametrize("market", [MARKET, MARKET.replace(spot=[90, 100])])
def test_the_gradient_reaches_what_the_function_closes_over(market):
    def value(strike):
        payoff = jb.Custom(lambda price: jnp.maximum(strike - price, 0), kinks=[95])
        return jb.price(jb.European(payoff, 1), market).sum()

    expected = jb.price(jb.European(jb.Digital(below=95), 1), market).sum()
    assert float(jax.grad(value)(95.0)) == pytest.approx(float(expected), rel=1e-11)


@pytest.mark.parametrize("vol", [1e-7, 1e-4, 0.2])
def test_a_kink_at_the_centre_of_the_distribution(vol):
    market = jb.Market(spot=100, vol=vol, rate=[0, vol**2 / 2])
    assert_same_greeks(jb.European(jb.Put(100), 1), jb.Custom(put, kinks=[100]), market)


@pytest.mark.exhaustive
def test_a_jump_on_the_barrier_of_a_knock_in():
    step = jb.Custom(lambda price: jnp.where(price > 120, 1.0, 0.0), kinks=[120])
    assert_same_greeks(jb.Barrier(jb.Digital(above=120), 1, upper=120, knock="in"), step, MARKET)


def test_a_changed_variable_is_not_priced_from_stale_code():
    def payoff(price):
        return jnp.maximum(price - strike, 0)

    options = []
    for strike in (90.0, 110.0):
        options.append(jb.European(jb.Custom(payoff, [strike]), 1))
    expected = jb.price(jb.European(jb.Call([90, 110]), 1), MARKET)
    np.testing.assert_allclose([jb.price(option, MARKET) for option in options], expected)


@pytest.mark.exhaustive
def test_greeks_of_a_payoff_whose_own_derivatives_are_not_finite():
    def value(spot):
        final = lambda z: spot * mp.exp(0.01 + 0.2 * z)  # noqa: E731
        at_strike = (mp.log(100 / spot) - 0.01) / 0.2
        integrand = lambda z: mp.npdf(z) * mp.sqrt(abs(final(z) - 100))  # noqa: E731
        return mp.exp(-0.05) * mp.quad(integrand, [at_strike, 2, 12])

    option = jb.European(jb.Custom(lambda price: jnp.sqrt(jnp.maximum(price - 100, 0)), [100]), 1)
    found = greeks.compute(option, MARKET, ["delta", "gamma"])
    expected = [float(mp.diff(value, 100, order)) for order in range(3)]
    np.testing.assert_allclose(jax.tree.leaves(found), expected, rtol=1e-7)


def test_an_undeclared_kink_a_minute_before_expiry():
    market = jb.Market(spot=np.linspace(99.9, 100.1, 21), vol=0.2)
    found, expected = (
        greeks.compute(jb.European(payoff, sampling.MINUTE), market).gamma
        for payoff in (jb.Custom(put), jb.Put(100))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-6)
