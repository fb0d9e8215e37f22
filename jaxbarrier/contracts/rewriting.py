"""Writes what a path has done into a contract's terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxbarrier._terms import map_numbers, unchecked
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.choices import Choice, EachTrade, as_choices, as_number
from jaxbarrier.contracts.dates import JUST_BEFORE, SAME_DATE
from jaxbarrier.contracts.field_names import field_of

_CHOICES = ("touched", "lost")
_DUE_DATES = ("expiry", "dates", "times", "ends", "watched", "fixings", "window[1]")


def _choice(codes: np.ndarray, may_be_word: bool) -> Choice | EachTrade:
    if may_be_word and codes.size and (codes == codes.flat[0]).all():
        return as_choices(codes.flat[0])
    return unchecked(EachTrade, codes=codes)


def changes_history(contract: Contract, terms: Mapping[str, Any]) -> bool:
    """Whether the `terms` of a `Lived` differ from the contract's own."""

    def own(name: str) -> Any:
        return as_number(getattr(contract, name)) if name in _CHOICES else getattr(contract, name)

    return any(own(name) is None or np.any(own(name) != x) for name, x in terms.items())


def with_history(contract: Contract, terms: Mapping[str, Any], *, by_trade: bool) -> Contract:
    """An unchecked copy with the `terms` of a `Lived`.

    A choice that all trades share is a word, unless it is to be held `by_trade`.
    """
    fields = contract._arguments()
    for name, values in terms.items():
        fields[name] = _choice(values, not by_trade) if name in _CHOICES else values
    return unchecked(contract._class_for(fields.values()), **fields)


def _with_dates_moved(contract: Contract, old: Any, new: Any) -> Contract:
    def move(number: Any, own_axes: int, path: str) -> Any:
        if field_of(path) not in _DUE_DATES:
            return number
        before, after = (np.asarray(time)[..., None] if own_axes else time for time in (old, new))
        is_moved = abs(np.asarray(number) - before) <= SAME_DATE
        return np.where(is_moved, after, number)[()] if is_moved.any() else number

    return map_numbers(move, contract, "contract")


def with_day_closed(contract: Contract, time: Any) -> Contract:
    """With what was due at `time` just before it, so that a price at that time leaves it out."""
    return _with_dates_moved(contract, time, time - JUST_BEFORE)


def with_dates_restored(contract: Contract, time: float) -> Contract:
    """The reverse of `with_day_closed`, for when that `time` is past anyway."""
    return _with_dates_moved(contract, time - JUST_BEFORE, time)
