"""What the papers' closed forms share: checked inputs, batches, and a composite quadrature."""

from collections.abc import Callable, Iterable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier._checks import (
    InputError,
    Rule,
    as_numbers,
    common_shape,
    enforce,
    nan_unless,
    on_host,
)
from jaxbarrier._compiling import Compiled
from jaxbarrier.formulas._panels import gauss_rule

_AROUND = np.array([-8.0, -3.0, 0.0, 3.0, 8.0])


class Formula(NamedTuple):
    """`function` takes scalars, and rows for the inputs in `dated`, which all have one length."""

    name: str
    function: Callable[..., Array]
    rules: Callable[[Any], Iterable[Rule]]
    dated: tuple[str, ...] = ()

    def __call__(self, *static: int, **given: Any) -> Array:
        inputs = {name: as_numbers(self.name, name, value) for name, value in given.items()}
        for name in self.dated:
            inputs[name] = inputs[name] if np.ndim(inputs[name]) else inputs[name][None]
            if (found := inputs[name].shape[-1]) not in (
                1,
                count := inputs[self.dated[0]].shape[-1],
            ):
                raise InputError(
                    self.name, name, f"has {found} entries, but must have 1 or {count}"
                )
        shape = common_shape(
            (n, v.shape[:-1] if n in self.dated else v.shape) for n, v in inputs.items()
        )
        host = SimpleNamespace(static=static, **{n: on_host(v) for n, v in inputs.items()})
        enforce(self.name, self.rules(host))
        return _over_batch(self, static, shape, inputs)


@partial(Compiled, static=(0, 1, 2))
def _over_batch(
    formula: Formula, static: tuple[int, ...], shape: tuple[int, ...], inputs: dict[str, Array]
) -> Array:
    def flat(name: str) -> Array:
        row = inputs[formula.dated[0]].shape[-1:] if name in formula.dated else ()
        return jnp.broadcast_to(inputs[name], shape + row).reshape(-1, *row)

    def one(numbers: dict[str, Array]) -> Array:
        rules = formula.rules(SimpleNamespace(static=static, **numbers))
        wholes = [rule._replace(holds=jnp.all(rule.holds)) for rule in rules]
        sums = [number.sum() for number in numbers.values()]
        return nan_unless(wholes, formula.function(*static, **numbers), sums)

    return lax.map(one, {name: flat(name) for name in inputs}).reshape(shape)


def around(centre: Array, scale: Array) -> Array:
    """Cuts that resolve a normal step or bump."""
    return centre + scale * _AROUND


def integrate(function: Callable[[Array], Array], start: Array, end: Array, *cuts: Array) -> Array:
    """The integral of `function` from `start` to `end`, or 0 if they are out of order.

    Each panel between `cuts` gets 16 Gauss-Legendre nodes. Cuts may lie anywhere, or be NaN.
    """
    end = jnp.where(end > start, end, start)
    inner = jnp.sort(lax.stop_gradient(jnp.nan_to_num(jnp.concatenate(cuts))))
    inner = jnp.where(inner <= start, start, jnp.where(inner >= end, end, inner))
    ends, rule = jnp.concatenate([start[None], inner, end[None]]), gauss_rule(16)
    nodes = rule.spread(ends[:-1], ends[1:])
    return jnp.diff(ends) @ function(nodes.ravel()).reshape(nodes.shape) @ rule.weights / 2
