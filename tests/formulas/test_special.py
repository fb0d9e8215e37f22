import jax
import numpy as np
import pytest
from mpmath import mp

from jaxbarrier.formulas.flat import series
from jaxbarrier.formulas.numerics import special
from jaxbarrier.formulas.numerics.panels import evaluate, gauss_rule
from tests.sweeps import sliced


def derivative(function, order):
    for _ in range(order):
        function = jax.grad(function)
    return jax.jit(jax.vmap(function))


def exact(function, points, order=0):
    with mp.workdps(80):
        return [float(mp.diff(function, mp.mpf(float(point)), order)) for point in points]


@pytest.mark.parametrize("order", sliced(range(4), quick=range(3)))
def test_mills_ratio_through_the_tail(order):
    points = np.concatenate([np.linspace(0, 40, 161), [26.6 * 2**0.5], np.logspace(2, 9, 8)])
    expected = exact(lambda z: mp.ncdf(-z) / mp.npdf(z), points, order)
    found = derivative(lambda z: special.mills(z, 0), order)(points)
    np.testing.assert_allclose(found, expected, rtol=[6e-16, 2e-15, 3e-15, 3e-14][order])


def test_log_ratio_keeps_its_digits_a_hair_from_the_spot():
    levels = 97.3 * np.concatenate([1 + np.logspace(-15, 0, 40), np.logspace(-100, 100, 400)])
    expected = exact(lambda level: mp.log(level / mp.mpf(97.3)), levels)
    np.testing.assert_allclose(special.log_ratio(levels, 97.3), expected, rtol=5e-16)


def test_fading_is_the_exponential_to_the_rounding_of_its_argument():
    points = np.concatenate([np.linspace(0, 3, 301), np.geomspace(3, 690, 100)])
    errors = special.fading(points) / np.array(exact(lambda x: mp.exp(-x), points)) - 1
    assert (abs(errors) < 2.3e-16 * (2 + points)).all()
    assert special.fading(0.0) == 1
    assert 0 <= special.fading(np.inf) < 1e-300
    assert np.isnan(special.fading(np.nan))


def test_sine_and_cosine():
    points = np.linspace(-3, 10, 521)
    sine, cosine = special.sin_cos_pi(points)
    np.testing.assert_allclose(sine, exact(mp.sinpi, points), rtol=8e-16)
    np.testing.assert_allclose(cosine, exact(mp.cospi, points), atol=5e-16, rtol=0)


@pytest.mark.parametrize("order", range(4))
def test_exprel_on_both_sides_of_its_switch(order):
    points = np.array([-1e6, -30, -1.001, -0.999, -1e-9, 0, 0.3, 0.999, 1, 12])
    expected = exact(lambda x: mp.hyp1f1(1, 2, x), points, order)
    found = derivative(lambda x: special.exprel(x, 0), order)(points)
    np.testing.assert_allclose(found, expected, rtol=2e-14)


@pytest.mark.parametrize("order", range(4))
def test_passage_integral_along_a_line_through_both_arguments(order):
    def closed_form(t):
        distance, root = 0.1 + t, mp.sqrt(2 * (0.3 - 2 * t))
        tails = (
            mp.exp(way * distance * root) * mp.erfc((distance + way * root) / mp.sqrt(2))
            for way in (1, -1)
        )
        return mp.re(sum(tails)) / 2

    points = np.array([0, 0.14, 0.5, 1.5, 2.5])
    found = derivative(lambda t: special.passage_integrals(0.1 + t, 2 * t - 0.3, 0)[0], order)
    np.testing.assert_allclose(found(points), exact(closed_form, points, order), rtol=1e-11)


def test_term_counts_are_those_that_the_docs_state():
    assert (series.REFLECTIONS, series.MODES) == (3, 9)


@pytest.mark.parametrize("size", [24, 32, 40, 48])
def test_a_fit_does_not_amplify_noise(size):
    """If it did, a pass over thousands of dates would blow up."""
    rule, noise = gauss_rule(size), np.random.default_rng(0).normal(size=size)
    once = evaluate(rule.fit(noise), rule.nodes)
    assert abs(evaluate(rule.fit(once), rule.nodes) - once).max() < 1e-3 * abs(noise).max()
