"""Fits of Heston's model, and their risk to the quotes."""

import pickle

import jax
import numpy as np
import optax
import pytest

import calibration
import greeks
import jaxbarrier as jb
from calibration import Quote
from calibration._internal import heston_start
from tests import heston_integral as reference
from tests import published, surfaces
from tests.sweeps import sliced

TRUE = reference.Trade(
    0.03, 0.06, 1.5, 0.7, -0.6, *np.reshape(np.meshgrid([0.25, 1, 3], [80, 100, 115]), (2, -1))
)
NAMES = TRUE._fields[:5]
OPTIONS = jb.European(jb.Call(TRUE.strike), TRUE.expiry)
exhaustive = pytest.mark.exhaustive


def start(variance=0.1, long_variance=0.1, reversion=1, vol_of_vol=0.3, correlation=0, **changes):
    model = variance, long_variance, reversion, vol_of_vol, correlation
    return reference.Trade(*model, None, None).market.replace(**changes)


@pytest.fixture(scope="module")
def prices():
    return np.array([reference.call(trade) for trade in TRUE.each()])


@pytest.fixture(scope="module")
def vols(prices):
    return np.asarray(calibration.implied_vol(OPTIONS, surfaces.MARKET, prices))


@pytest.fixture(scope="module")
def noisy(vols):
    return vols + 0.003 * np.random.default_rng(0).normal(size=len(vols))


def test_prices_and_volatilities_give_the_parameters_back(prices, vols, new_programs):
    found = calibration.fit(Quote(OPTIONS, prices), start())
    assert found.names == NAMES
    assert found.converged
    assert not found.missed.any()
    np.testing.assert_allclose(found.values, TRUE[:5], rtol=1e-6)
    assert found.market.vol.reversion == found.values[2]
    assert pickle.loads(pickle.dumps(found)).report() == f"Converged after {found.steps} steps."

    new_programs.clear()
    puts = Quote(jb.European(jb.Put(TRUE.strike[2:]), TRUE.expiry[2:]), vol=vols[2:], spread=0.01)
    found = calibration.fit([puts, Quote(jb.European(jb.Call(80), 0.25), prices[0])], start())
    np.testing.assert_allclose(found.values, TRUE[:5], rtol=1e-6)
    assert not new_programs


def test_a_subset_beside_the_rates(prices):
    market = start(*TRUE[:3], rate=jb.Curve([0.5, 3], 0.0), dividend=0.05)
    names = "correlation", "rate", "vol_of_vol", "dividend"
    found = calibration.fit(Quote(OPTIONS, prices), market, parameters=names, smoothness=1)
    assert found.names == ("correlation", "rate[0]", "rate[1]", "vol_of_vol", "dividend")
    np.testing.assert_allclose(found.values, [-0.6, 0.03, 0.03, 0.7, 0.01], rtol=1e-6)
    assert found.market.vol.variance == TRUE.variance


@pytest.mark.parametrize("count", sliced([3, 30], quick=[3]))
def test_the_dax_from_seeded_starts_and_from_its_own(count):
    dax, random = surfaces.published(published.table)["DAX"], np.random.default_rng(0)
    low, high = np.log([[0.003, 0.003, 0.05, 0.03], [0.8, 0.8, 20, 4]])
    models = [
        start(*np.exp(random.uniform(low, high)), random.uniform(-1, 1)).vol for _ in range(count)
    ]
    for model in [*models, heston_start(dax.quotes, dax.market).vol]:
        found = calibration.fit(dax.quotes, dax.market.replace(vol=model), restart=False)
        assert found.converged
        assert 1e4 * found.loss == pytest.approx(181.5147, abs=1e-4)


@exhaustive
def test_standard_errors_match_the_scatter_of_refits(vols):
    random = np.random.default_rng(1)
    quoted = vols + 2e-4 * random.normal(size=(40, len(vols)))
    fits = [calibration.fit(Quote(OPTIONS, vol=row), TRUE.market) for row in quoted]
    stated = np.sqrt(np.mean([fit.standard_errors**2 for fit in fits], axis=0))
    np.testing.assert_allclose(np.std([fit.values for fit in fits], axis=0), stated, rtol=0.3)


def test_what_the_quotes_cannot_tell_is_reported(vols):
    few = calibration.fit(Quote(jb.European(jb.Call([90, 100]), 1), vol=[0.22, 0.2]), start())
    assert few.converged
    assert few.undetermined.all()
    assert np.isinf(few.standard_errors).all()

    # Uncorrelated, the model can only smile, and these quotes frown.
    frown = Quote(OPTIONS, vol=0.2 - 0.1 * np.log(TRUE.strike / TRUE.forward) ** 2)
    found = calibration.fit(
        frown, start(0.04, 0.04), parameters=["vol_of_vol", "variance", "long_variance"]
    )
    assert "vol_of_vol is 0.0001, an end of its range" in found.report()

    cut_short = calibration.fit(Quote(OPTIONS, vol=vols), start(), max_steps=2, restart=False)
    assert not cut_short.converged
    assert cut_short.steps == 2


def test_idle_quotes_are_left_out(vols):
    expired = Quote(jb.European(jb.Call(100), 0), vol=0.5)
    unweighted = Quote(jb.European(jb.Call(100), 1), vol=0.9, weight=0)
    with pytest.warns(UserWarning, match="have expired"):
        found = calibration.fit([expired, unweighted, Quote(OPTIONS, vol=vols)], start())
    np.testing.assert_allclose(found.values, TRUE[:5], rtol=1e-6)
    assert found.residuals[:2].tolist() == pytest.approx([0, vols[4] - 0.9])


def test_bad_input_is_refused(vols):
    quotes = Quote(OPTIONS, vol=vols)
    with pytest.raises(ValueError, match=r"parameters is 'kappa', but must be .*'reversion'"):
        calibration.fit(quotes, start(), parameters=["kappa"])
    with pytest.raises(ValueError, match="parameters is 'reversion', but must be"):
        calibration.fit(quotes, surfaces.MARKET, parameters=["reversion"])
    with pytest.raises(TypeError, match="a Heston is fitted to concrete numbers"):
        jax.grad(lambda x: calibration.fit(Quote(OPTIONS, vol=x), start()).loss)(vols)
    with pytest.raises(ValueError, match="quote 0 cannot be resolved"):
        calibration.fit(Quote(jb.European(jb.Digital(power=-40), 20), 1), start(), restart=False)


@exhaustive
@pytest.mark.parametrize(
    ("optimizer", "suits"),
    [
        (optax.adam(0.05), True),
        (optax.lbfgs(), True),
        (optax.sgd(10.0, 0.98), True),
        (optax.sgd(1e9), False),
    ],
)
def test_any_optimizer_keeps_the_parameters_valid(optimizer, suits, noisy):
    quotes = Quote(OPTIONS, vol=noisy)
    best = calibration.fit(quotes, start())
    found = calibration.fit(
        quotes, start(), optimizer=optimizer, max_steps=3000 if suits else 50, restart=False
    )
    jb.Heston(**dict(zip(NAMES, np.minimum(found.values, 3), strict=True)))
    assert found.loss <= calibration.fit(quotes, start(), max_steps=0).loss
    assert found.converged == suits == (found.loss < best.loss * (1 + 1e-9))


def refitted_slopes(quotes_at, levels, market, value, step, **options):
    """Central differences of `value(fitted market)` in each level, and last in the spot."""

    def refit(shift):
        moved = market.replace(spot=market.spot * (1 + shift[-1]))
        return value(calibration.fit(quotes_at(levels + shift[:-1]), moved, **options).market)

    slopes = np.array([refit(x) - refit(-x) for x in step * np.eye(len(levels) + 1)]) / (2 * step)
    return slopes[:-1], slopes[-1] / market.spot


def test_the_risk_of_an_exact_fit_foretells_a_move_of_the_model(prices):
    found = calibration.fit(Quote(OPTIONS, prices), start())
    risk = calibration.quote_risk(found, jb.European(jb.Call(130), 2))
    held = TRUE._replace(strike=130, expiry=2)
    moved = [reference.call(x) for x in TRUE._replace(vol_of_vol=0.7001).each()] - prices
    wanted = reference.call(held._replace(vol_of_vol=0.7001)) - reference.call(held)
    assert risk.quotes @ moved == pytest.approx(wanted, rel=1e-3)


@exhaustive
@pytest.mark.parametrize("names", [("vol",), ("variance", "correlation", "dividend")])
def test_quote_risk_is_what_a_refit_gives(names, noisy):
    def quotes_at(levels):
        digital = Quote(jb.European(jb.Digital(above=125), 2), vol=levels[-2], weight=0.01)
        priced = Quote(jb.European(jb.Put(90), 2), levels[-1], spread=100)
        return [Quote(OPTIONS, vol=levels[:-2]), digital, priced]

    levels, market = np.append(noisy, [0.16, 5.5]), start(*TRUE[:5])
    book = [
        greeks.Position(jb.European(jb.Call(110), 2), market, 3),
        greeks.Position(jb.European(jb.Digital(below=85), 0.5), market, -20),
    ]

    def value(fitted):
        return sum(x.quantity * jb.price(x.contract, fitted) for x in book)

    found = calibration.fit(quotes_at(levels), market, parameters=names)
    risk = calibration.quote_risk(found, book)
    by_quote, delta = refitted_slopes(quotes_at, levels, market, value, 2e-4, parameters=names)
    np.testing.assert_allclose(risk.quotes, by_quote, rtol=1e-3, atol=1e-4 * abs(by_quote).max())
    assert risk.delta == pytest.approx(delta, rel=1e-3)


@exhaustive
def test_touches_tell_what_options_at_the_money_cannot(vols):
    touches = jb.OneTouch(np.array([0.5, 1, 1]), lower=[85, 70, 90])
    at_the_money = TRUE.strike == 100
    options = jb.European(jb.Call(100), TRUE.expiry[at_the_money])

    def quotes_at(levels):
        return [Quote(options, vol=levels[:3]), Quote(touches, levels[3:])]

    levels = np.append(vols[at_the_money], jb.price(touches, TRUE.market))
    found = calibration.fit(quotes_at(levels), start())
    assert found.converged
    np.testing.assert_allclose(found.values, TRUE[:5], rtol=2e-3)

    levels += [0.002, 0, -0.002, 0.003, 0, -0.003]
    held, names = jb.OneTouch(0.75, lower=80), ("variance", "long_variance", "correlation")
    found = calibration.fit(quotes_at(levels), TRUE.market, parameters=names, restart=False)
    risk = calibration.quote_risk(found, held)
    by_quote, delta = refitted_slopes(
        quotes_at,
        levels,
        found.market,
        lambda x: jb.price(held, x),
        2e-3,
        parameters=names,
        restart=False,
    )
    np.testing.assert_allclose(risk.quotes, by_quote, atol=0.01 * abs(by_quote).max())
    assert risk.delta == pytest.approx(delta, abs=1e-4)
