"""Finds and changes a number of a contract or a market by its everyday name."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxbarrier._checks import array_library, on_host
from jaxbarrier._terms import map_numbers, with_fields
from jaxbarrier.contracts.base import SIDES, Contract
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.markets.pair import AnyMarket, Setting


def field_of(path: str) -> str:
    """The name of the number at `path`. All levels of one side share theirs, as do a curve's."""
    owner, *parts = path.split(".")
    if owner == "market":
        is_parameter = parts[0] == "vol" and parts[-1] not in ("values", "times", "levels")
        whole = ".".join(parts).removesuffix(".values").removesuffix(".amounts")
        return parts[-1] if is_parameter else whole
    if parts[0] == "rebate":
        return ".".join(parts)
    return parts[-1].removesuffix("_end")


def _model_of(market: AnyMarket) -> SmileModel | None:
    """Its model, if that has numbers with names of their own that also answer to `"vol"`."""
    model = getattr(market, "vol", None)
    return model if isinstance(model, SmileModel) and model._vol_fields else None


def _with_vols(market: Setting, change: Callable[[SmileModel, Any], Any]) -> Setting:
    """With `change(model, number)` for each number of its model that answers to `"vol"`."""
    if (model := _model_of(market)) is None:
        return market
    numbers = {name: change(model, getattr(model, name)) for name in model._vol_fields}
    return with_fields(market, {"vol": with_fields(model, numbers)})


class Field(NamedTuple):
    """A number, and how many of its last axes run over dates or knots."""

    value: Any
    own_axes: int


def fields(contract: Contract, market: AnyMarket) -> dict[str, Field]:
    """By name, the first number of that name."""
    found: dict[str, Field] = {}

    def note(number: Any, own_axes: int, path: str) -> None:
        found.setdefault(field_of(path), Field(number, own_axes))

    if model := _model_of(market):
        found["vol"] = Field(model._as_vol(getattr(model, model._vol_fields[0])), 0)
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

    def change_vol(model: SmileModel, number: Any) -> Any:
        return model._from_vol(change(model._as_vol(on_host(number)), 0, "market.vol"))

    with jax.numpy_rank_promotion("allow"):
        market = _with_vols(market, change_vol) if name == "vol" else market
        return map_numbers(change, contract, "contract"), map_numbers(change, market, "market")


def shifted(
    contract: Contract, market: Setting, shifts: Mapping[str, Array]
) -> tuple[Contract, Setting]:
    """With each of the `shifts` added to all the numbers of that name."""

    def shift(number: Array, own_axes: int, path: str) -> Array:
        field = field_of(path)
        return number + shifts[field] if field in shifts else number

    if "vol" in shifts:
        market = _with_vols(market, lambda model, number: model._shifted(number, shifts["vol"]))
    return map_numbers(shift, contract, "contract"), map_numbers(shift, market, "market")
