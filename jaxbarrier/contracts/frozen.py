"""A user's payoff function, fixed as it stood when the payoff was built."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier._checks import InputError
from jaxbarrier.runtime.guards import require_float64
from jaxbarrier.runtime.recording import Recording

PayoffFunction = Callable[[Array], Array]


def _recorded(function: PayoffFunction) -> Recording:
    def of_one_price(price: Array) -> Array:
        amount = jnp.asarray(function(price), float)
        if amount.shape:
            problem = f"gives the shape {amount.shape} for one price, but must give one number"
            raise InputError("Custom", "function", problem)
        return amount

    require_float64()
    try:
        return Recording.of(of_one_price, np.float64(1))
    except jax.errors.JAXTypeError as error:
        problem = "cannot be traced by JAX: write it with jax.numpy, such as jnp.maximum for max"
        raise InputError("Custom", "function", problem) from error


class FrozenFunction:
    """What the function did. Compiled code is reused only while the values it read are the same."""

    def __init__(self, function: PayoffFunction, recording: Recording | None = None) -> None:
        self._function, self._recording = function, recording or _recorded(function)
        self._digest = self._recording.digest()

    def __call__(self, price: Array) -> Array:
        return jnp.asarray(self._recording(jnp.asarray(price, np.float64))[0])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FrozenFunction):
            return False
        return self._function is other._function and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        stored = b""
        with suppress(Exception):  # a few operations hold Python, such as a callback
            stored = pickle.dumps(self._recording)
        return _unpickled, (self._function, self._digest, stored)


def _unpickled(function: PayoffFunction, digest: bytes, stored: bytes) -> FrozenFunction:
    """A new recording serves if it is the same, since a `stored` one may not suit another JAX."""
    with suppress(Exception):  # what the function reads may be gone, or anything else by now
        if (fresh := FrozenFunction(function))._digest == digest:
            return fresh
    try:
        return FrozenFunction(function, pickle.loads(stored))
    except Exception as error:
        problem = (
            "no longer does what it did when the payoff was built, and that cannot be restored "
            "from this pickle: build the payoff again"
        )
        raise InputError("Custom", "function", problem) from error
