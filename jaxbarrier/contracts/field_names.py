"""Finds and changes a number of a contract or a market by its everyday name."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxbarrier._checks import array_library, on_host
from jaxbarrier._terms import map_numbers
from jaxbarrier.contracts.base import SIDES


def field_of(path: str) -> str:
    """The name of the number at `path`. All levels of one side share theirs, as do a curve's."""
    owner, *parts = path.split(".")
    if owner == "market":
        return ".".join(parts).removesuffix(".values")
    if parts[0] == "rebate":
        return ".".join(parts)
    return parts[-1].removesuffix("_end")


def fields(contract: Any, market: Any) -> dict[str, tuple[Any, bool]]:
    """By name: the first number of that name, and whether it is dated."""
    found: dict[str, tuple[Any, bool]] = {}
    for owner, terms in ("market", market), ("contract", contract):
        map_numbers(
            lambda x, dated, path: found.setdefault(field_of(path), (x, dated)), terms, owner
        )
    return found


def unknown_field(name: str, known: Any) -> ValueError:
    return ValueError(f"there is no field {name!r}: the fields are {', '.join(known)}")


def changed(
    contract: Any,
    market: Any,
    name: str,
    value: Any,
    combine: Callable[[Any, Any], Any] | None = None,
) -> tuple[Any, Any]:
    """Unchecked copies with `value`, or `combine(old, value)`, for each number called `name`.

    `value` has the axes of a batch. A level that is switched off stays so.
    """

    def change(number: Any, dated: bool, path: str) -> Any:
        if field_of(path) != name:
            return number
        library = array_library(number, value)
        new = library.asarray(on_host(value))
        old, new = library.broadcast_arrays(on_host(number), new[..., None] if dated else new)
        off = (old == 0) | (old == np.inf) if name in SIDES and (dated or combine) else False
        return library.where(
            off, old, combine(library.where(off, 1.0, old), new) if combine else new
        )

    with jax.numpy_rank_promotion("allow"):
        return map_numbers(change, contract, "contract"), map_numbers(change, market, "market")
