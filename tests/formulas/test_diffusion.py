"""The parts of the diffusion, each against NumPy or SciPy."""

import jax
import numpy as np
import pytest

from jaxbarrier.formulas.diffusion import elements, exponential, mesh
from jaxbarrier.formulas.diffusion.surface import Smile


@pytest.mark.parametrize(("count", "error"), [(4, 6e-7), (5, 2e-8), (6, 1e-9)])
def test_resolvents_sum_to_the_exponential_for_every_wave(count, error):
    poles, weights = exponential.resolvents(count)
    waves = np.geomspace(1e-3, 1e5, 2000)[:, None]
    growth, drift = exponential.MOST_GROWTH, exponential.MOST_DRIFT
    for z in -(waves**2) / 2, growth - waves**2 / 2 + 1j * drift * waves:
        found = (weights / (poles - z) + weights.conj() / (poles.conj() - z)).sum(axis=1) / 2
        assert abs(found - np.exp(z[:, 0])).max() < error


def test_a_step_between_two_walls_damps_a_sine_as_the_equation_says():
    basis, resolvents = elements.basis_of(6), exponential.resolvents(6)
    vol, drift, rate, duration = 0.3, 0.1, 0.04, 0.5
    a, vertices = vol**2 / 2, np.array([0, 0.1, 0.3, 0.45, 0.6, 0.8, 1.0])
    tilt = (a - drift) / (2 * a)
    half = np.diff(vertices) / 2
    wave = np.exp(tilt * (x := vertices[:-1] + (basis.nodes[:, None] + 1) * half))
    wave *= np.sin(np.pi * x)
    at_nodes = np.vander(basis.nodes, 7, increasing=True)
    loads = basis.powers @ at_nodes.T @ (wave * basis.weights[:, None]) * half / (a * duration)

    @jax.jit
    def step():
        smile = Smile(np.zeros(1), np.full(1, vol))
        equation = elements.Equation(smile, drift, 0.0, rate, duration)
        matrices = elements.element_matrices(
            basis, elements.Mesh.of(vertices, smile), equation, resolvents.poles
        )
        return elements.step_back(
            basis,
            resolvents,
            matrices,
            elements.factors_of(matrices),
            loads,
            vertices % 1 == 0,
            0.0,
        )

    decay = np.exp(-(a * (np.pi**2 + tilt**2) + rate) * duration)
    assert at_nodes @ np.asarray(step()) == pytest.approx(decay * wave, abs=1e-8)


def test_sorting_keeps_ties_in_order():
    keys = np.random.default_rng(0).integers(0, 9, 40).astype(float)
    assert jax.jit(mesh.sorting)(keys).tolist() == np.argsort(keys, kind="stable").tolist()
