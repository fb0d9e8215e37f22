"""A user's payoff function, fixed as it stood when the payoff was built."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier._checks import InputError
from jaxbarrier.runtime.unstable import is_traced, jaxpr_as_fun


class FrozenFunction:
    """The function's trace. Compiled code is reused only while the values it reads are the same."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        try:
            # A new wrapper each time, or JAX would recall an earlier trace of `function`.
            trace = jax.make_jaxpr(lambda price: jnp.asarray(function(price), float))(np.float64(1))
        except jax.errors.JAXTypeError as error:
            problem = (
                "cannot be traced by JAX: write it with jax.numpy, such as jnp.maximum for max"
            )
            raise InputError("Custom", "function", problem) from error
        if shape := trace.out_avals[0].shape:
            problem = f"gives the shape {shape} for one price, but must give one number"
            raise InputError("Custom", "function", problem)
        reads = (
            id(read) if is_traced(read) else np.asarray(read).tobytes() for read in trace.consts
        )
        self._function, self._trace, self._key = function, trace, (id(function), str(trace), *reads)

    def __call__(self, price: Array) -> Array:
        return jaxpr_as_fun(self._trace)(price)[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenFunction) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenFunction, (self._function,)
