"""Choices, such as in or out, as words or as numbers.

A contract holds a word, and gets a program that is tuned to it. Its *general form* holds a number
for each trade instead, so that one program serves every choice. A pricer asks `is_chosen`, and so
serves both.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from jax import Array

from jaxbarrier._checks import InputError, array_library
from jaxbarrier._terms import Terms
from jaxbarrier.runtime.unstable import is_traced

Choice: TypeAlias = str | bool | None
Flag: TypeAlias = np.bool_ | Array
"""A NumPy scalar if it is known while tracing, and else an array. Both take `~`, `&` and `|`."""

_OPTIONS = (None, False, True, "out", "in", "lower", "upper", "hit", "expiry", "call", "put")


class EachTrade(Terms):
    """The `touched` or `lost` of a batch whose trades differ in it. It reads like an array."""

    codes: Any
    _numbers = ("codes",)

    def __init__(self, choices: Sequence[Any]) -> None:
        given = np.array(choices, object)
        if unknown := [choice for choice in given.flat if choice not in _OPTIONS]:
            raise InputError("EachTrade", "choices", f"has {unknown[0]!r}, which is no choice")
        self._fill(codes=np.vectorize(as_number, otypes=[float])(given))

    def _arguments(self) -> dict[str, Any]:
        return {"choices": self.codes if is_traced(self.codes) else self.tolist()}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(as_choices(self.codes), dtype)

    def tolist(self) -> Any:
        return np.asarray(self).tolist()

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __eq__(self, other: object) -> Any:
        return np.asarray(self) == np.asarray(other, object)

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __bool__(self) -> bool:
        raise ValueError(f"the trades of this batch differ in their history, {self!r}: split it")


def as_number(choice: Choice | EachTrade) -> Any:
    return choice.codes if isinstance(choice, EachTrade) else np.float64(_OPTIONS.index(choice))


def as_choices(numbers: Any) -> Any:
    """The reverse of `as_number`, for one number or an array of them."""
    return np.array(_OPTIONS, object)[np.asarray(numbers, int)]


def each_choice(field: Any) -> list[Any]:
    """The distinct choices in a `field`, as far as they are known."""
    if not isinstance(field, EachTrade):
        return [field]
    return [] if is_traced(field.codes) else as_choices(np.unique(field.codes)).tolist()


def is_chosen(field: Choice | EachTrade | Array | np.ndarray, option: Choice) -> Flag:
    if isinstance(field, Choice):
        return np.bool_(field == option)
    return (field.codes if isinstance(field, EachTrade) else field) == as_number(option)


def is_known(flag: Flag) -> bool:
    return isinstance(flag, np.bool_)


def may_be(flag: Flag) -> bool:
    """False only if it is known to be, so that a tuned program can leave out the work."""
    return not is_known(flag) or bool(flag)


def select(flag: Flag, if_set: Any, otherwise: Any) -> Any:
    if is_known(flag):
        return if_set if flag else otherwise
    return array_library(flag, if_set, otherwise).where(flag, if_set, otherwise)
