"""The cores and devices of this process."""

import os
from collections.abc import Iterable

import jax

from jaxbarrier.runtime.unstable import is_outermost


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def runs_now(inputs: Iterable[object]) -> bool:
    """Whether a call on `inputs` would be computed at once, on the first device."""
    arrays = (array for array in inputs if isinstance(array, jax.Array))
    return is_outermost() and all(array.devices() == {jax.local_devices()[0]} for array in arrays)


def runs_now_on_cpu(inputs: Iterable[object]) -> bool:
    return runs_now(inputs) and on_cpu()
