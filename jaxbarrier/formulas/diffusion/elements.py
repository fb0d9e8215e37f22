"""One step back in time, by Galerkin's method on spectral elements.

In the log-price `x` and the time to go `tau`, with `a = vol(x)**2 / 2`, the value obeys

    u_tau = A u = a u'' + (drift - a) u' - rate u.

So a step of `dt` is `exp(dt A)`, which `exponential.py` makes a sum of solutions of
`(pole - dt A) v = u`. Divided by `a dt`, and tested with each basis function `f`, that is

    integral of [v' f' - (drift / a - 1) v' f + (pole / dt + rate) v f / a - u f / (a dt)] = 0.

An element's basis is two hats, and *bubbles* that vanish at its ends. Once those are eliminated,
the values at the vertices solve a tridiagonal system. See Karniadakis and Sherwin, Spectral/hp
Element Methods. Elements lie on the last axis. Verified in tests/formulas/test_diffusion.py.
"""

from functools import cache, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Legendre, Polynomial, legendre

from jaxbarrier.formulas.diffusion.exponential import Resolvents
from jaxbarrier.formulas.diffusion.surface import Smile
from jaxbarrier.formulas.numerics.lapack import solve_tridiagonal_once

_INSIDE = 0.99  # a place in an element
_PIN = 1e40  # a weight on a vertex's given value, beside which its equation is lost in rounding


class Basis(NamedTuple):
    """On the element from -1 to 1: Gauss's rule, and each function's `powers`, lowest first.

    By pair of functions: the `stiffness`, and what each node adds to the `mass` and `transport`.
    """

    nodes: np.ndarray
    weights: np.ndarray
    powers: np.ndarray
    stiffness: np.ndarray
    mass: np.ndarray
    transport: np.ndarray


@cache
def basis_of(degree: int) -> Basis:
    bubbles = [
        (Legendre.basis(k) - Legendre.basis(k - 2)).convert(kind=Polynomial) / np.sqrt(4 * k - 2)
        for k in range(2, degree + 1)
    ]
    functions = [Polynomial([0.5, -0.5]), Polynomial([0.5, 0.5]), *bubbles]
    nodes, weights = legendre.leggauss(degree + 2)
    values = np.array([function(nodes) for function in functions])
    slopes = np.array([function.deriv()(nodes) for function in functions])
    return Basis(
        nodes=nodes,
        weights=weights,
        powers=np.array([np.pad(f.coef, (0, degree + 1 - len(f.coef))) for f in functions]),
        stiffness=np.einsum("iq,jq,q->ij", slopes, slopes, weights),
        mass=np.einsum("iq,jq,q->ijq", values, values, weights),
        transport=np.einsum("iq,jq,q->ijq", values, slopes, weights),
    )


class Equation(NamedTuple):
    """That of one step. The drift is `drift + drift_slope * x`."""

    smile: Smile
    drift: Array
    drift_slope: Array
    rate: Array
    duration: Array


class Mesh(NamedTuple):
    """`vertices`, and by element the `vol` in its middle and its `rise` from there to the right."""

    vertices: Array
    vol: Array
    rise: Array

    @classmethod
    def of(cls, vertices: Array, smile: Smile) -> "Mesh":
        """Every knot is a vertex, or within a hair of one. So the lines are read just inside."""
        places = np.array([[-_INSIDE], [_INSIDE]])
        left, right = smile.at(vertices[None, :-1] + (places + 1) / 2 * jnp.diff(vertices)[None, :])
        return cls(vertices, (left + right) / 2, (right - left) / (2 * _INSIDE))


def element_matrices(basis: Basis, mesh: Mesh, equation: Equation, poles: np.ndarray) -> Array:
    """By test function, trial function, pole and element."""
    half = jnp.diff(mesh.vertices) / 2
    positions = mesh.vertices[None, :-1] + (basis.nodes[:, None] + 1) * half[None, :]
    slowness = 2 / (mesh.vol[None, :] + basis.nodes[:, None] * mesh.rise[None, :]) ** 2
    drift = equation.drift + equation.drift_slope * positions
    mass = jnp.tensordot(basis.mass, slowness * half[None, :], 1)[:, :, None]
    transport = jnp.tensordot(basis.transport, drift * slowness - 1, 1)
    motion = basis.stiffness[:, :, None] / half[None, None, :] - transport
    decay = (poles.real / equation.duration + equation.rate)[None, None, :, None]
    turn = (poles.imag / equation.duration)[None, None, :, None]
    return lax.complex(motion[:, :, None] + decay * mass, turn * mass)


def factors_of(matrices: Array) -> Array:
    """Gauss and Jordan's elimination of the bubbles, in Beaton's symmetric form.

    With `h` for the hats and `b` for the bubbles, the blocks become `hh - hb bb^-1 bh`,
    `hb bb^-1`, `bb^-1 bh` and `-bb^-1`. The imaginary part is definite, so no pivot is small.
    """
    index = np.arange(len(matrices))[:, None, None]

    def eliminate(k: Array, matrices: Array) -> Array:
        row = lax.dynamic_index_in_dim(matrices, k, 0, keepdims=False)
        column = lax.dynamic_index_in_dim(matrices, k, 1, keepdims=False)
        pivot = lax.dynamic_index_in_dim(row, k, 0)
        inverse = pivot.conj() * (1 / (pivot.real**2 + pivot.imag**2))
        row, column = jnp.where(index == k, -1, row) * inverse, jnp.where(index == k, -1, column)
        is_kept = (index != k)[:, None] & (index != k)[None, :]
        return jnp.where(is_kept, matrices, 0) - column[:, None] * row[None, :]

    return lax.fori_loop(2, len(matrices), eliminate, matrices)


class _Split(NamedTuple):
    """Coefficients or loads: those of the `hats` by pole and vertex, and of the `bubbles`."""

    hats: Array
    bubbles: Array

    @classmethod
    def summed(cls, by_element: Array) -> "_Split":
        return cls(_at_vertices(by_element[0], by_element[1]), by_element[2:])

    def by_element(self) -> Array:
        return jnp.concatenate([self.hats[None, :, :-1], self.hats[None, :, 1:], self.bubbles])


def _at_vertices(left: Array, right: Array) -> Array:
    """What the elements give their `left` and their `right` vertex."""
    return jnp.pad(left, ((0, 0), (0, 1))) + jnp.pad(right, ((0, 0), (1, 0)))


def _times(matrices: Array, vectors: Array) -> Array:
    first, *others = (matrices[:, j] * vectors[j : j + 1] for j in range(len(vectors)))
    return sum(others, first)


def _solved(swept: Array, pins: Array, _: object, loads: _Split) -> _Split:
    reduced = _times(swept[:, 2:], loads.bubbles)
    bands = [
        jnp.pad(swept[1, 0], ((0, 0), (1, 0))),
        _at_vertices(swept[0, 0], swept[1, 1]) + pins,
        jnp.pad(swept[0, 1], ((0, 0), (0, 1))),
    ]
    right = loads.hats - _at_vertices(reduced[0], reduced[1])
    hats = solve_tridiagonal_once(jnp.stack(bands), right)
    ends = swept[2:, 0] * hats[None, :, :-1] + swept[2:, 1] * hats[None, :, 1:]
    return _Split(hats, -reduced[2:] - ends)


def step_back(
    basis: Basis,
    resolvents: Resolvents,
    matrices: Array,
    swept: Array,
    loads: Array,
    is_pinned: Array,
    pinned: Array,
) -> Array:
    """By power and element, the value at the start of the step.

    `loads` are the right sides, by basis function and element. Where a vertex `is_pinned`, the
    solution for each pole is `pinned`. Derivatives solve with the same factors, `swept`.
    """
    pins = _PIN * is_pinned[None, :]

    def product(unknown: _Split) -> _Split:
        hats, bubbles = _Split.summed(_times(matrices, unknown.by_element()))
        return _Split(hats + pins * unknown.hats, bubbles)

    hats, bubbles = _Split.summed(jnp.broadcast_to(loads[:, None], matrices.shape[1:]) + 0j)
    solution = lax.custom_linear_solve(
        product,
        _Split(hats + pins * pinned, bubbles),
        solve=partial(_solved, swept, pins),
        transpose_solve=partial(_solved, swept.swapaxes(0, 1), pins),
    ).by_element()
    parts = (weight * solution[:, k] for k, weight in enumerate(resolvents.weights))
    return basis.powers.T @ sum(parts, jnp.zeros(())).real
