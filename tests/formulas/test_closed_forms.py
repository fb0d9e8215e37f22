"""The papers' own formulas, against their tables and against the convolution."""

import jax
import numpy as np
import pytest
from mpmath import mp

import greeks
import jaxbarrier as jb
from jaxbarrier import formulas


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
