"""Random expiries: combinations of exponentials, life tables, and the fit of one to the other."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import calibration
import greeks
import jaxbarrier as jb
from tests.families import over_time
from tests.published import table

MARKET = jb.Market(spot=100, vol=0.2, rate=0.03, dividend=0.01)
RATES, WEIGHTS = np.array([0.2, 0.3]), np.array([3, -2])
LIFE = jb.Lifetime(RATES, WEIGHTS)
MANUAL = jb.LifeTable.gompertz_makeham(60, a=2e-4, b=3e-6, c=1.124)
MIXED = jb.Market(
    spot=[100, 100, 69, 139.9],
    vol=[0.25, 0.03, 0.6, 0.1],
    rate=[0.04, -0.05, 0, 0.1],
    dividend=0.01,
    time=2,
)
REBATE = {"lower": 2, "upper": 5, "untouched": 3}
CONTRACTS = {
    "double in": lambda T: jb.Barrier(
        jb.Call(90), T, lower=70, upper=140, knock="in", rebate=jb.Rebate(**REBATE, at="expiry")
    ),
    "down and out": lambda T: jb.Barrier(
        jb.Digital(below=150, power=-3, amount=1e7), T, lower=70, rebate=jb.Rebate(**REBATE)
    ),
    "fractional put": lambda T: jb.FloatingLookback(
        "put", T, fraction=[0.8, 0.9, 1.2, 1], extreme=115
    ),
    "fractional call": lambda T: jb.FloatingLookback(
        "call", T, fraction=[1.2, 1.1, 0.8, 1], extreme=90
    ),
}


@pytest.mark.parametrize("name", CONTRACTS)
def test_closed_forms_against_integration_over_time(name):
    def density(wait):
        return (
            np.exp(-np.outer(2 + wait, RATES)) @ (WEIGHTS * RATES) / (np.exp(-2 * RATES) @ WEIGHTS)
        )

    edges = np.concatenate([[0], np.geomspace(1e-9, 1, 30), np.arange(2, 250)])
    expected = over_time(CONTRACTS[name], MIXED, edges, density)
    np.testing.assert_allclose(jb.price(CONTRACTS[name](LIFE), MIXED), expected, atol=1e-10)


@pytest.mark.exhaustive
def test_custom_payoffs_match_the_closed_forms_with_their_greeks():
    market, names = MIXED.replace(dividend=-0.19), ["gamma", "vega", "upper_barrier"]
    custom, plain = (
        greeks.compute(jb.Barrier(payoff, LIFE, upper=140, knock="in"), market, names)
        for payoff in (jb.Custom(lambda S: jnp.maximum(S - 110, 0)), jb.Call(110))
    )
    np.testing.assert_allclose(custom.price, plain.price, rtol=1e-10)
    np.testing.assert_allclose(
        jax.tree.leaves(custom), jax.tree.leaves(plain), rtol=1e-7, atol=1e-8
    )
    with pytest.raises(ValueError, match="expectation is infinite unless"):
        jb.price(jb.European(jb.Custom(lambda S: S**4), LIFE), MARKET)


def test_a_removable_pole_gives_the_right_price_and_greeks():
    """With these inputs beta is 2, exactly and nearly. The strike is on the spot."""
    option = jb.Barrier(jb.Digital(above=100, power=2, amount=0.01), jb.Lifetime(0.25), upper=150)
    vol = 0.5 + np.array([0, 1e-13, 1e-4, -1e-4])
    risk = greeks.compute(option, jb.Market(spot=100, vol=vol), ["vega", "volga"])
    width, price = np.log(1.5), np.asarray(risk.price)
    np.testing.assert_allclose(price[:2], 200 / 3 * (width + np.expm1(-3 * width) / 3), rtol=1e-12)
    np.testing.assert_allclose(risk.vega[:2], (price[2] - price[3]) / 2e-4, rtol=1e-6)
    np.testing.assert_allclose(risk.volga[:2], (risk.vega[2] - risk.vega[3]) / 2e-4, rtol=1e-6)


@pytest.mark.parametrize("expiry", [LIFE, jb.LifeTable([0.1, 0.2, 0.3, 0.5, 1], 0.25, term=4.5)])
def test_greeks_meet_the_pricing_equation_with_mortality(expiry):
    spot, vol = np.array([80, 110, 110, 120, 110]), np.array([0.2, 0.2, 0.002, 0.2, 0.2])
    time = np.array([0, 0, 0.5, 0.75, 1.2])
    risk = greeks.compute(
        jb.European(jb.Put(110), expiry), MARKET.replace(spot=spot, vol=vol, time=time)
    )
    decay = np.exp(-np.outer(time, RATES))
    force = decay @ (WEIGHTS * RATES) / (decay @ WEIGHTS)
    if expiry is not LIFE:
        force = expiry.qx[(0.25 + time).astype(int)]
        force = force / (1 - (0.25 + time) % 1 * force)
    carry = risk.theta + 0.02 * spot * risk.delta + (vol * spot) ** 2 / 2 * risk.gamma
    on_death = force * (np.maximum(110 - spot, 0) - risk.price)
    np.testing.assert_allclose(carry + on_death, 0.03 * risk.price, atol=1e-8)


def test_a_table_at_low_volatility_and_under_curves():
    """At this volatility the digital pays for a death after the forward has crossed its strike."""
    table = jb.LifeTable([0.1, 0.2, 0.3, 1], 0)
    carry = jb.Curve([0.6, 9], [0.02, -0.05])
    option = jb.European(jb.Digital(above=100 * np.exp(0.05 * (1.37 - 0.6) - 0.012)), table)
    found = jb.price(option, jb.Market(spot=100, vol=1e-7, dividend=carry))
    assert found == pytest.approx(0.9 * (1 - 0.37 * 0.2), abs=1e-10)


def test_a_life_that_outlasts_the_term_keeps_a_rebate_paid_at_the_hit():
    immortal = jb.LifeTable([0, 0, 0, 1], 0, term=2.5)
    found = jb.price(jb.OneTouch(immortal, upper=120), MARKET.replace(time=[0, 1, 3]))
    expected = jb.price(jb.OneTouch(2.5, upper=120), MARKET.replace(time=[0, 1, 3]))
    np.testing.assert_allclose(found, expected, atol=1e-13)


def test_sensitivity_to_mortality():
    table = jb.LifeTable.gompertz_makeham(60.5, a=2e-4, b=3e-6, c=1.12, term=30)
    assert table.qx[70] == pytest.approx(
        -np.expm1(-2e-4 - 3e-6 * (1.12**71 - 1.12**70) / np.log(1.12))
    )
    slopes = greeks.sensitivities(jb.European(jb.Put(100), table), MARKET).contract.expiry
    moves = 1e-5 * np.array([1, -1])
    for field, step in (
        ("qx", np.outer(moves, np.arange(131) == 70)),
        ("age", moves),
        ("term", moves),
    ):
        moved = table.replace(**{field: getattr(table, field) + step})
        up, down = jb.price(jb.European(jb.Put(100), moved), MARKET)
        assert np.sum(getattr(slopes, field) * step[0]) == pytest.approx(
            float(up - down) / 2, rel=1e-6
        )


def test_the_us_table_and_its_fit():
    rows = table("us_life_table_2017")
    qx = [[[float(row[f"qx_{sex}"]) for row in rows]] for sex in ("male", "female")]
    lives = jb.LifeTable(qx, [45, 60, 75])
    direct = jb.price(jb.European(jb.Put(100), lives), MARKET)
    assert direct[0, 1] == pytest.approx(11.254490086, abs=1e-9)
    fit = calibration.fit_lifetime(lives)
    np.testing.assert_allclose(
        jb.price(jb.European(jb.Put(100), fit.lifetime), MARKET), direct, rtol=2e-3
    )
    alive = np.cumprod(1 - np.array(qx[0][0][60:]))
    fitted = (
        np.exp(-np.outer(np.arange(1, 61), fit.lifetime.rates[0, 1])) @ fit.lifetime.weights[0, 1]
    )
    assert abs(fitted - alive).max() == pytest.approx(float(fit.error[0, 1]), rel=0.05)


def integrated(contract_at, qx, market):
    """Prices at fixed expiries, times the density of a death from the rates `qx`."""
    dying = qx * np.cumprod([1, *(1 - qx[:-1])])
    edges = np.concatenate([[0], np.geomspace(1e-6, 1, 12), np.arange(2, len(qx) + 1)])
    return over_time(contract_at, market, edges, lambda wait: dying[wait.astype(int)])[0]


@pytest.fixture(scope="module")
def fitted():
    """By age, the fit to the manual's table."""
    return {age: calibration.fit_lifetime(MANUAL.replace(age=age)) for age in (20, 30, 60)}


@pytest.mark.parametrize("age", [20, 30, 60])
def test_a_fit_serves_contracts_that_live_on_the_early_years(fitted, age):
    for lower in 0, 70, 85:
        option = partial(jb.Barrier, jb.Put(100), lower=lower)
        expected = integrated(option, MANUAL.qx[age:], MARKET)
        assert jb.price(option(fitted[age].lifetime), MARKET) == pytest.approx(expected, rel=2e-3)
    times, life = np.linspace(0, 200, 20001), fitted[age].lifetime
    alive = np.interp(times, np.arange(132 - age), np.cumprod([1, *(1 - MANUAL.qx[age:])]))
    gaps = np.exp(-np.outer(times, life.rates)) @ np.asarray(life.weights) - alive
    assert fitted[age].error == pytest.approx(abs(gaps).max(), rel=1e-3)


def test_a_fit_is_refused_once_it_is_out_of_date(fitted):
    life = fitted[60].lifetime
    for time in 10, 30:
        expected = integrated(partial(jb.European, jb.Put(100)), MANUAL.qx[60 + time :], MARKET)
        found = jb.price(jb.European(jb.Put(100), life), MARKET.replace(time=time))
        assert found == pytest.approx(expected, rel=0.02)
    # Without `until`, as in what earlier releases stored, the weights themselves must tell.
    for lifetime in life, life.replace(until=None), jb.from_json(jb.to_json(life)):
        for time in range(41, 70):
            with pytest.raises(ValueError, match="fit again at the attained age"):
                jb.price(jb.European(jb.Put(100), lifetime), MARKET.replace(time=time))
    young = jb.Barrier(jb.Put(100), fitted[30].lifetime, lower=95)
    with (
        pytest.warns(jb.InputWarning, match="may be far off"),
        pytest.raises(ValueError, match="negative density"),
    ):
        jb.price(young, MARKET.replace(time=29))
    expected = integrated(partial(jb.European, jb.Put(100)), MANUAL.qx[46:], MARKET)
    found = jb.price(jb.European(jb.Put(100), young.expiry), MARKET.replace(time=16))
    assert found == pytest.approx(expected, rel=0.005)


@pytest.mark.exhaustive
@pytest.mark.parametrize("changes", [{}, {"until": None}])
def test_an_outdated_fit_in_books_sweeps_and_jit(fitted, changes):
    option = jb.European(jb.Put(100), fitted[60].lifetime.replace(**changes))
    found = jax.jit(jb.price)(option, MARKET.replace(time=[0, 10, 45, 46]))
    assert np.isnan(found).tolist() == [False, False, True, True]
    for run in (
        lambda: greeks.book([greeks.Position(option, MARKET.replace(time=45))], names=()),
        lambda: greeks.sweep(option, MARKET, time=[0, 45]),
        lambda: greeks.sweep([greeks.Position(option, MARKET)], time=[0, 45]),
    ):
        with pytest.raises(ValueError, match="fit again"):
            run()


@pytest.mark.exhaustive
def test_a_fit_of_a_table_that_starts_late_and_a_poor_fit(fitted):
    late = calibration.fit_lifetime(jb.LifeTable(MANUAL.qx[25:], 60, first_age=25))
    assert late.error == pytest.approx(float(fitted[60].error), rel=1e-6)
    with pytest.warns(jb.InputWarning, match="with terms=2 .* use more terms"):
        calibration.fit_lifetime(MANUAL, terms=2)


def test_true_laws_with_negative_weights_hold_at_all_times():
    """A sum of independent exponential times has weights of alternating signs."""
    for rates in [0.2, 0.3], [0.1, 0.11, 0.12, 0.13, 0.14], [0.01, 0.5, 30]:
        weights = [np.prod([b / (b - a) for b in rates if b != a]) for a in rates]
        market = MARKET.replace(time=[0, 1e-9, 1e-3, 1, 45, 1000])
        assert all(np.all(rule.holds) for rule in jb.Lifetime(rates, weights)._rules_in(market))


@pytest.mark.parametrize(
    ("build", "changes", "message"),
    [
        (
            lambda: jb.European(jb.Put(100), LIFE),
            {"rate": -0.2},
            "market.rate is -0.2, but the exp",
        ),
        (lambda: jb.HighLow(LIFE), {"dividend": -0.2}, "market.dividend is -0.2, but the exp"),
        (lambda: jb.Barrier(jb.Call(1), LIFE, lower=9), {"dividend": -1}, "is infinite"),
        (lambda: jb.European(jb.Digital(power=-9), LIFE), {}, "between the roots"),
        (lambda: jb.European(jb.Put(1), LIFE), {"time": -1}, "starts at time 0"),
        (lambda: jb.European(jb.Put(1), LIFE.replace(weights=[-2, 3])), {"time": 9}, "is positive"),
        (lambda: jb.European(jb.Put(1), LIFE), {"vol": jb.Curve(1, 0.2)}, "Lifetime has no method"),
        (lambda: jb.Lifetime([0.1, 0.2], [1, 1]), {}, "sum of weights is 2.0"),
        (lambda: jb.LifeTable([5, 1000], 0), {}, "not a rate per thousand"),
        (lambda: jb.LifeTable([0.5, 1], 2), {}, "below the length"),
    ],
)
def test_refusals(build, changes, message):
    with pytest.raises(ValueError, match=message):
        jb.price(build(), MARKET.replace(**changes))


def test_a_traced_infinite_expectation_is_nan_and_a_cut_table_warns():
    found = jax.jit(jb.price)(jb.European(jb.Call(100), LIFE), MARKET.replace(dividend=[0, -0.3]))
    assert np.isnan(found).tolist() == [False, True]
    with pytest.warns(UserWarning, match="25.0% of the lives aged 1 outlast qx"):
        jb.LifeTable([0.5] * 3, [0, 1])
