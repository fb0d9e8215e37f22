"""Coupons that are paid for keeping between two barriers, by convolution with many columns.

Going back through a period, `free` is the value if its coupon is lost, and `gain` is what keeping
it adds. The first is convolved with the Gaussian and the second with the killed density. With the
count of coupons as the column, the cost is quadratic in their number, where that of the moments of
Altay et al. is exponential. Verified in tests/pricers/test_notes.py.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.layout import Needs, lay_out
from jaxbarrier.formulas.convolution.mesh import Resolution, most_panels
from jaxbarrier.formulas.convolution.starts import from_starts, in_rows
from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.convolution.transition import blocks
from jaxbarrier.formulas.numerics.loops import Loops, anywhere
from jaxbarrier.formulas.numerics.panels import gauss_rule
from jaxbarrier.formulas.numerics.special import normal_density

_WIDER = 1.25  # chances are bounded and have no kinks of a payoff, so they fit on wider panels
_USUAL_PANELS = 16  # work on all the columns grows with the room kept, so most notes keep less
_FEW_STEPS = 16  # for so few, a second program is not worth its time to compile
_FREE, _GAIN = 0, 1  # their places on an axis that runs over the two
_scan_back = partial(lax.scan, reverse=True)


class Periods(NamedTuple):
    """By step: whether it `opens` and `closes` a period, and a `mark` for the `Recursion`.

    `final` is the row of values after the last period.
    """

    opens: Array
    closes: Array
    mark: Array
    final: Array


class Recursion(NamedTuple):
    """From the `mark` and the values: the `gain` at a period's end, and what is `kept` of it."""

    gain: Callable[[Array, Array], Array]
    kept: Callable[[Array, Array], Array]


def _one_more(coupon: Array, free: Array) -> Array:
    return jnp.diff(free, append=free[..., -1:]) + coupon


def _unit(period: Array, like: Array) -> Array:
    return lax.broadcasted_iota(int, like.shape, like.ndim - 1) == period


# The column is the count so far, and the mark is the coupon's value.
COUNTING = Recursion(_one_more, lambda _, gain: gain)
# The column is a coupon, whose chance it holds. The mark is the period.
PAIRING = Recursion(lambda i, free: free + _unit(i, free), lambda i, gain: gain * _unit(i, gain))


class _Date(NamedTuple):
    """A step's `earlier` and `later` cuts, and the runs of later panels in reach.

    There is a run for each earlier row, for `free` and for `gain`.
    """

    number: Array
    step: Steps
    earlier: Array
    later: Array
    first: Array
    reached: Array
    variance: Array


class _Turn(NamedTuple):
    """A step's date, with what `Periods` says of it."""

    date: _Date
    opens: Array
    closes: Array
    mark: Array


def _in_reach(
    steps: Steps, low: Array, high: Array, cuts: Array, counts: Array
) -> tuple[Array, Array]:
    """By step and earlier row: the first later panel between `low` and `high`, and the stop.

    A last axis has those for `free`, and then those for `gain`, which lives inside the corridor.
    """
    first, last = jax.vmap(jnp.searchsorted, out_axes=1)(cuts[:, 1:], jnp.stack([low, high], 1))
    stop = jnp.minimum(last + 1, counts[:, None])
    middles, centres = (cuts[:, :-1] + cuts[:, 1:]) / 2, (low + high) / 2
    below, within = (jnp.sum(middles < steps.closing[:, [i]], axis=1)[:, None] for i in (0, 1))
    inside = (centres > steps.opening[:, :1]) & (centres < steps.opening[:, 1:])
    inside = inside.at[0].set(True)  # a row of starts may lie on both sides of a level
    gain_first, gain_stop = (
        jnp.maximum(first, below),
        jnp.where(inside, jnp.minimum(stop, within), 0),
    )
    return jnp.stack([first, gain_first], axis=2), jnp.stack([stop, gain_stop], axis=2)


def _plan(
    resolution: Resolution, steps: Steps, origin: Array, starts: Array
) -> tuple[_Date, Array]:
    """The dates, and the most panels that any of them has."""
    (steps, _), size = steps.centred(origin), len(steps.duration)
    wider = resolution._replace(span=_WIDER * resolution.span, growth=_WIDER * resolution.growth)
    needs = Needs(kinks=jnp.zeros(0), powers=(0.0, 0.0), windows=True, beyond=True)
    cuts, counts, _ = lay_out(steps, needs, lax.stop_gradient(starts[-1, -1]), wider)

    # A step's rows are the panels of the date before. Those of the first are the rows of `starts`.
    earlier, rows = jnp.roll(cuts, 1, axis=0), jnp.roll(counts, 1).at[0].set(len(starts))
    variance, index = steps.vol**2 * steps.duration, jnp.arange(size)
    reach = resolution.reach * jnp.sqrt(variance)[:, None]
    low = earlier[:, :-1].at[0, : len(starts)].set(starts[:, 0]) - reach
    high = earlier[:, 1:].at[0, : len(starts)].set(starts[:, -1]) + reach
    first, stop = _in_reach(steps, low, high, cuts, counts)
    live = (jnp.arange(low.shape[1])[None, :] < rows[:, None]) & (index < steps.length)[:, None]
    dates = _Date(
        number=index,
        step=steps._replace(length=jnp.zeros(size, int)),
        earlier=earlier,
        later=cuts,
        first=first,
        reached=jnp.where(live[:, :, None], jnp.maximum(stop - first, 0), 0),
        variance=jnp.roll(jnp.cumsum(variance), 1),
    )
    return dates, counts.max()


def _chunks(resolution: Resolution, room: int) -> tuple[np.ndarray, int]:
    """How many pairs go at once for `free` and for `gain`, and in how many turns at most.

    Small chunks waste less, but reverse mode pays for each idle turn.
    """
    size = room if resolution.loops.reversible else _USUAL_PANELS
    return np.array([3 * size // 4, size // 4]), room // 3 * (room // size)


def _pairs(
    resolution: Resolution, kind: int, turn: Array, data: tuple[_Date, Array, Array]
) -> tuple[Array, Array]:
    """For one chunk of the pairs of an earlier row and a later panel: the rows, and their parts."""
    date, positions, values = data
    room, chunk = len(values), _chunks(resolution, len(values))[0][kind]
    first, reached = date.first[:room, kind], date.reached[:room, kind]
    pairs, ends = turn * chunk + jnp.arange(chunk), jnp.cumsum(reached)
    row = jnp.minimum(jnp.sum(ends[None, :] <= pairs[:, None], axis=1), room - 1)
    panel = jnp.minimum(first[row] + pairs - (ends - reached)[row], room - 1)
    cuts = jnp.stack([date.later[panel], date.later[panel + 1]], axis=1)
    parts = blocks(resolution, date.step, positions[row], cuts, kind == _GAIN) @ values[panel]
    return jnp.where(pairs < ends[-1], row, room), parts


def _scan_in_runs(step: Callable[..., Any], last: Any, by_step: _Turn) -> tuple[Any, Array]:
    """`_scan_back`, for which reverse mode stores the values of twice the root of the steps."""
    size = len(by_step.opens)
    length = math.isqrt(size - 1) + 1

    def in_runs(rows: Array) -> Array:
        spare = jnp.repeat(rows[-1:], -size % length, axis=0)
        return jnp.concatenate([rows, spare]).reshape(-1, length, *rows.shape[1:])

    runs = jax.tree.map(in_runs, by_step)
    real = (jnp.arange(runs.opens.size) < size).reshape(-1, length, 1, 1)
    runs = runs._replace(date=runs.date._replace(reached=jnp.where(real, runs.date.reached, 0)))
    run_back = jax.checkpoint(partial(_scan_back, step), prevent_cse=False)
    first, found = _scan_back(run_back, last, runs)
    return first, found.reshape(-1, *found.shape[2:])[:size]


def _through_steps(
    loops: Loops, step: Callable[..., Any], last: tuple[Array, Array], by_step: _Turn, count: Array
) -> tuple[tuple[Array, Array], Array]:
    """`_scan_back`. Unless it must be reversible, it leaves out the idle steps beyond `count`."""
    size = len(by_step.opens)
    if loops.reversible:
        return (_scan_in_runs if size > _FEW_STEPS else _scan_back)(step, last, by_step)

    def step_and_note(carry: tuple[Any, Array], turn: _Turn) -> tuple[Any, Array]:
        values, means = carry
        values, mean = step(values, turn)
        return values, means.at[turn.date.number].set(mean)

    blank = jnp.zeros((size, last[0].shape[-1]))
    return loops.backwards(step_and_note, (last, blank), by_step, count)


def _sweep(
    resolution: Resolution,
    recursion: Recursion,
    room: int,
    dates: _Date,
    count: Array,
    periods: Periods,
    starts: Array,
) -> tuple[Array, Array]:
    """`free` and `gain` at the `starts`, and by step the mean `gain` when it begins."""
    rule = gauss_rule(resolution.nodes)
    padded = jnp.pad(starts, ((0, room - len(starts)), (0, 0)))

    @resolution.loops.checkpoint
    def step_back(values: tuple[Array, Array], turn: _Turn) -> tuple[Any, Array]:
        date, opens, closes, mark = turn
        cuts, is_first = date.earlier[: room + 1], date.number == 0
        positions = jnp.where(is_first, padded, rule.spread(cuts[:-1], cuts[1:]))
        chunks, most = _chunks(resolution, room)
        turns = -(-date.reached.sum(axis=0) // chunks)

        def convolved(kind: int, later: Array) -> Array:
            term, data = partial(_pairs, resolution, kind), (date, positions, later)
            return resolution.loops.scatter(term, later.shape, most, turns[kind], data)

        free = convolved(_FREE, values[0])
        gain = convolved(_GAIN, jnp.where(closes, recursion.gain(mark, values[0]), values[1]))
        free += jnp.where(opens & ~is_first, recursion.kept(mark, gain), 0.0)
        scale = lax.rsqrt(date.variance)
        weights = (jnp.diff(cuts) * scale / 2)[:, None] * rule.weights[None]
        mean = jnp.tensordot(weights * normal_density(positions * scale), gain)
        return (jnp.where(turns[_FREE] > 0, free, values[0]), gain), mean

    final = jnp.broadcast_to(periods.final, (room, resolution.nodes, len(periods.final)))
    by_step = _Turn(dates, periods.opens, periods.closes, periods.mark)
    parts, means = _through_steps(resolution.loops, step_back, (final, final), by_step, count)
    values = jnp.stack([part[: len(starts)].reshape(starts.size, -1) for part in parts], axis=1)
    return values, means


def _backward(
    resolution: Resolution,
    recursion: Recursion,
    steps: Steps,
    periods: Periods,
    origin: Array,
    offsets: Array,
) -> tuple[Array, Array]:
    starts, most = in_rows(offsets, resolution.nodes), most_panels(len(steps.duration))
    dates, panels = _plan(resolution, steps, origin, starts)

    def fits(room: int) -> Array:
        chunks, turns = _chunks(resolution, room)
        return (panels <= room) & jnp.all(dates.reached.sum(axis=1).max(axis=0) <= chunks * turns)

    large, usual = (
        resolution.loops.checkpoint(partial(_sweep, resolution, recursion, room))
        for room in (most, _USUAL_PANELS)
    )
    inputs = dates, steps.length, periods, starts
    if len(steps.duration) <= _FEW_STEPS:
        values, means = large(*inputs)
    elif not resolution.loops.roomy:
        (values, means), most = usual(*inputs), _USUAL_PANELS
    else:
        crowded = anywhere(~fits(_USUAL_PANELS))
        values, means = lax.cond(crowded, large, usual, *inputs)
    one_or_nan = jnp.where(fits(most), 1.0, jnp.nan)
    return values[: len(offsets)] * one_or_nan, means * one_or_nan


def by_count(resolution: Resolution, steps: Steps, periods: Periods, starts: Array) -> Array:
    """By start: `free` and `gain`, each by the count so far.

    The mark is the value of a period's coupon, and `final` that of each count at the end.
    """

    def backward(*inputs: Any) -> Array:
        return _backward(resolution, COUNTING, *inputs)[0]

    shape, most = (2, len(periods.final)), _USUAL_PANELS * resolution.nodes
    return from_starts(backward, resolution.loops, shape, most, steps, periods, starts)


def joint_chances(resolution: Resolution, steps: Steps, periods: Periods, start: Array) -> Array:
    """By step and coupon: the chance of keeping inside from that step to the end of its period,
    and of earning that coupon too, unless it is an earlier one. The mark is the period.
    """
    values, means = _backward(resolution, PAIRING, steps, periods, start, jnp.zeros(1))
    return means.at[0].set(values[0, 1])
