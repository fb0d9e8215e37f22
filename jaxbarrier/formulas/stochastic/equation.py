"""One step back in time under Heston's model, by Galerkin's method.

In the log-price `x`, the variance `v` and the time to go `tau`, the value obeys

    u_tau = A u = v / 2 (u_xx - u_x) + drift u_x + correlation vol_of_vol v u_xv + G u - rate u,

where `G` is the variance's generator; see Heston (1993). A step is `exp(dt A)`, which `one_pole.py`
makes a sum of solutions of `(1 - tau A) w = u`. Tested with each function `f` of the basis in
`diffusion/elements.py`, that is a sum of Kronecker products of small matrices in `x` and in `v`.
A far end in `x` reflects, but the upper one lets a value that is a power of the price pass.
Verified in tests/formulas/test_stochastic.py.
"""

from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.diffusion.elements import basis_of
from jaxbarrier.formulas.stochastic import blocks, one_pole
from jaxbarrier.formulas.stochastic.variances import Variances


class Equation(NamedTuple):
    """That of one step, on so many `used` elements between the `vertices`.

    The drift is `drift + drift_slope * x`, and `coupling` is correlation times vol_of_vol. By side,
    an end `is_wall` or not. A touch at the step's end pays `on_touch`, which decays at the rate
    `touch_decay` going back. At a far upper end the value is like the price to the `top_power`.
    """

    vertices: Array
    used: Array
    drift: Array
    drift_slope: Array
    coupling: Array
    rate: Array
    duration: Array
    is_wall: Array
    on_touch: Array
    touch_decay: Array
    top_power: Array


def right_last(degree: int) -> list[int]:
    """The order of the basis here: the left hat, the bubbles, and the right hat."""
    return [0, *range(2, degree + 1), 1]


@cache
def _price_matrices(degree: int) -> np.ndarray:
    """By term, test function and trial function. See `_Operator.of` for the terms."""
    basis, order = basis_of(degree), right_last(degree)
    mass, transport = basis.mass.sum(axis=2), basis.transport.sum(axis=2)
    top = np.outer(*[np.arange(degree + 1) == 1] * 2)
    terms = (
        mass,
        basis.stiffness,
        transport,
        top,
        transport.T,
        transport,
        basis.transport @ basis.nodes,
    )
    return np.array(terms)[:, order][:, :, order]


def _by_element(owned: Array) -> Array:
    """With each element's right vertex. Axes are element, function and variance."""
    return jnp.concatenate([owned, jnp.pad(owned[1:, :1], ((0, 1), (0, 0), (0, 0)))], axis=1)


def summed(by_element: Array) -> Array:
    """The loads of the unknowns that each element owns."""
    from_left = jnp.pad(by_element[:-1, -1:], ((1, 0), (0, by_element.shape[1] - 2), (0, 0)))
    return by_element[:, :-1] + from_left


class _Operator(NamedTuple):
    """`1 - tau A`. By term: its matrix `in_price` on each element, and its matrix `in_variance`."""

    in_price: Array
    in_variance: Array

    @classmethod
    def of(cls, degree: int, equation: Equation, variances: Variances, tau: Array) -> "_Operator":
        index, vertices = np.arange(len(equation.vertices) - 1), equation.vertices
        is_real, half = index < equation.used, jnp.diff(vertices) / 2
        drifts = equation.drift + equation.drift_slope * (vertices[:-1] + half)
        scales = jnp.stack(
            [
                half,
                1 / jnp.where(is_real, half, 1.0),
                jnp.ones(len(index)),
                -equation.top_power * (index == equation.used - 1),
                jnp.full(len(index), equation.coupling),
                -drifts,
                -equation.drift_slope * half,
            ]
        )
        # Terms with one matrix in the variance are added up.
        groups = np.eye(4)[[0, 1, 1, 1, 2, 3, 3]]
        by_group = groups[:, :, None, None] * _price_matrices(degree)[:, None]
        in_price = jnp.einsum("te,tgij->egij", is_real[None, :] * scales, by_group)
        one = jnp.eye(len(variances.values))
        decay = (1 / tau + equation.rate) * one - variances.generator
        return cls(
            in_price, tau * jnp.stack([decay, jnp.diag(variances.values / 2), variances.lean, one])
        )

    def matrix(self, element: Array) -> Array:
        parts = zip(self.in_price[element], self.in_variance, strict=True)
        first, *others = (x[:, None, :, None] * v[None, :, None, :] for x, v in parts)
        return sum(others, first).reshape(first.shape[0] * first.shape[1], -1)

    def times(self, owned: Array) -> Array:
        mixed = jnp.einsum("ejm,gnm->egjn", _by_element(owned), self.in_variance)
        return summed(jnp.einsum("egij,egjn->ein", self.in_price, mixed))


class _Walls(NamedTuple):
    """By element and owned function: whether it `is_pinned`, and to what share of each side."""

    is_pinned: Array
    sides: Array

    @classmethod
    def of(cls, equation: Equation, degree: int) -> "_Walls":
        """The first idle element owns the last vertex. All else of the idle ones is pinned to 0."""
        element, is_hat = (
            jnp.arange(len(equation.vertices) - 1)[:, None],
            np.arange(degree)[None, :] == 0,
        )
        ends = jnp.stack([(element == end) & is_hat for end in (0, equation.used)], axis=-1)
        sides = ends & equation.is_wall[None, None, :]
        is_idle = (element >= equation.used) & ~ends[..., 1]
        return cls(is_idle | sides.any(axis=-1), sides)


def step_back(
    equation: Equation,
    variances: Variances,
    loads: Array,
    terms: Array,
    *,
    most_terms: int,
    reversible: bool,
) -> Array:
    """The value at the start of the step, from the `loads` of that at its end.

    Both are by column, element, function and variance.
    """
    _, size, functions, width = loads.shape
    degree, tau = functions - 1, equation.duration / terms
    operator, walls = _Operator.of(degree, equation, variances, tau), _Walls.of(equation, degree)
    is_pinned = walls.is_pinned[:, :, None]
    pinned_rows = _by_element(jnp.broadcast_to(is_pinned, (size, degree, width))).reshape(size, -1)
    frozen, used = lax.stop_gradient(operator), equation.used + 1
    factors = blocks.factors_of(frozen.matrix, pinned_rows, width, used)

    def solve(_: object, right: Array, transposed: bool = False) -> Array:
        return blocks.solved(factors, used, right.reshape(size, -1), transposed=transposed).reshape(
            right.shape
        )

    resolved = partial(
        lax.custom_linear_solve,
        lambda owned: jnp.where(is_pinned, owned, operator.times(owned)),
        solve=solve,
        transpose_solve=partial(solve, transposed=True),
    )
    mass, half = _price_matrices(degree)[0], jnp.diff(equation.vertices)[:, None, None] / 2
    on_walls = (walls.sides @ equation.on_touch)[:, :, None]
    wall_resolvent = 1 / (1 + tau * equation.touch_decay)
    row = (terms - one_pole.FEWEST_TERMS) // one_pole.MORE_TERMS
    coefficients = jnp.asarray(one_pole.table(most_terms))[row]

    def one_column(loads: Array) -> Array:
        """Horner's rule. On a pinned row the load is the value itself."""
        first = jnp.where(is_pinned, on_walls, summed(loads))

        def add_term(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            right, solution = state
            weighed = summed(half * jnp.einsum("ij,ejn->ein", mass, _by_element(solution)))
            right = 2 * jnp.where(is_pinned, solution, weighed) - right
            right += coefficients[most_terms - 1 - turn] * first
            return right, resolved(jnp.where(is_pinned, wall_resolvent * right, right))

        # Reverse mode needs a loop of a fixed length. The further terms are 0.
        start, nothing = 0 if reversible else most_terms - terms, jnp.zeros_like(first)
        return _by_element(lax.fori_loop(start, most_terms, add_term, (nothing, nothing))[1])

    return one_column(loads[0])[None] if len(loads) == 1 else jax.vmap(one_column)(loads)
