"""Results: Greeks, those of a book, and those on a grid of scenarios."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array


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


class BookRisk(Greeks):
    """The result of `book`."""

    _underlyings: Sequence[Hashable]
    _assets: Sequence[np.ndarray]

    def __init__(
        self,
        values: Mapping[str, Array],
        underlyings: Sequence[Hashable],
        assets: Sequence[np.ndarray],
    ) -> None:
        super().__init__(values)
        self.__dict__.update(_underlyings=underlyings, _assets=assets)

    def totals(self) -> dict[str, float]:
        """The sums of `value` and of each Greek, over all trades and both assets of a pair."""
        parts: dict[str, list[float]] = {}
        for name, values in self.columns().items():
            parts.setdefault(name.removesuffix("_2"), []).extend(values.tolist())
        return {name: math.fsum(values) for name, values in parts.items() if name != "price"}

    def totals_by_underlying(self) -> dict[Hashable, dict[str, float]]:
        """`totals` for each underlying. A pair's value and shared Greeks go to its first asset."""
        sums: dict[str, Any] = {}
        for name, values in self.columns().items():
            if name != "price":
                assets, own = self._assets[name.endswith("_2")], name.removesuffix("_2")
                sums[own] = sums.get(own, 0) + np.bincount(assets, values, len(self._underlyings))
        return {
            underlying: {name: float(values[index]) for name, values in sums.items()}
            for index, underlying in enumerate(self._underlyings)
        }


class Sweep(Greeks):
    """The result of `sweep` or `scenarios`. `axes` has the values or shocks of each field."""

    axes: dict[str, np.ndarray]
    _dimensions: Sequence[int]

    def __init__(
        self, values: Mapping[str, Array], axes: Mapping[str, np.ndarray], dimensions: Sequence[int]
    ) -> None:
        super().__init__(values)
        self.__dict__.update(axes=dict(axes), _dimensions=dimensions)

    def columns(self) -> dict[str, np.ndarray]:
        """A row for each point: its place on each axis, and then the results."""
        shape, places = min((np.shape(x) for x in self._values.values()), key=len), {}
        for (name, row), dimension in zip(self.axes.items(), self._dimensions, strict=True):
            aligned = np.reshape(row, (-1, *[1] * (len(shape) - dimension - 1)))
            title = f"{name}_axis" if name in self._values else name
            places[title] = np.broadcast_to(aligned, shape).ravel()
        return places | super().columns()
