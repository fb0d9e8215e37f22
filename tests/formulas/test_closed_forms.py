"""The papers' own formulas, against their tables and against the convolution."""

import itertools
import math

import jax
import numpy as np
import pytest
from mpmath import mp

import greeks
import jaxbarrier as jb
from jaxbarrier import formulas
from tests.sweeps import sliced


def test_bivariate_normal_against_placketts_integral():
    def exact(x, y, rho):
        density = lambda t: mp.exp(-(x * x - 2 * x * y * mp.sin(t) + y * y) / (2 * mp.cos(t) ** 2))  # noqa: E731
        with mp.workdps(25):
            return float(
                mp.ncdf(x) * mp.ncdf(y)
                + mp.quad(density, mp.linspace(0, mp.asin(rho), 9)) / (2 * mp.pi)
            )

    x, y = np.random.default_rng(0).normal(size=(2, 16)) * 1.5
    rho = np.tile([0, 0.3, -0.8, 0.99, -0.999, 0.999999, 1e-12, -0.5], 2)
    np.testing.assert_allclose(
        formulas.bivariate_normal(x, y, rho), list(map(exact, x, y, rho)), atol=1e-14, rtol=0
    )
    slope = jax.grad(formulas.bivariate_normal, 2)(0.0, 0.0, 0.6)
    assert float(slope) == pytest.approx(1 / (2 * np.pi * 0.8), rel=1e-12)


def test_trivariate_normal_orthants_symmetry_and_margin():
    rng = np.random.default_rng(1)
    axes = rng.normal(size=(3, 40, 3)) * np.array([1, 1, 0.02]) ** rng.integers(2, size=(40, 1))
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    xy, xz, yz = ((axes[i] * axes[j]).sum(axis=1) for i, j in [(0, 1), (0, 2), (1, 2)])
    x, y, z = rng.normal(size=(3, 40))
    orthant = 1 / 8 + np.arcsin([xy, xz, yz]).sum(axis=0) / (4 * np.pi)
    for limits, expected in [
        ((0 * x, 0 * x, 0 * x), orthant),
        ((x, y, z), formulas.trivariate_normal(z, y, x, xy=yz, xz=xz, yz=xy)),
        ((x + np.inf, y, z), formulas.bivariate_normal(y, z, yz)),
    ]:
        found = formulas.trivariate_normal(*limits, xy=xy, xz=xz, yz=yz)
        np.testing.assert_allclose(found, expected, atol=1e-13, rtol=0)


def test_altays_rear_end_digital():
    spots, vols = np.array([60, 80, 100, 119, 150.0]), np.array([[0.06], [0.15], [0.5]])
    market = jb.Market(spot=spots, vol=vols, rate=0.03, dividend=0.01)
    option = jb.ScheduledBarrier(
        jb.Cash(), 1.3, windows=jb.Windows([1], [1.3], lower=80, upper=120)
    )
    found = formulas.rear_end_digital(
        spots, 1, 0.3, lower=80, upper=120, vol=vols, rate=0.03, dividend=0.01
    )
    np.testing.assert_allclose(found, jb.price(option, market), atol=1e-11, rtol=0)


@pytest.mark.parametrize(
    ("change", "message"), [({"vol": 0.02}, "cancels"), ({"period": 1e-4}, "more terms")]
)
def test_altays_series_is_refused_where_it_fails(change, message):
    terms = {"period": 0.3, "lower": 80, "upper": 120, "vol": 0.2, "rate": 0.05} | change
    with pytest.raises(ValueError, match=message):
        formulas.rear_end_digital(100, 1, **terms)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_lees_sums_with_jumps_icicles_and_a_drift_per_period(count):
    times, drift = np.array([0.2, 0.21, 0.7])[:count], np.array([0.3, -0.1, 0.05])[:count]
    lines = {
        "lower": [-0.1, -np.inf, -0.3],
        "lower_end": [-0.2, -np.inf, -0.05],
        "upper": [0.15, 0.2, 0.25],
        "upper_end": [0.3, 0.1, 0.4],
    }
    lines = {name: np.array(levels[:count]) for name, levels in lines.items()}
    above, vols = np.array([-0.05, -0.1, 0.0])[:count], np.array([0.02, 0.2, 0.45])
    found = formulas.piecewise_linear_survival(
        times, drift=drift, vol=vols, above=above, **lines, max_k=12
    )
    option = jb.ScheduledBarrier(
        jb.Cash(),
        times[-1],
        windows=jb.Windows(
            np.r_[0, times[:-1]], times, **{name: np.exp(v) for name, v in lines.items()}
        ),
        fixings=jb.Fixings(times, lower=np.exp(above)),
    )
    market = jb.Market(spot=1, vol=vols, dividend=jb.Curve(times, -drift - vols[:, None] ** 2 / 2))
    np.testing.assert_allclose(found, jb.price(option, market), atol=1e-10, rtol=0)


@pytest.mark.exhaustive
def test_lees_term_without_reflections_is_a_trivariate_normal():
    times, limits = np.array([0.2, 0.5, 0.7]), np.array([0.1, -0.05, 0.2])
    xy, xz, yz = np.sqrt([0.2 / 0.5, 0.2 / 0.7, 0.5 / 0.7])

    def by_images(vol):
        return formulas.piecewise_linear_survival(times, drift=0.1, vol=vol, below=limits, max_k=0)

    def direct(vol):
        return formulas.trivariate_normal(
            *((limits - 0.1 * times) / np.sqrt(times) / vol), xy=xy, xz=xz, yz=yz
        )

    np.testing.assert_allclose(
        *(jax.value_and_grad(f)(0.3) for f in (by_images, direct)), rtol=1e-11
    )


@pytest.mark.exhaustive
def test_wangs_formula_and_its_delta():
    terms = {
        "lower": 0.85,
        "upper": 1.1,
        "rebate": 1.2,
        "floor": np.array([1, 1, 0.5, 1.3, 1, 1.0]),
    }
    quotes = {
        "vol": np.array([0.2, 0.005, 0.3, 0.1, 0.8, 0.2]),
        "rate": np.array([0.02, 0.03, 0, -0.01, 0.1, 0.02]),
        "dividend": 0.04,
    }
    spots, dates = np.array([1, 0.855, 0.95, 1.15, 1.05, 0.8]), [0.25, 0.3, 0.75]
    found = jax.jvp(
        lambda s: formulas.three_date_kodi(s, dates, **terms, **quotes), (spots,), (np.ones(6),)
    )
    expected = greeks.compute(jb.KODI(dates, **terms), jb.Market(spot=spots, **quotes))
    np.testing.assert_allclose(found[0], expected.price, atol=1e-10, rtol=0)
    np.testing.assert_allclose(found[1], expected.delta, rtol=1e-8)


def _kodis(count, dates, seed):
    """Some have a day between two dates, 1% volatility, or a spot beyond a barrier."""
    rng = np.random.default_rng(seed)
    log_uniform = lambda low, high, *shape: np.exp(rng.uniform(*np.log([low, high]), shape))  # noqa: E731
    terms = {"dates": log_uniform(1 / 365, 2, count, dates).cumsum(axis=1), "rebate": 1.2}
    terms |= {"lower": rng.uniform(0.7, 0.99, count), "upper": rng.uniform(1.01, 1.3, count)}
    terms["floor"] = rng.uniform(0.6, 1.4, count)
    quotes = {"spot": rng.uniform(0.85, 1.15, count), "vol": log_uniform(0.01, 1, count)}
    return terms, quotes | {name: rng.uniform(0, 0.1, count) for name in ("rate", "dividend")}


@pytest.mark.parametrize("dates", sliced([1, 2, 3, 4], quick=[4]))
def test_wangs_terms_apart(dates, trades):
    terms, quotes = _kodis(trades(48), dates, seed=dates)
    found = formulas.kodi_terms(**terms, **quotes)
    exact = jb.kodi_breakdown(jb.KODI(**terms), jb.Market(**quotes))
    discounts = np.exp(-quotes["rate"][:, None] * terms["dates"])
    for ours, theirs in [
        (found.delivery.sum(axis=1), exact.delivery),
        (found.rebates, 1.2 * discounts * exact.rebate_chances),
        (found.floor, terms["floor"] * discounts[:, -1] * exact.floor_chance),
        (found.stock, exact.stock),
        (found.value, exact.delivery + exact.cash + exact.stock),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=1e-10, rtol=0)
    # With no interest, each period's delivery is the barrier times its chance.
    quotes |= {"rate": 0 * quotes["rate"], "spot": np.ones_like(quotes["spot"])}
    chances = jb.kodi_breakdown(jb.KODI(**terms), jb.Market(**quotes)).delivery_chances
    found = formulas.kodi_terms(**terms, **quotes).delivery
    np.testing.assert_allclose(found, terms["lower"][:, None] * chances, atol=1e-10, rtol=0)


@pytest.mark.exhaustive
def test_the_gradient_of_wangs_four_dates():
    terms, quotes = _kodis(12, 4, seed=9)
    found = jax.grad(lambda x: formulas.kodi_terms(**terms, **x).value.sum())(quotes)
    names = {"spot": "delta", "vol": "vega", "rate": "rho", "dividend": "dividend_rho"}
    exact = greeks.compute(jb.KODI(**terms), jb.Market(**quotes), names.values())
    for field, name in names.items():
        np.testing.assert_allclose(found[field], getattr(exact, name), rtol=1e-6, atol=1e-8)


def test_five_dates_are_sent_to_the_contract():
    with pytest.raises(ValueError, match="has 5 entries, but must have 1 to 4: use a KODI"):
        formulas.kodi_terms(1, np.arange(1, 6), lower=0.8, upper=1.1, rebate=1, floor=1, vol=0.2)


# Ahead, abutting, a second apart, begun, and opening today.
STARTS = np.array([[1, 2, 4], [0.5, 1, 1.2], [0.5, 1 + 3e-8, 3], [-0.3, 0.4, 1], [0, 1, 2]])
PERIODS, CORRIDOR = np.array([0.5, 0.2, 1.0]), {"lower": 80, "upper": 120}


def _altays_digitals(spot, vol):
    quotes = {"spot": spot, "vol": vol, "rate": 0.03, "dividend": 0.01}
    windows = jb.Windows(STARTS, STARTS + PERIODS, **CORRIDOR)
    option = jb.ScheduledBarrier(jb.Cash(), STARTS[:, -1] + PERIODS[-1], windows=windows)
    return option, quotes


def test_altays_nested_sums():
    spots, vols = np.meshgrid([70, 81, 100, 119.0], [0.06, 0.15, 0.4])
    option, quotes = _altays_digitals(spots[..., None], vols[..., None])
    found = formulas.multi_period_digital(starts=STARTS, period=PERIODS, **CORRIDOR, **quotes)
    np.testing.assert_allclose(found, jb.price(option, jb.Market(**quotes)), atol=1e-11, rtol=0)


@pytest.mark.exhaustive
def test_the_gradient_of_altays_nested_sums():
    option, quotes = _altays_digitals(np.full(5, 95.0), np.full(5, 0.15))

    def total(moved, time):
        dates = {"starts": STARTS - time[:, None], "period": PERIODS}
        return formulas.multi_period_digital(**dates, **CORRIDOR, **quotes | moved).sum()

    slopes, theta = jax.grad(total, (0, 1))({x: quotes[x] for x in ("spot", "vol")}, np.zeros(5))
    exact = greeks.compute(option, jb.Market(**quotes))
    for ours, theirs in zip(
        (*slopes.values(), theta), (exact.delta, exact.vega, exact.theta), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize(
    ("starts", "message"), [([1, 1.4], "end of the period before"), ([-0.5, 1], "is over")]
)
def test_altays_periods_must_be_in_order_and_not_over(starts, message):
    with pytest.raises(ValueError, match=message):
        formulas.multi_period_digital(100, starts, 0.5, **CORRIDOR, vol=0.2)


def test_altays_coefficients_are_the_sums_as_printed():
    def printed(order, size):
        supported = (
            x for x in itertools.product(range(1, order + 1), repeat=size) if sum(x) == order
        )
        return sum(math.factorial(order) // math.prod(map(math.factorial, x)) for x in supported)

    expected = [[printed(order, size) for size in range(6)] for order in range(8)]
    assert formulas.moment_coefficients(np.arange(8)[:, None], np.arange(6)).tolist() == expected
    with pytest.raises(ValueError, match=r"order is 1\.5, but must be a whole number"):
        formulas.moment_coefficients(1.5, 1)


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("payoff", [jb.Call, jb.Put])
def test_lees_four_prices(payoff, knock):
    times, strikes = np.array([0.2, 0.5, 0.7]), np.array([60, 95, 104, 150.0])
    lines = {
        "lower": [85, 0, 75],
        "lower_end": [80, 0, 88],
        "upper": 120,
        "upper_end": [130, 125, 140],
    }
    quotes = {"spot": np.array([[100.0], [125.0]]), "vol": 0.25, "rate": 0.04, "dividend": 0.01}
    icicles = np.array([90, 0, 92.0])
    found = formulas.piecewise_linear_option(
        payoff.__name__.lower(),
        strike=strikes,
        times=times,
        knock=knock,
        above=icicles,
        **lines,
        **quotes,
        max_k=4,
    )
    windows, fixings = (
        jb.Windows(np.r_[0, times[:-1]], times, **lines),
        jb.Fixings(times, lower=icicles),
    )
    option = jb.ScheduledBarrier(
        payoff(strikes), 0.7, windows=windows, fixings=fixings, knock=knock
    )
    np.testing.assert_allclose(found, jb.price(option, jb.Market(**quotes)), atol=1e-8, rtol=0)
