"""Rules on inputs, stated once: a concrete breach raises, a traced one gives NaN."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxbarrier.runtime.memory import aligned_empty
from jaxbarrier.runtime.unstable import is_traced

Numbers: TypeAlias = ArrayLike | Sequence[Any]
"""What a numeric argument accepts: a number, a list, or a NumPy or JAX array."""

SMALLEST_VOL = 1e-12


class InputError(ValueError):
    """A bad input. `field` names it and `problem` says what is wrong and what to do."""

    def __init__(self, owner: str, field: str, problem: str) -> None:
        super().__init__(owner, field, problem)
        self.owner, self.field, self.problem = owner, field, problem

    def __str__(self) -> str:
        return f"{self.owner}: {self.field} {self.problem}"


class Rule(NamedTuple):
    """`holds` says, by element, whether the `value` of `field` meets `demand`.

    Build `holds` from operators alone, so that it is concrete whenever the inputs are. If its last
    axis runs over `dates`, the error names the one at fault.
    """

    field: str
    value: Any
    holds: Any
    demand: str
    versus: Any = None
    dates: Any = None


def finite(field: str, value: Any) -> Rule:
    return Rule(field, value, abs(value) < np.inf, "must be a finite number")


def positive(field: str, value: Any) -> Rule:
    return Rule(field, value, (value > 0) & (value < np.inf), "must be positive and finite")


def not_negative(field: str, value: Any, advice: str = "") -> Rule:
    holds = (value >= 0) & (value < np.inf)
    return Rule(field, value, holds, f"must be finite and not negative{advice}")


def volatility(value: Any) -> Rule:
    demand = f"must be finite and at least {SMALLEST_VOL}, as a fraction: 0.2 for 20%"
    return Rule("vol", value, (value >= SMALLEST_VOL) & (value < np.inf), demand)


def ordered(low_field: str, low: Any, high_field: str, high: Any) -> Rule:
    return Rule(low_field, low, low < high, f"must be less than {high_field}", versus=high)


def as_numbers(owner: str, field: str, value: Any) -> Any:
    """`value` in float64. Concrete numbers stay concrete inside a caller's `jit`."""
    if isinstance(value, float | int) and not isinstance(value, bool):
        return np.float64(value)
    try:
        if is_traced(value) or (
            isinstance(value, list | tuple) and any(map(is_traced, jax.tree.leaves(value)))
        ):
            return jnp.asarray(value, dtype=float)
        if isinstance(value, Array) and value.dtype == np.float64:
            return value
        array = np.asarray(value)
        gaps = np.ma.is_masked(value) or (array.dtype == object and None in array.ravel().tolist())
        if array.dtype.kind not in "bcmMSU" and not gaps:
            copy = aligned_empty(array.shape)  # the caller may change the original later
            copy[...] = array
            copy.flags.writeable = False
            return copy[()]
    except (TypeError, ValueError):
        pass
    raise InputError(owner, field, f"is {value!r}, but must be a real number or an array of them")


def on_host(value: Any) -> Any:
    """A concrete JAX array as a NumPy one, whose operators a caller's `jit` does not trace."""
    if type(value) is np.float64:  # the usual case, and far quicker to tell than a JAX array
        return value
    return np.asarray(value) if isinstance(value, Array) and not is_traced(value) else value


def choose(owner: str, field: str, value: object, options: Sequence[object]) -> None:
    if not isinstance(value, str | None) or value not in options:
        *others, last = map(repr, options)
        raise InputError(owner, field, f"is {value!r}, but must be {', '.join(others)} or {last}")


def common_shape(named: Iterable[tuple[str, tuple[int, ...]]]) -> tuple[int, ...]:
    """The shape that these broadcast to, or an error that lists them by name."""
    shapes = [(name, shape) for name, shape in named if shape]
    try:
        return np.broadcast_shapes(*(shape for _, shape in shapes)) if shapes else ()
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes)
        raise ValueError(
            f"the inputs do not broadcast: {listed}. Give them equal lengths, or separate axes"
        ) from None


def enforce(owner: str, rules: Iterable[Rule]) -> None:
    """Raise for the first concrete element that breaks a rule."""
    # Inputs broadcast whatever the caller's setting, and bad ones may overflow on the way.
    with jax.numpy_rank_promotion("allow"), np.errstate(all="ignore"):
        rules = list(rules)
    for field, value, holds, demand, versus, dates in rules:
        if holds is np.True_ or is_traced(holds) or np.all(holds):
            continue
        if is_traced(value) or is_traced(versus):  # under `grad` alone, `holds` is concrete
            continue
        if is_dated := dates is not None and not is_traced(dates):
            holds, dates = np.broadcast_arrays(holds, dates)
        index = tuple(int(i) for i in np.argwhere(~np.asarray(holds))[0])
        found = float(np.broadcast_to(value, np.shape(holds))[index])
        place = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        if is_dated:
            place += f", on the date {dates[index]:.6g}"
        if versus is not None:
            demand += f", which is {float(np.broadcast_to(versus, np.shape(holds))[index])!r}"
        raise InputError(owner, field, f"is {found!r}{place}, but {demand}")


@jax.custom_jvp
def _taint(nan_or_zero: Array, inputs: list[Array]) -> Array:
    """`nan_or_zero`, which is also its own derivative in each of `inputs`."""
    return nan_or_zero


@partial(_taint.defjvp, symbolic_zeros=True)
def _taint_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    moving = (
        jnp.broadcast_to(tangent, primals[0].shape)
        for tangent in tangents[1]
        if not isinstance(tangent, SymbolicZero)
    )
    return _taint(*primals), _taint(*primals) * sum(moving, jnp.zeros_like(primals[0]))


def nan_unless(rules: Iterable[Rule], value: Array, inputs: Any) -> Array:
    """`value`, but NaN where a rule is broken, as is its derivative in each of the `inputs`."""
    valid = jnp.ones(value.shape, bool)
    for rule in rules:
        valid &= jnp.broadcast_to(rule.holds, value.shape)
    return value + _taint(jnp.where(valid, 0.0, jnp.nan), jax.tree.leaves(inputs))


def array_library(*values: Any) -> Any:
    """NumPy for concrete values, so that they stay concrete under a caller's `jit`."""
    return jnp if any(map(is_traced, values)) else np


def previous(values: Any, first: float) -> Any:
    """Each entry's neighbour before it on the last axis, and `first` for the first."""
    library = array_library(values)
    return library.concatenate([library.full_like(values[..., :1], first), values[..., :-1]], -1)


def increasing(field: str, dates: Any, gap: float = 0.0) -> Rule:
    before = previous(dates, -np.inf)
    return Rule(field, dates, dates > before + gap, "must be later than the entry before", before)
