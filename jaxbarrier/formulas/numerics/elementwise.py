"""Checks, broadcasts and compiles a public formula that works element by element."""

import math
from collections.abc import Callable, Iterator
from typing import Any, Literal

import jax.numpy as jnp
from jax import Array

from jaxbarrier import _checks
from jaxbarrier._checks import Rule
from jaxbarrier.runtime.program import Program

Side = Literal["lower", "upper"]


def _rules(inputs: dict[str, Any]) -> Iterator[Rule]:
    for name, value in inputs.items():
        if name == "vol":
            yield _checks.volatility(value)
        elif name == "time" and "end" not in inputs and "error" not in inputs:
            yield _checks.not_negative(name, value)
        elif name in ("time", "width", "error", "mortality"):
            yield _checks.positive(name, value)
        elif name == "lower":
            yield Rule(name, value, value < math.inf, "must be a number or -inf")
        elif name == "upper":
            yield Rule(name, value, value > -math.inf, "must be a number or inf")
        else:
            yield _checks.finite(name, value)
    if "mortality" in inputs:
        rate, least = inputs["rate"], -inputs["mortality"]
        yield Rule("rate", rate, rate > least, "must exceed minus the mortality", least)
    if "lower" in inputs and "upper" in inputs:
        yield _checks.ordered("lower", inputs["lower"], "upper", inputs["upper"])


@Program
def _compiled(
    inputs: dict[str, Array], *, formula: Callable[..., Array], side: Side | None
) -> Array:
    inputs = dict(zip(inputs, jnp.broadcast_arrays(*inputs.values()), strict=True))
    value = formula(**inputs) if side is None else formula(side, **inputs)
    return _checks.nan_unless(_rules(inputs), value, inputs)


def evaluate(formula: Callable[..., Array], side: Side | None = None, /, **given: Any) -> Array:
    """Check and broadcast the inputs of a public function, then run its compiled `formula`."""
    owner = formula.__name__.lstrip("_")
    absent = [name for name in ("lower", "upper") if given.get(name, 0) is None]
    inputs = {
        name: _checks.as_numbers(owner, name, value)
        for name, value in given.items()
        if name not in absent
    }
    if side in absent or len(absent) == 2:
        raise _checks.InputError(owner, side or "lower or upper", "is missing: give its position")
    _checks.common_shape((name, value.shape) for name, value in inputs.items())
    _checks.enforce(owner, _rules({name: _checks.on_host(value) for name, value in inputs.items()}))
    return _compiled(inputs, formula=formula, side=side)
