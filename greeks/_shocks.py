"""Scenarios: how fields of a market or a contract are changed."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxbarrier import Contract
from jaxbarrier._internal import (
    AnyMarket,
    InputError,
    Numbers,
    Rule,
    array_library,
    as_numbers,
    changed,
    enforce,
    on_host,
)

Values = Numbers | Mapping[Hashable, Numbers]


def _moved(old: Any, change: Any) -> Any:
    """Their sum. One that only rounding keeps from a decimal of nine places is that decimal.

    Otherwise 15% on 100, or 0.2 years after 0.1, could just miss a barrier or an expiry.
    """
    library, total = array_library(old, change), old + change
    plain = total if library is np else lax.stop_gradient(total)
    gap = library.rint(library.clip(plain, -1e6, 1e6) * 1e9) / 1e9 - plain
    near = (change != 0) & (abs(gap) < 5e-16 * (abs(old) + abs(change)))
    return total + library.where(near, gap, 0.0)


def _scaled(old: Any, shock: Any) -> Any:
    return _moved(old, array_library(old).where(old == np.inf, 0.0, old) * shock)


_COMBINE: dict[str, Callable[[Any, Any], Any]] = {
    "relative": _scaled,
    "shift": _moved,
    "some": lambda old, new: np.where(np.isnan(new), old, new),
}


class Shock(NamedTuple):
    """Changes to a field, from `relative` or `shift`."""

    kind: Literal["absolute", "relative", "shift"]
    values: Values


def relative(values: Values) -> Shock:
    """Shocks that multiply a field by `1 + value`. A dictionary gives them by underlying."""
    return Shock("relative", values)


def shift(values: Values) -> Shock:
    """Shocks that are added to a field. A dictionary gives them by underlying."""
    return Shock("shift", values)


class Axis(NamedTuple):
    """A checked shock. Its `table` has a row for each underlying, or one for them all."""

    field: str
    kind: str
    table: Any
    labels: dict[str, Any]

    @classmethod
    def of(cls, field: str, given: Any, underlyings: Sequence[Hashable]) -> "Axis":
        kind, values = given if isinstance(given, Shock) else ("absolute", given)
        if not isinstance(values, Mapping):
            row = _row(field, values)
            return cls(field, kind, row[None], {field: row})
        if not values or (unknown := [name for name in values if name not in underlyings]):
            found = f"the underlying {unknown[0]!r}" if values else "no underlying"
            raise InputError("sweep", field, f"names {found}, but the book has {list(underlyings)}")
        rows = {name: _row(field, row) for name, row in values.items()}
        if len({len(row) for row in rows.values()}) > 1:
            raise InputError("sweep", field, "must have as many values for each underlying")
        idle = np.full(len(rows[next(iter(rows))]), np.nan if kind == "absolute" else 0.0)
        table = np.array([rows.get(name, idle) for name in underlyings])
        labels = {f"{field}[{name}]": row for name, row in rows.items()}
        return cls(field, "some" if kind == "absolute" else kind, table, labels)

    @property
    def length(self) -> int:
        return self.table.shape[1]

    def applied(
        self, contract: Contract, market: AnyMarket, index: ArrayLike, assets: Sequence[ArrayLike]
    ) -> tuple[Contract, AnyMarket]:
        """With the shocks at `index`. `assets` holds the trades' first and second underlyings."""
        for name, asset in zip(spellings(self.field), (assets[0], *assets), strict=True):
            values = self.table[0, index] if len(self.table) == 1 else self.table[asset, index]
            contract, market = changed(contract, market, name, values, _COMBINE.get(self.kind))
        return contract, market


def spellings(field: str) -> tuple[str, str, str]:
    """The field, and its names for the two assets of a pair."""
    return field, f"{field}s[0]", f"{field}s[1]"


def _row(field: str, values: Any) -> Any:
    row = on_host(as_numbers("sweep", field, values))
    if row.ndim != 1 or not len(row):
        raise InputError("sweep", field, f"has shape {row.shape}, but must be a list of values")
    enforce("sweep", [Rule(field, row, row == row, "must be a number")])
    return row
