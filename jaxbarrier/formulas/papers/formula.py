"""What the papers' closed forms share: checked inputs, and batches."""

from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier._checks import (
    InputError,
    Numbers,
    Rule,
    as_numbers,
    common_shape,
    enforce,
    nan_unless,
    on_host,
)
from jaxbarrier.runtime.program import Program


class Formula(NamedTuple):
    """`function` takes scalars, and rows for the inputs in `dated`, which all have one length.

    A row that it returns lies on the last axis of the result.
    """

    name: str
    function: Callable[..., Array]
    rules: Callable[[SimpleNamespace], Iterable[Rule]]
    dated: tuple[str, ...] = ()

    def __call__(self, *static: int, **given: Numbers | None) -> Array:
        inputs = {name: as_numbers(self.name, name, value) for name, value in given.items()}
        for name in self.dated:
            inputs[name] = inputs[name] if np.ndim(inputs[name]) else inputs[name][None]
            found, count = inputs[name].shape[-1], inputs[self.dated[0]].shape[-1]
            if found not in (1, count):
                problem = f"has {found} entries, but must have 1 or {count}"
                raise InputError(self.name, name, problem)
        shape = common_shape(
            (n, v.shape[:-1] if n in self.dated else v.shape) for n, v in inputs.items()
        )
        host = SimpleNamespace(static=static, **{n: on_host(v) for n, v in inputs.items()})
        enforce(self.name, self.rules(host))
        return _over_batch(inputs, formula=self, static=static, shape=shape)


@Program
def _over_batch(
    inputs: dict[str, Array], *, formula: Formula, static: tuple[int, ...], shape: tuple[int, ...]
) -> Array:
    def flat(name: str) -> Array:
        row = inputs[formula.dated[0]].shape[-1:] if name in formula.dated else ()
        return jnp.broadcast_to(inputs[name], shape + row).reshape(-1, *row)

    def one(numbers: dict[str, Array]) -> Array:
        rules = formula.rules(SimpleNamespace(static=static, **numbers))
        wholes = [rule._replace(holds=jnp.all(rule.holds)) for rule in rules]
        sums = [number.sum() for number in numbers.values()]
        return nan_unless(wholes, formula.function(*static, **numbers), sums)

    found = lax.map(one, {name: flat(name) for name in inputs})
    return found.reshape(shape + found.shape[1:])


def whole_number(owner: str, field: str, value: object, least: int) -> int:
    """A count that is part of a program, and so must be concrete."""
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(owner, field, f"is {value!r}, but must be a whole number from {least}")
    return int(value)


def require_count(owner: str, field: str, dates: Numbers, most: int, instead: str) -> None:
    (count,) = as_numbers(owner, field, dates).shape[-1:] or (1,)
    if not 1 <= count <= most:
        problem = f"has {count} entries, but must have 1 to {most}: use {instead} for more"
        raise InputError(owner, field, problem)
