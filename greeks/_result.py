"""Results: Greeks, those of a book, and those on a grid of scenarios."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from greeks._totals import Totals, is_per_underlying


class Greeks:
    """A pytree with `price` and the Greeks that were asked for, each as an attribute."""

    _values: dict[str, Array]

    def __init__(self, values: Mapping[str, Array]) -> None:
        self.__dict__["_values"] = dict(values)

    def __init_subclass__(cls) -> None:
        _register(cls)

    def as_dict(self) -> dict[str, Array]:
        """The price, then the Greeks in the order asked."""
        return dict(self._values)

    def columns(self) -> dict[str, np.ndarray]:
        """Flat NumPy columns, which the data frames of pandas and Polars accept.

        A Greek in the second asset of a pair gets a column of its own, ending in `_2`.
        """
        rank = min(map(np.ndim, self._values.values()))
        found: dict[str, np.ndarray] = {}
        for name, values in self._values.items():
            by_asset = np.asarray(values).reshape(2 if np.ndim(values) > rank else 1, -1)
            found |= dict(zip((name, f"{name}_2"), by_asset, strict=False))
        return found

    def __getattr__(self, name: str) -> Array:
        if name in (values := self.__dict__.get("_values", {})):
            return values[name]
        raise AttributeError(
            f"{name!r} was not computed: this result has {', '.join(values)}. "
            "List the Greeks you want in `names`"
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Greeks are immutable")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._values]

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value}" for name, value in self._values.items())
        return f"{type(self).__name__}({listed})"


def _register(kind: type[Greeks]) -> None:
    """As a pytree. One that is rebuilt is plain `Greeks`, without the labels of a subclass."""

    def flatten(result: Greeks) -> tuple[list[tuple[Any, Array]], tuple[str, ...]]:
        values = result._values
        return [(jax.tree_util.GetAttrKey(name), x) for name, x in values.items()], tuple(values)

    def unflatten(names: tuple[str, ...], leaves: Iterable[Array]) -> Greeks:
        return Greeks(dict(zip(names, leaves, strict=True)))

    jax.tree_util.register_pytree_with_keys(kind, flatten, unflatten)


_register(Greeks)


class Labels(NamedTuple):
    """Names, and by trade the index of its `first` and `second` underlying and its `currency`."""

    ids: Sequence[Hashable] | None
    underlyings: Sequence[Hashable]
    currencies: Sequence[Hashable]
    first: np.ndarray
    second: np.ndarray
    currency: np.ndarray


class BookRisk(Greeks):
    """The result of `book`."""

    _labels: Labels

    def __init__(
        self,
        values: Mapping[str, Array],
        underlyings: Sequence[Hashable],
        assets: Sequence[np.ndarray],
    ) -> None:
        super().__init__(values)
        first, second = map(np.asarray, assets)
        self.__dict__["_labels"] = Labels(None, underlyings, [None], first, second, 0 * first)

    @classmethod
    def _of(cls, values: Mapping[str, Array], labels: Labels) -> Self:
        risk = cls(values, labels.underlyings, (labels.first, labels.second))
        risk.__dict__["_labels"] = labels
        return risk

    @property
    def ids(self) -> list[Hashable] | None:
        """That of each trade, if the book has any."""
        return None if self._labels.ids is None else list(self._labels.ids)

    def columns(self) -> dict[str, np.ndarray]:
        """Those of `Greeks`, after the trades' `id` and `currency` if the book has them."""
        labels, texts = self._labels, {}
        if labels.ids is not None:
            texts["id"] = np.array(labels.ids, object)
        if any(labels.currencies):
            texts["currency"] = np.array(labels.currencies, object)[labels.currency]
        return texts | super().columns()

    def _summed_columns(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in super().columns().items() if name != "price"}

    def _totals_of(self, wanted: np.ndarray) -> dict[str, float]:
        parts: dict[str, list[float]] = {}
        for name, values in self._summed_columns().items():
            parts.setdefault(name.removesuffix("_2"), []).extend(values[wanted].tolist())
        sums = {name: math.fsum(values) for name, values in parts.items()}
        is_mixed = len(np.union1d(self._labels.first[wanted], self._labels.second[wanted])) > 1
        mixed = {name: sums.pop(name) for name in parts if is_mixed and is_per_underlying(name)}
        return Totals(sums, mixed)

    def totals(self) -> dict[str, float]:
        """The sums of `value` and of each Greek, for a book in one currency.

        With several underlyings, Greeks in a spot or a barrier have none: see
        `totals_by_underlying`.
        """
        if len(currencies := self._labels.currencies) > 1:
            listed = ", ".join(map(repr, currencies))
            raise ValueError(f"the book is in the currencies {listed}: use totals_by_currency()")
        return self._totals_of(self._labels.currency == 0)

    def totals_by_currency(self) -> dict[Hashable, dict[str, float]]:
        """`totals` for each currency."""
        return {
            name: self._totals_of(self._labels.currency == index)
            for index, name in enumerate(self._labels.currencies)
        }

    def _totals_by_holding(self) -> dict[tuple[Hashable, Hashable], dict[str, float]]:
        """By underlying and currency."""
        labels, sums = self._labels, dict[str, Any]()
        holdings = list(product(labels.underlyings, labels.currencies))
        first, second = (
            x * len(labels.currencies) + labels.currency for x in (labels.first, labels.second)
        )
        for name, values in self._summed_columns().items():
            groups, own = second if name.endswith("_2") else first, name.removesuffix("_2")
            sums[own] = sums.get(own, 0) + np.bincount(groups, values, len(holdings))
        return {
            holdings[index]: {name: float(values[index]) for name, values in sums.items()}
            for index in np.union1d(first, second).tolist()
        }

    def totals_by_underlying(self) -> dict[Hashable, dict[str, float]]:
        """The sums for each underlying. A pair's value and shared Greeks go to its first asset.

        One that is held in several currencies has a key `(underlying, currency)` for each.
        """
        holdings = self._totals_by_holding()
        counts = Counter(underlying for underlying, _ in holdings)
        return {key if counts[key[0]] > 1 else key[0]: sums for key, sums in holdings.items()}


class Sweep(Greeks):
    """The result of `sweep` or `scenarios`. `axes` has the values or shocks of each field."""

    axes: dict[str, np.ndarray]
    _dimensions: Sequence[int]
    _mixed: Mapping[str, Array]

    def __init__(
        self, values: Mapping[str, Array], axes: Mapping[str, np.ndarray], dimensions: Sequence[int]
    ) -> None:
        super().__init__(values)
        mixed = values.mixed if isinstance(values, Totals) else {}
        self.__dict__.update(axes=dict(axes), _dimensions=dimensions, _mixed=mixed)

    def as_dict(self) -> dict[str, Array]:
        return Totals(self._values, self._mixed)

    def __getattr__(self, name: str) -> Array:
        is_mixed = name in self.__dict__.get("_mixed", ())
        return self.as_dict()[name] if is_mixed else super().__getattr__(name)

    def _by_currency(self) -> dict[str, "Sweep"]:
        """A sweep for each entry of its last axis, if that is the currency."""
        if "currency" not in self.axes:
            return {"": self}
        axes = {name: row for name, row in self.axes.items() if name != "currency"}
        return {
            str(currency): Sweep(
                {name: values[..., index] for name, values in self._values.items()},
                axes,
                self._dimensions[:-1],
            )
            for index, currency in enumerate(self.axes["currency"])
        }

    def columns(self) -> dict[str, np.ndarray]:
        """A row for each point: its place on each axis, and then the results."""
        shape, places = min((np.shape(x) for x in self._values.values()), key=len), {}
        for (name, row), dimension in zip(self.axes.items(), self._dimensions, strict=True):
            aligned = np.reshape(row, (-1, *[1] * (len(shape) - dimension - 1)))
            title = f"{name}_axis" if name in self._values else name
            places[title] = np.broadcast_to(aligned, shape).ravel()
        return places | super().columns()
