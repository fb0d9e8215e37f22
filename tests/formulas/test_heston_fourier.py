"""Heston's characteristic function, and the complex arithmetic under it."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxbarrier.formulas import heston_characteristic
from jaxbarrier.formulas.numerics import complex_pairs as pairs

NAMES = "variance", "long_variance", "reversion", "vol_of_vol", "correlation"
U = np.array([0, 1e-3, 0.7, 5, 40, -3, -1j, -0.5j, 2 - 0.3j, 1 - 1j])


def by_riccati(u, time, variance, long_variance, reversion, vol_of_vol, correlation):
    z = 1j * u

    def slopes(_, both):
        b = both[len(z) :]
        change = z * (z - 1) / 2 + (correlation * vol_of_vol * z - reversion) * b
        return np.append(reversion * long_variance * b, change + (vol_of_vol * b) ** 2 / 2)

    found = solve_ivp(
        slopes, (0, time), np.zeros(2 * len(z), complex), "DOP853", rtol=1e-13, atol=1e-15
    )
    a, b = np.split(found.y[:, -1], 2)
    return np.exp(a + variance * b)


@pytest.mark.parametrize(
    ("time", "model"),
    [
        (1, (0.04, 0.05, 2, 0.6, -0.7)),
        (30, (0.16, 0.16, 1, 2, -0.8)),  # where Heston's own logarithm crosses its cut
        (10, (0.02, 0.01, 0.1, 2, 0.99)),
        (2, (0, 0.09, 3, 1, -1)),
        (2, (0.04, 0.09, 0.5, 1, 1)),
        (1, (0.04, 0.09, 0, 0, 0.3)),
        (1, (0.04, 0.09, 2, 1e-7, 0.3)),
        (1, (0.04, 0.09, 2, 3e-3, 0.3)),
        (1, (0.04, 0.09, 1e-3, 1e-4, -0.5)),
        (1e-4, (0.5, 0.09, 5, 0.8, -0.5)),
        (0, (0.04, 0.05, 2, 0.6, -0.7)),
    ],
)
def test_the_characteristic_function_solves_riccatis_equations(time, model):
    found = heston_characteristic(U, time, **dict(zip(NAMES, model, strict=True)))
    np.testing.assert_allclose(found, by_riccati(U, time, *model), rtol=0, atol=2e-12)


def test_an_infinite_moment_and_bad_inputs_are_refused():
    model = dict(zip(NAMES, (0.04, 0.04, 0, 1, 0), strict=True))
    # With no reversion or correlation, the second moment explodes at pi / sqrt(2) = 2.2214.
    assert heston_characteristic(0 * U - 2j, 2.22, **model)[0].real > 1e20
    for time in 2.23, 5, 7:
        with pytest.raises(ValueError, match=r"imag\(u\) is -2.0 .* infinite"):
            heston_characteristic(0 * U - 2j, time, **model)
    with pytest.raises(ValueError, match=r"correlation is 2.0, but must be from -1 to 1"):
        heston_characteristic(U, 1, **model | {"correlation": 2})
    with pytest.raises(ValueError, match="u is 'one'"):
        heston_characteristic("one", 1, **model)


@pytest.mark.parametrize("name", ["exp", "log", "sqrt"])
def test_complex_pairs_agree_with_numpy(name):
    z = np.outer(np.geomspace(1e-6, 30, 20), np.exp(1j * np.linspace(-3.14, 3.14, 65))).ravel()
    found = jax.jit(getattr(pairs, name))(pairs.Complex(z.real, z.imag))
    np.testing.assert_allclose(found.real + 1j * found.imag, getattr(np, name)(z), rtol=1e-14)
