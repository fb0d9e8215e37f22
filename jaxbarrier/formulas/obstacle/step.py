"""One implicit step back in time, for a value that may be exercised.

Where it is held, `dV/dtau = L V`, with `L V = vol**2 S**2 V'' / 2 + (r - q) S V' - r V`. The
differences are exact for 1, `S` and `log S`. The second-order backward formula then gives each node
a value `held` that is linear in its two neighbours. With `g` what exercise pays, the usual rule is
`V = g + max(held - g, 0)`. That puts the exercise boundary on a node, so the price would move in
jerks, and its second derivatives would miss the boundary's move altogether.

Beside the boundary, `V - g` is a parabola whose curvature is set by `-L g`, the flow that exercise
earns. Let `e` be its height at one cell. For a boundary that is the share `s` of a cell from the
node, `V - g = e s**2` and `held - g = e ((1 + s)**2 / 2 - 1)`. Those two replace the corner of the
maximum. The rule stays convex and rising, so Newton's method converges from any start.

Verified in tests/pricers/test_american.py.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.diffusion.surface import Smile
from jaxbarrier.formulas.numerics.implicit import Equations, root_of
from jaxbarrier.formulas.numerics.lapack import solve_tridiagonal, solve_tridiagonal_once
from jaxbarrier.formulas.obstacle.mesh import Mesh, above, below
from jaxbarrier.formulas.obstacle.problem import Option

_LAST_CHANGE = 1e-11


def _mean_variances(smile: Smile, left: Array, right: Array) -> Array:
    """The harmonic mean of `vol**2` over each stretch, so that no knot need lie on a node."""
    edges = jnp.concatenate([jnp.full(1, -1e3), smile.knots, jnp.full(1, 1e3)])
    vols = jnp.concatenate([smile.vols[:1], smile.vols, smile.vols[-1:]])
    firsts, lasts = edges[:-1, None], edges[1:, None]
    slopes = (jnp.diff(vols) / jnp.maximum(jnp.diff(edges), 1e-15))[:, None]
    start, end = (jnp.clip(x[None], firsts, lasts) for x in (left, right))
    at_start, at_end = (vols[:-1, None] + slopes * (x - firsts) for x in (start, end))
    return (right - left) / ((end - start) / (at_start * at_end)).sum(axis=0)


class Generator(NamedTuple):
    """`L V = down V_below + up V_above - out V`. `flow` is `-L g` where exercise may pay."""

    down: Array
    up: Array
    out: Array
    gain: Array
    flow: Array

    @classmethod
    def of(cls, mesh: Mesh, option: Option, smile: Smile, rate: Array, carry: Array) -> "Generator":
        """An end that is no wall is too far to matter. There the value only grows or decays."""
        index, positions = np.arange(len(mesh.positions)), mesh.positions
        is_inner = (index > 0) & (index < mesh.top)
        fall = jnp.where(is_inner, positions - below(positions), 1.0)
        rise = jnp.where(is_inner, above(positions) - positions, 1.0)
        variance = _mean_variances(smile, positions - fall / 2, positions + rise / 2)
        drift = carry - variance / 2
        bend_down, bend_up = (jnp.expm1(-fall) + fall) / fall, (jnp.expm1(rise) - rise) / rise
        scale = jnp.where(is_inner, 1 / (bend_down + bend_up), 0.0)
        down = scale * (variance / 2 - drift * bend_up) / fall
        up = scale * (variance / 2 + drift * bend_down) / rise
        growth = jnp.where((index >= mesh.top) & (option.sign > 0), carry, 0.0)
        gain, flow = option.gain(mesh.prices), option.flow(mesh.prices, rate, carry)
        return cls(down, up, down + up + rate - growth, gain, flow)


class _System(NamedTuple):
    """`held = source + down V_below + up V_above`. A `height` of 0 means no exercise."""

    source: Array
    down: Array
    up: Array
    gain: Array
    height: Array

    def rule(self, values: Array) -> tuple[Array, Array]:
        """The value that its neighbours' `values` give each node, and its slope in `held`."""
        held = self.source + self.down * below(values) + self.up * above(values)
        excess = held - self.gain
        is_near = (self.height > 0) & (excess < self.height)
        is_between = is_near & (excess > -self.height / 2)
        ratio = jnp.where(is_between, excess, 0.0) / jnp.where(is_between, self.height, 1.0)
        share = jnp.where(is_between, jnp.sqrt(2 + 2 * ratio) - 1, 0.0)
        return (
            jnp.where(is_near, self.gain + self.height * share**2, held),
            jnp.where(is_near, 2 * share / (1 + share), 1.0),
        )

    def jacobian(self, slopes: Array | float) -> Array:
        """The bands of the residual's."""
        return jnp.stack([-slopes * self.down, jnp.ones_like(self.down), -slopes * self.up])


def _residual(values: Array, system: _System) -> Array:
    return values - system.rule(values)[0]


def _divide(values: Array, system: _System, vector: Array) -> Array:
    return solve_tridiagonal(system.jacobian(system.rule(values)[1]), vector)


class _Search(NamedTuple):
    """The `values` so far, and what the rule makes of them."""

    values: Array
    ruled: Array
    slopes: Array
    rounds: Array


def _search(guess: Array, system: _System) -> Array:
    """At worst a round frees one node. The values are NaN if they have not settled by then."""
    tolerances = _LAST_CHANGE * (1 + abs(system.gain) + abs(guess))

    def is_off(search: _Search) -> Array:
        return (abs(search.ruled - search.values) - tolerances).max() > 0

    def improve(search: _Search) -> _Search:
        misses = search.values - search.ruled
        values = search.values - solve_tridiagonal_once(system.jacobian(search.slopes), misses)
        return _Search(values, *system.rule(values), search.rounds + 1)

    def goes_on(search: _Search) -> Array:
        return (search.rounds == 0) | (is_off(search) & (search.rounds < len(guess)))

    last = lax.while_loop(goes_on, improve, _Search(guess, *system.rule(guess), jnp.zeros((), int)))
    return jnp.where(last.rounds < len(guess), last.ruled, jnp.nan)


_EQUATIONS = Equations(_residual, _search, _divide)


class History(NamedTuple):
    """The values after the last step, and after the one before."""

    last: Array
    before: Array


class Step(NamedTuple):
    """Its `length` in years, and the `ratio` of that to the last one's: 0 for the first."""

    length: Array
    ratio: Array

    def back(
        self, history: History, generator: Generator, mesh: Mesh, at_walls: Array, *, is_free: bool
    ) -> History:
        """With the values `at_walls` by side. The holder may exercise if the option `is_free`."""
        length, ratio, (last, before) = self.length, self.ratio, history
        index = np.arange(len(last))
        on_lower, on_upper = mesh.is_wall[0] & (index == 0), mesh.is_wall[1] & (index >= mesh.top)
        scale = 1 / ((1 + 2 * ratio) / (1 + ratio) + length * generator.out)
        source = scale * ((1 + ratio) * last - ratio**2 / (1 + ratio) * before)
        system = _System(
            source=jnp.where(on_lower, at_walls[0], jnp.where(on_upper, at_walls[1], source)),
            down=scale * length * generator.down,
            up=scale * length * generator.up,
            gain=generator.gain,
            height=jnp.where(on_lower | on_upper, 0.0, scale * length * generator.flow),
        )
        if not is_free:
            return History(solve_tridiagonal(system.jacobian(1.0), system.source), last)
        guess = lax.stop_gradient(last + ratio * (last - before))
        return History(root_of(_EQUATIONS, guess, system), last)
