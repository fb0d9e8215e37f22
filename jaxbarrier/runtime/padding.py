"""Rounds counts up to a few sizes, so that nearby counts share a program."""

import numpy as np
from jax.typing import ArrayLike

_FOURFOLD_UP_TO = 64  # an idle entry costs little, so short rows can afford more of them


def power_of_two(count: int) -> int:
    """The least that is not below `count`."""
    return 1 << (count - 1).bit_length()


def padded_size(count: int, least: int) -> int:
    """The first of the sizes 4, 16, 64, 128, 256 and so on that holds `count`, from `least` on."""
    size = least
    while size < count:
        size *= 4 if size < _FOURFOLD_UP_TO else 2
    return size


def with_last_repeated(values: ArrayLike, size: int) -> np.ndarray:
    """`values`, lengthened to `size` on the last axis."""
    values = np.asarray(values)
    return values[..., np.minimum(np.arange(size), values.shape[-1] - 1)]


def with_filler_first(values: ArrayLike, filler: ArrayLike, count: int, size: int) -> np.ndarray:
    """A last axis of `size`: the `filler`, and then the `count` entries of `values`."""
    padded = np.empty((*np.shape(values)[:-1], size))
    padded[..., : size - count] = filler
    padded[..., size - count :] = values
    return padded


def long_past(dates: ArrayLike, count: int) -> np.ndarray:
    """Filler for `dates`: `count` dates a year apart, ages before any of them and before time 0.

    A date that has passed costs a pricer no step.
    """
    earliest = np.min(dates, initial=0.0, where=np.isfinite(dates))
    return earliest - 1e6 + np.arange(count)
