"""The parts of a pass under Heston's model, each against plain linear algebra or a known law."""

import jax
import numpy as np
import pytest
from scipy.linalg import expm

from jaxbarrier.formulas.stochastic import blocks, one_pole
from jaxbarrier.formulas.stochastic.dynamics import Dynamics
from jaxbarrier.formulas.stochastic.variances import Extent, variances_of


@pytest.mark.parametrize(("terms", "error"), [(8, 1e-2), (16, 1e-4), (24, 5e-6), (32, 2e-7)])
def test_one_pole_gives_the_exponential_in_a_sector_and_lets_no_wave_grow(terms, error):
    def fitted(z):
        resolvent = 1 / (1 - z / terms)
        return resolvent * np.polyval(one_pole.coefficients(terms)[::-1], 2 * resolvent - 1)

    lengths = np.geomspace(1e-4, 1e6, 2000)
    for angle in 0, 20, 45:
        points = -lengths * np.exp(1j * np.radians(angle))
        assert abs(fitted(points) - np.exp(points)).max() < error
    assert abs(lengths * (fitted(-lengths) - np.exp(-lengths))).max() < 200 * error  # for gamma
    assert fitted(0.0) == pytest.approx(1, abs=1e-7)
    assert abs(fitted(1j * lengths)).max() < 1.002


def test_the_nodes_in_variance_give_its_laplace_transform():
    """It is that of a noncentral chi-square, with the Feller condition or without."""
    nodes = jax.jit(lambda *given: variances_of(*given, jax.numpy.array(32), 36))
    time, rate = 0.7, 6.0
    for today, long, reversion, vol, bottom, top in (
        (0.04, 0.05, 1.5, 0.6, 0, 2),
        (0, 0.04, 0.3, 0.7, 0, 3),
        (0.1, 0.02, 4, 0.1, 0, 0.25),
        (0.1, 0.06, 2, 0.05, 0.02, 0.2),
    ):
        dynamics = Dynamics(*np.array([today, long, reversion, vol, 0]))
        found = nodes(dynamics, Extent(*np.array([bottom, 1.0, top])))
        ours = found.today @ expm(time * np.asarray(found.generator)) @ np.exp(-rate * found.values)
        decay = np.exp(-reversion * time)
        spread = 1 + rate * vol**2 * (1 - decay) / (2 * reversion)
        exact = spread ** (-2 * reversion * long / vol**2) * np.exp(-rate * today * decay / spread)
        assert ours == pytest.approx(exact, abs=1e-7)


def test_the_blocks_solve_a_row_of_elements_and_its_transpose():
    rng, width, own, size, used = np.random.default_rng(3), 3, 6, 5, 4
    matrices = rng.normal(size=(size, own + width, own + width)) + 8 * np.eye(own + width)
    is_pinned = np.zeros((size, own + width), bool)
    is_pinned[0, :width] = is_pinned[used - 1, own:] = True
    whole = np.zeros(((size + 1) * own,) * 2)
    for element in range(used):
        span = slice(element * own, (element + 1) * own + width)
        whole[span, span] += matrices[element]
    for row in (*range(width), *range(used * own, size * own)):
        whole[row] = np.arange(len(whole)) == row
    whole, loads = whole[: size * own, : size * own], rng.normal(size=(size, own))
    loads[used:] = 0

    @jax.jit
    def both(matrices, loads):
        factors = blocks.factors_of(lambda i: matrices[i], jax.numpy.array(is_pinned), width, used)
        return [
            blocks.solved(factors, used, loads, transposed=flag)[:used] for flag in (False, True)
        ]

    for found, matrix in zip(both(matrices, loads), (whole, whole.T), strict=True):
        exact = np.linalg.solve(matrix, loads.ravel())[: used * own]
        assert np.ravel(found) == pytest.approx(exact, abs=1e-13)
