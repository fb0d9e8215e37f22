"""Finds the root nearest a start, for a function that may have none, or several close together.

Two fronts march away from the start, the nearer one first. A cell between two points is searched
if the sign changes in it, if the function turns back from zero in it, or if it ends where the
function is not defined. Every element of a batch takes one value and slope in each iteration.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_ITERATIONS = 1000
_LAST_STEP = 1e-8  # Newton's error after a step this small is below rounding
_NARROW = 0.1  # the share of a stride within which a turn is taken to be convex


class Task(NamedTuple):
    """Search from `start` within `low` and `high`, in strides of `stride * (abs(x) + unit)`.

    A value within `rounding` is a root. Where the search can go no further, `tolerance` will do.
    The search may stop when no more than the share `spare` of the batch is unfinished. The function
    is flat where `slope * (abs(x) + unit)` is within `faint`.
    """

    start: Array
    low: Array
    high: Array
    stride: Array
    unit: Array
    rounding: Array
    tolerance: Array
    spare: Array
    faint: Array


class _Point(NamedTuple):
    place: Array
    value: Array
    slope: Array


class _Front(NamedTuple):
    point: _Point
    way: Array
    done: Array


class _State(NamedTuple):
    """While `inside`, the cell from the `front` to `far` is being searched.

    `flat` is said of the `root`. With no root yet it is said of the start, which becomes the root
    once the function is seen to be anything but 0.
    """

    iteration: Array
    front: _Front
    parked: _Front
    far: _Point
    inside: Array
    slow: Array
    root: Array
    flat: Array


def _pick(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def _crosses(near: _Point, far: _Point) -> Array:
    return jnp.sign(near.value) * jnp.sign(far.value) < 0


def _may_hide_root(task: Task, near: _Point, far: _Point) -> Array:
    width, scale = far.place - near.place, abs(near.place) + task.unit
    falls, rises = (way * jnp.sign(p.value) * p.slope * width for way, p in ((-1, near), (1, far)))
    within_reach = (2 * falls > abs(near.value)) & (2 * rises > abs(far.value))
    turns = (
        (falls > 0) & (rises > 0) & (within_reach | (abs(width) > _NARROW * task.stride * scale))
    )
    ends = jnp.isnan(far.value) & ~jnp.isnan(near.value) & (abs(width) > 1e-6 * scale)
    return _crosses(near, far) | turns | ends


def _within(near: _Point, far: _Point, slow: Array) -> Array:
    """The root of the cubic with those values and slopes, or else the middle."""
    width, rise = far.place - near.place, far.value - near.value
    first, last = near.slope * width, far.slope * width
    square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
    share = -near.value / rise
    for _ in range(2):
        value = near.value + share * (first + share * (square + share * cube))
        share -= value / (first + share * (2 * square + 3 * share * cube))
    usable = _crosses(near, far) & ~slow & (share > 0) & (share < 1)
    return near.place + jnp.where(usable, share, 0.5) * width


def _limit(task: Task, way: Array, root: Array) -> Array:
    """A front need go no further than the best root so far is from the start."""
    distance = jnp.where(jnp.isnan(root), jnp.inf, abs(root - task.start))
    return jnp.clip(task.start + way * distance, task.low, task.high)


def _finished(task: Task, front: _Front, root: Array) -> Array:
    ahead = front.way * (_limit(task, front.way, root) - front.point.place)
    return front.done | jnp.isnan(front.point.value) | (ahead <= 0)


def _next_place(task: Task, state: _State) -> Array:
    """The start; or a place within the cell that is being searched; or else a stride further."""
    near, way, done = state.front
    scale = abs(near.place) + task.unit
    # Towards zero the strides lengthen, as all that is left lies about as far from the start.
    inward = task.stride * jnp.clip((abs(task.start) + task.unit) / scale, 1, 4)
    stride = scale * jnp.where(way * near.place < 0, inward / (1 + inward), task.stride)
    onward = way * jnp.minimum(way * near.place + stride, way * _limit(task, way, state.root))
    place = jnp.where(state.inside, _within(near, state.far, state.slow), onward)
    return jnp.where((state.iteration == 0) | done, task.start, place)


def _once(way: Array, values: Array) -> Array:
    """XLA repeats cheap work for each part of the state that needs it, but never a division."""
    return (values * way / way).astype(values.dtype)


def _with_point(task: Task, state: _State, point: _Point) -> _State:
    """Narrow the front's cell by the new `point`, or move on to it, and note a root."""
    iteration, (near, way, done), parked, far, inside, slow, root, flat = state
    first, scale, once = iteration == 0, abs(near.place) + task.unit, partial(_once, way)
    slow = inside & ~slow & (4 * abs(point.value) > jnp.minimum(abs(near.value), abs(far.value)))

    unproven = flat & jnp.isnan(root)
    before = once(~first & ~unproven & _may_hide_root(task, near, point))
    after = once(inside & ~before & _may_hide_root(task, point, far))
    near, far = _pick(before, near, point), _pick(before | ~inside, point, far)

    step, cramped = point.value / point.slope, abs(far.place - near.place) < 1e-14 * scale
    polished = _crosses(near, far) & (abs(step) < _LAST_STEP * scale)
    stuck = (before | after) & cramped & (abs(point.value) <= task.tolerance)
    reached = ~done & ~unproven & (polished | stuck | (abs(point.value) <= task.rounding))
    flat = once(jnp.where(reached, abs(point.slope) * scale <= task.faint, flat))
    found = once(reached & ~(first & flat))
    root = jnp.where(unproven & (abs(point.value) > task.rounding), task.start, root)
    root = once(jnp.where(found, jnp.where(polished, point.place - step, point.place), root))

    inside = once((before | after) & ~cramped & ~found & ~done)
    front = _Front(_pick(inside, near, far), way, done | found)
    parked = parked._replace(point=_pick(first, point, parked.point))
    return _State(iteration + 1, front, parked, far, inside, slow, root, flat)


def _with_nearer_front(task: Task, state: _State) -> _State:
    """Between cells, the front that is nearer the start takes its turn."""
    once = partial(_once, state.front.way)
    front = state.front._replace(done=once(_finished(task, state.front, state.root)))
    parked = state.parked._replace(done=once(_finished(task, state.parked, state.root)))
    behind = abs(parked.point.place - task.start) < abs(front.point.place - task.start)
    swap = once(~state.inside & ~parked.done & (front.done | behind))
    front, parked = _pick(swap, (parked, front), (front, parked))
    return state._replace(front=front, parked=parked)


def _advance(function: Callable[[Array], Array], task: Task, state: _State) -> _State:
    once = partial(_once, state.front.way)
    place = once(_next_place(task, state))
    value, slope = jax.jvp(function, (place,), (jnp.ones_like(place),))
    point = _Point(place, once(value), once(slope))
    return _with_nearer_front(task, _with_point(task, state, point))


def nearest_root(function: Callable[[Array], Array], task: Task) -> tuple[Array, Array]:
    """For each element the root nearest its start, and whether the function is flat there.

    It is NaN if there is none or if the function is 0 throughout, and inf if it was spared.
    `function` works element by element.
    """
    no, one = jnp.zeros(task.start.shape, bool), jnp.ones_like(task.start)
    origin = _Point(task.start, one, one)
    fronts = _Front(origin, one, no), _Front(origin, -one, no)

    def unfinished(state: _State) -> Array:
        return (state.iteration < _MOST_ITERATIONS) & (
            jnp.sum(~state.front.done) > task.spare.sum()
        )

    first = _State(jnp.asarray(0), *fronts, origin, no, no, jnp.nan * one, no)
    last = lax.while_loop(unfinished, lambda state: _advance(function, task, state), first)
    return jnp.where(~last.front.done & (task.spare > 0), jnp.inf, last.root), last.flat
