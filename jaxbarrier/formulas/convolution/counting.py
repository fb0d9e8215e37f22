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

from jaxbarrier.formulas.convolution.layout import Layout, Needs, lay_out
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.convolution.starts import from_starts
from jaxbarrier.formulas.convolution.steps import Steps
from jaxbarrier.formulas.convolution.today import from_before_today, read_off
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
    gain_first, gain_stop = (
        jnp.maximum(first, below),
        jnp.where(inside, jnp.minimum(stop, within), 0),
    )
    return jnp.stack([first, gain_first], axis=2), jnp.stack([stop, gain_stop], axis=2)


def _lay_out(resolution: Resolution, steps: Steps, spread: Array) -> Layout:
    """The first row is not widened: spots are read off it, and no step averages its errors."""
    widening = jnp.full((len(steps.duration), 1), _WIDER).at[0].set(1.0)
    needs = Needs(jnp.zeros(0), powers=(0.0, 0.0), windows=True, beyond=True, widening=widening)
    return lay_out(steps, needs, lax.stop_gradient(spread), resolution)


def _dates(resolution: Resolution, steps: Steps, layout: Layout) -> _Date:
    """The `layout` has a row for today, and then one for the end of each step."""
    earlier, later, size = layout.cuts[:-1], layout.cuts[1:], len(steps.duration)
    variance, index = steps.vol**2 * steps.duration, jnp.arange(size)
    reach = resolution.reach * jnp.sqrt(variance)[:, None]
    low, high = earlier[:, :-1] - reach, earlier[:, 1:] + reach
    first, stop = _in_reach(steps, low, high, later, layout.counts[1:])
    live = jnp.arange(low.shape[1])[None, :] < layout.counts[:-1, None]
    live &= (index < steps.length)[:, None]
    return _Date(
        number=index,
        step=steps._replace(length=jnp.zeros(size, int)),
        earlier=earlier,
        later=later,
        first=first,
        reached=jnp.where(live[:, :, None], jnp.maximum(stop - first, 0), 0),
        variance=jnp.roll(jnp.cumsum(variance), 1),
    )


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
) -> tuple[Array, Array]:
    """Today's `free` and `gain`, by panel, node and column; and each step's mean `gain`."""
    rule = gauss_rule(resolution.nodes)

    @resolution.loops.checkpoint
    def step_back(values: tuple[Array, Array], turn: _Turn) -> tuple[Any, Array]:
        date, opens, closes, mark = turn
        cuts = date.earlier[: room + 1]
        positions = rule.spread(cuts[:-1], cuts[1:])
        chunks, most = _chunks(resolution, room)
        turns = -(-date.reached.sum(axis=0) // chunks)

        def convolved(kind: int, later: Array) -> Array:
            term, data = partial(_pairs, resolution, kind), (date, positions, later)
            return resolution.loops.scatter(term, later.shape, most, turns[kind], data)

        free = convolved(_FREE, values[0])
        gain = convolved(_GAIN, jnp.where(closes, recursion.gain(mark, values[0]), values[1]))
        free += jnp.where(opens & (date.number > 0), recursion.kept(mark, gain), 0.0)
        scale = lax.rsqrt(date.variance)
        weights = (jnp.diff(cuts) * scale / 2)[:, None] * rule.weights[None]
        mean = jnp.tensordot(weights * normal_density(positions * scale), gain)
        return (jnp.where(turns[_FREE] > 0, free, values[0]), gain), mean

    final = jnp.broadcast_to(periods.final, (room, resolution.nodes, len(periods.final)))
    by_step = _Turn(dates, periods.opens, periods.closes, periods.mark)
    parts, means = _through_steps(resolution.loops, step_back, (final, final), by_step, count)
    unused = dates.later.shape[1] - 1 - room
    return jnp.pad(jnp.stack(parts), ((0, 0), (0, unused), (0, 0), (0, 0))), means


def _backward(
    resolution: Resolution, recursion: Recursion, steps: Steps, layout: Layout, periods: Periods
) -> tuple[Array, Array]:
    """`_sweep`, with the room that these centred `steps` need; or NaN, if they need too much."""
    dates, most = _dates(resolution, steps, layout), layout.cuts.shape[1] - 1

    def fits(room: int) -> Array:
        chunks, turns = _chunks(resolution, room)
        pairs = dates.reached.sum(axis=1).max(axis=0)
        return (layout.counts.max() <= room) & jnp.all(pairs <= chunks * turns)

    large, usual = (
        resolution.loops.checkpoint(partial(_sweep, resolution, recursion, room))
        for room in (most, _USUAL_PANELS)
    )
    inputs = dates, steps.length, periods
    if len(steps.duration) <= _FEW_STEPS:
        values, means = large(*inputs)
    elif not resolution.loops.roomy:
        (values, means), most = usual(*inputs), _USUAL_PANELS
    else:
        crowded = anywhere(~fits(_USUAL_PANELS))
        values, means = lax.cond(crowded, large, usual, *inputs)
    one_or_nan = jnp.where(fits(most), 1.0, jnp.nan)
    return values * one_or_nan, means * one_or_nan


def _near_origin(
    resolution: Resolution, steps: Steps, periods: Periods, origin: Array, offsets: Array
) -> Array:
    fixed_origin = lax.stop_gradient(origin)
    longer, _ = from_before_today(steps, resolution.reach).centred(fixed_origin)
    steps, layout = steps.centred(fixed_origin)[0], _lay_out(resolution, longer, offsets[-1])
    values, _ = _backward(resolution, COUNTING, steps, layout, periods)

    free, gain = gauss_rule(resolution.nodes).fit(values.swapaxes(2, 3))
    today, positions = Layout(*(part[0] for part in layout)), offsets + (origin - fixed_origin)
    middles = (today.cuts[:-1] + today.cuts[1:]) / 2
    below = jnp.sum(middles[None, :] < steps.opening[0, :, None], axis=1)
    corridor = today._replace(inner=jnp.minimum(below, today.counts))
    return jnp.stack([read_off(today, free, positions), read_off(corridor, gain, positions)], 1)


def by_count(resolution: Resolution, steps: Steps, periods: Periods, starts: Array) -> Array:
    """By start: `free` and `gain`, each by the count so far. `gain` holds only inside the corridor.

    The mark is the value of a period's coupon, and `final` that of each count at the end.
    """
    backward, shape = partial(_near_origin, resolution), (2, len(periods.final))
    return from_starts(backward, resolution.loops, shape, len(starts), steps, periods, starts)


def joint_chances(resolution: Resolution, steps: Steps, periods: Periods, start: Array) -> Array:
    """By step and coupon: the chance of keeping inside from that step to the end of its period,
    and of earning that coupon too, unless it is an earlier one. The mark is the period.
    """
    steps, _ = steps.centred(start)
    later = _lay_out(resolution, steps, jnp.zeros(()))
    # Today has one panel of no width, so that all its nodes are the start.
    today = Layout(jnp.zeros_like(later.cuts[:1]), jnp.ones(1, int), jnp.array([[0, 1]]))
    layout = Layout(*map(jnp.concatenate, zip(today, later, strict=True)))
    values, means = _backward(resolution, PAIRING, steps, layout, periods)
    return means.at[0].set(values[_GAIN, 0, 0])
