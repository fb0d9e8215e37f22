"""One pass from expiry back to today, with a mesh of its own for each period between two dates.

A knock-out is worth the larger of its rebate and its exercise on a barrier. A knock-in cannot be
exercised, and on a barrier it is worth the plain option, which goes back beside it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.obstacle.dates import Drop, Later, soft_ramp
from jaxbarrier.formulas.obstacle.mesh import Mesh
from jaxbarrier.formulas.obstacle.plan import MOST_EFFORT, Plan
from jaxbarrier.formulas.obstacle.problem import Fineness, Option, Problem
from jaxbarrier.formulas.obstacle.step import Generator, History, Step

COARSEST = 4
"""The stride of the coarsest pass, over the nodes and the steps of the finest."""


class Column(NamedTuple):
    mesh: Mesh
    values: Array


class Columns(NamedTuple):
    """The option that is `free` to be exercised, and any knock-in `waiting` to become it."""

    free: Column
    waiting: Column | None


class _Period(NamedTuple):
    """`discount` is that from its end to the expiry."""

    number: Array
    duration: Array
    rate: Array
    carry: Array
    drop: Array | None
    discount: Array
    plan: Plan


class Pass(NamedTuple):
    """It takes every `stride`-th node and step."""

    problem: Problem
    fineness: Fineness
    stride: Array
    knocks_in: bool

    @property
    def free_option(self) -> Option:
        return self.problem.option.plain() if self.knocks_in else self.problem.option

    def _mesh(self, period: _Period, option: Option) -> Mesh:
        plan = period.plan
        return Mesh.of(plan.crowding, plan.reach, option.levels, self.fineness.cells, self.stride)

    def _rebates(self, period: _Period, years_back: Array | float) -> Array:
        option, discount = self.problem.option, period.discount * jnp.exp(-period.rate * years_back)
        return option.rebates * jnp.where(option.is_deferred, discount, 1.0)

    def _later(self, column: Column, period: _Period, mesh: Mesh, *, is_free: bool) -> Later:
        """After the last period comes the payoff, whose corner is averaged on the `mesh`."""
        option = self.free_option if is_free else self.problem.option
        is_last = period.number == self.problem.steps.length - 1

        def value(prices: Array) -> Array:
            final = option.untouched
            if is_free:  # who would owe it exercises an instant before
                final = jnp.where(final < 0, 0.0, final)
                final += soft_ramp(option.gain(prices), mesh.spacing)
            return jnp.where(is_last, final, column.mesh.interpolate(column.values, prices))

        return value

    def _free_at_end(self, later: Columns, period: _Period) -> Column:
        option, mesh = self.free_option, self._mesh(period, self.free_option)
        value = self._later(later.free, period, mesh, is_free=True)
        if period.drop is None:
            return Column(mesh, value(mesh.prices))
        drop, rebate = Drop.of(period.drop, mesh, option), self._rebates(period, 0.0)[0]
        return Column(mesh, drop.unless_exercised(value, rebate, option.gain(mesh.prices)))

    def _waiting_at_end(self, later: Columns, period: _Period) -> Column | None:
        if later.waiting is None:
            return None
        option, mesh = self.problem.option, self._mesh(period, self.problem.option)
        value = self._later(later.waiting, period, mesh, is_free=False)
        if period.drop is None:
            return Column(mesh, value(mesh.prices))
        drop, rebate = Drop.of(period.drop, mesh, option), self._rebates(period, 0.0)[0]
        plain = self._later(later.free, period, mesh, is_free=True)
        return Column(mesh, drop.until_knocked_in(value, plain, rebate))

    def _through(self, later: Columns, period: _Period) -> Columns:
        """The steps grow like odd numbers, since the boundary moves like the root of time."""
        free, waiting = self._free_at_end(later, period), self._waiting_at_end(later, period)
        columns = [free] if waiting is None else [free, waiting]
        option, smile = self.problem.option, self.problem.surface.smile(period.number)
        generators = [
            Generator.of(x.mesh, option, smile, period.rate, period.carry) for x in columns
        ]
        count = period.plan.steps * (COARSEST // self.stride)
        unit = period.duration / count**2

        def step_back(histories: list[History], left: Array) -> list[History]:
            taken = (count - 1 - left).astype(float)
            ratio = jnp.where(taken > 0, (2 * taken + 1) / (2 * taken - 1), 0.0)
            back = Step(unit * (2 * taken + 1), ratio).back
            rebates = self._rebates(period, unit * (taken + 1) ** 2)
            gains = option.gain(free.mesh.prices[np.array([0, -1])])
            gains = jnp.where(gains > 0, gains, 0.0)
            at_walls = jnp.where(rebates < gains, gains, rebates)
            found = [back(histories[0], generators[0], free.mesh, at_walls, is_free=True)]
            if waiting is not None:
                walls = waiting.mesh.prices[np.array([0, -1])]
                at_walls = rebates + free.mesh.interpolate(found[0].last, walls)
                found += [back(histories[1], generators[1], waiting.mesh, at_walls, is_free=False)]
            return found

        lefts = jnp.arange(self.fineness.steps * COARSEST * MOST_EFFORT)
        firsts = [History(x.values, x.values) for x in columns]
        lasts = self.fineness.loops.backwards(step_back, firsts, lefts, count)
        return Columns(
            free._replace(values=lasts[0].last),
            None if waiting is None else waiting._replace(values=lasts[1].last),
        )

    def today(self, plan: Plan) -> Columns:
        steps, cells = self.problem.steps, self.fineness.cells
        interest = steps.rate * steps.live_duration
        periods = _Period(
            number=jnp.arange(len(interest)),
            duration=steps.duration,
            rate=steps.rate,
            carry=steps.drift,
            drop=steps.drop,
            discount=jnp.exp(interest - lax.cumsum(interest, reverse=True)),
            plan=plan,
        )
        ramp = jnp.arange(cells + 1.0)  # a stand-in, since the last period starts from the payoff
        blank = Column(Mesh(ramp, ramp, cells // self.stride, jnp.zeros(2, bool)), ramp)
        last = Columns(blank, blank if self.knocks_in else None)
        return self.fineness.loops.backwards(self._through, last, periods, steps.length)
