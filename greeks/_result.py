"""The result of `greeks.compute`."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import jax
from jax import Array


@jax.tree_util.register_pytree_with_keys_class
class Greeks:
    """A pytree with `price` and the Greeks that were asked for, each as an attribute."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        self.__dict__.update(values)

    def as_dict(self) -> dict[str, Array]:
        """The price, then the Greeks in the order asked. `pandas.DataFrame` accepts it."""
        return dict(self.__dict__)

    def __getattr__(self, name: str) -> Array:
        raise AttributeError(
            f"{name!r} was not computed: this result has {', '.join(self.__dict__)}. "
            "List the Greeks you want in `names`"
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Greeks are immutable")

    def __repr__(self) -> str:
        return f"Greeks({', '.join(f'{name}={value}' for name, value in self.__dict__.items())})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Array]], tuple[str, ...]]:
        children = [(jax.tree_util.GetAttrKey(name), leaf) for name, leaf in self.__dict__.items()]
        return children, tuple(self.__dict__)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], leaves: Iterable[Array]) -> Self:
        return cls(dict(zip(names, leaves, strict=True)))
