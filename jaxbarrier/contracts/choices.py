"""Choices, such as in or out, as words or as numbers.

A contract holds a word, and gets a program that is tuned to it. Its *general form* holds a number
for each trade instead, so that one program serves every choice. A pricer asks `is_chosen`, and so
serves both.
"""

from typing import Any, TypeAlias

import numpy as np
from jax import Array

from jaxbarrier._checks import array_library

Choice: TypeAlias = str | bool | None
Flag: TypeAlias = np.bool_ | Array
"""A NumPy scalar if it is known while tracing, and else an array. Both take `~`, `&` and `|`."""

_OPTIONS = (None, False, True, "out", "in", "lower", "upper", "hit", "expiry", "call", "put")


def as_number(choice: Choice) -> np.float64:
    return np.float64(_OPTIONS.index(choice))


def is_chosen(field: Choice | Array, option: Choice) -> Flag:
    if isinstance(field, Choice):
        return np.bool_(field == option)
    return field == as_number(option)


def is_known(flag: Flag) -> bool:
    return isinstance(flag, np.bool_)


def may_be(flag: Flag) -> bool:
    """False only if it is known to be, so that a tuned program can leave out the work."""
    return not is_known(flag) or bool(flag)


def select(flag: Flag, if_set: Any, otherwise: Any) -> Any:
    if is_known(flag):
        return if_set if flag else otherwise
    return array_library(flag, if_set, otherwise).where(flag, if_set, otherwise)
