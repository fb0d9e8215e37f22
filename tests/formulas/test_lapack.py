"""Linear algebra against NumPy's, and with no batch of matrices in a CPU's program."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import jaxbarrier as jb
from jaxbarrier.formulas.numerics.lapack import eigenpairs, solve_tridiagonal
from tests.pairings import Pairing
from tests.sweeps import sliced

RNG = np.random.default_rng(0)
BANDS = RNG.normal(size=(4, 3, 2, 5)) + np.array([0, 6, 0])[:, None, None]
BANDS[:, 0, :, 0] = BANDS[:, 2, :, -1] = 0
RIGHT = RNG.normal(size=(4, 2, 5))


def dense(bands, right):
    rows = bands.swapaxes(0, 1)
    matrices = [np.diag(a[1:], -1) + np.diag(b) + np.diag(c[:-1], 1) for a, b, c in rows]
    return np.linalg.solve(matrices, right[..., None])[..., 0]


@pytest.mark.parametrize("axes", [(0, 0), (0, None), (None, 0)])
def test_tridiagonal_systems_under_vmap(axes):
    inputs = [x if axis == 0 else x[0] for x, axis in zip((BANDS, RIGHT), axes, strict=True)]
    wanted = np.vectorize(dense, signature="(b,p,n),(p,n)->(p,n)")(*inputs)
    np.testing.assert_allclose(jax.vmap(solve_tridiagonal, axes)(*inputs), wanted, atol=1e-14)


def test_their_derivatives():
    solve = jax.jit(lambda bands, right: solve_tridiagonal(bands * (BANDS[0] != 0), right))
    check_grads(solve, (BANDS[0], RIGHT[0]), order=2)


def test_a_bad_matrix_spoils_no_other():
    matrices = np.array([[[2.0, 1], [1, 2]], np.full((2, 2), np.nan)])
    np.testing.assert_allclose(jax.vmap(eigenpairs)(matrices)[0], [[1, 3], [np.nan] * 2])
    found = jax.vmap(solve_tridiagonal)(jnp.asarray(BANDS).at[0].set(np.nan), RIGHT)
    np.testing.assert_allclose(found[1], dense(BANDS[1], RIGHT[1]), atol=1e-14)


CASES = [("CouponNote", "LocalVol"), ("American", "Curve"), ("Barrier", "Heston")]


@pytest.mark.parametrize("case", sliced(CASES, quick=CASES[:1]), ids="-".join)
def test_no_pricer_hands_lapack_a_batch(case):
    """It returns a status for each matrix, so that must be a scalar."""
    pairing = Pairing(*case, "date")
    prices = jax.vmap(lambda stir: jb.price(pairing.contract, pairing.market(100, 0, stir)))
    program = jax.jit(prices).lower(np.array([0.5, 1])).as_text()
    assert set(re.findall(r"@lapack_.*, (tensor<\w+>)\)", program)) == {"tensor<i32>"}
