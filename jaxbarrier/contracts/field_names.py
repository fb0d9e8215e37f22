"""Finds and changes a number of a contract or a market by its everyday name."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbarrier._checks import array_library, on_host
from jaxbarrier._terms import map_numbers
from jaxbarrier.contracts.base import SIDES, Contract
from jaxbarrier.markets.pair import AnyMarket, Setting


def field_of(path: str) -> str:
    """The name of the number at `path`. All levels of one side share theirs, as do a curve's."""
    owner, *parts = path.split(".")
    if owner == "market":
        return ".".join(parts).removesuffix(".values")
    if parts[0] == "rebate":
        return ".".join(parts)
    return parts[-1].removesuffix("_end")


class Field(NamedTuple):
    """A number, and how many of its last axes run over dates or knots."""

    value: Any
    own_axes: int


def fields(contract: Contract, market: AnyMarket) -> dict[str, Field]:
    """By name, the first number of that name."""
    found: dict[str, Field] = {}

    def note(number: Any, own_axes: int, path: str) -> None:
        found.setdefault(field_of(path), Field(number, own_axes))

    map_numbers(note, market, "market")
    map_numbers(note, contract, "contract")
    return found


def unknown_field(name: str, known: Iterable[str]) -> ValueError:
    return ValueError(f"there is no field {name!r}: the fields are {', '.join(known)}")


def changed(
    contract: Contract,
    market: Setting,
    name: str,
    value: Any,
    combine: Callable[[Any, Any], Any] | None = None,
) -> tuple[Contract, Setting]:
    """Unchecked copies with `value`, or `combine(old, value)`, for each number called `name`.

    `value` has the axes of a batch. A level that is switched off stays so.
    """

    def change(number: Any, own_axes: int, path: str) -> Any:
        if field_of(path) != name:
            return number
        library = array_library(number, value)
        new = library.asarray(on_host(value))
        old, new = library.broadcast_arrays(on_host(number), new[(..., *[None] * own_axes)])
        off = (old == 0) | (old == np.inf) if name in SIDES and (own_axes or combine) else False
        if combine:
            new = combine(library.where(off, 1.0, old), new)
        return library.where(off, old, new)

    with jax.numpy_rank_promotion("allow"):
        return map_numbers(change, contract, "contract"), map_numbers(change, market, "market")
