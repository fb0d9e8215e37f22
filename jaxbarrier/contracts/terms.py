"""The base of every contract, market and payoff: an immutable, validated pytree."""

from collections.abc import Iterable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any, ClassVar, Self, TypeVar

import jax
import numpy as np

from jaxbarrier._checks import InputError, Rule, as_numbers, common_shape, enforce, on_host


class Terms:
    """A subclass names its fields, states its rules, and calls `_fill` from its constructor.

    Rebuilding the pytree skips the constructor, since gradients are pytrees of the same class.
    """

    _numbers: ClassVar[tuple[str, ...]] = ()
    _optional_numbers: ClassVar[tuple[str, ...]] = ()
    _sequences: ClassVar[tuple[str, ...]] = ()
    """Fields that hold a tuple of numbers, each of which broadcasts on its own."""
    _parts: ClassVar[tuple[str, ...]] = ()
    """Fields that hold other terms."""
    _choices: ClassVar[tuple[str, ...]] = ()
    """Fields that select code, and so are static under `jit`."""

    def __init_subclass__(cls) -> None:
        children = cls._parts + cls._numbers + cls._optional_numbers + cls._sequences
        choices = cls._choices
        keys = [jax.tree_util.GetAttrKey(name) for name in children]

        def flatten(terms: Terms) -> tuple[list[Any], tuple[Any, ...]]:
            fields = terms.__dict__
            return [fields[name] for name in children], tuple(fields[name] for name in choices)

        def flatten_with_keys(terms: Terms) -> tuple[list[Any], tuple[Any, ...]]:
            values, static = flatten(terms)
            return list(zip(keys, values, strict=True)), static

        def unflatten(static: tuple[Any, ...], values: Iterable[Any]) -> Terms:
            terms = object.__new__(cls)
            terms.__dict__.update(zip(children + choices, (*values, *static), strict=True))
            return terms

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def _fill(self, **fields: Any) -> None:
        owner = type(self).__name__
        given = [name for name in self._optional_numbers if fields[name] is not None]
        numbers = {name: as_numbers(owner, name, fields[name]) for name in (*self._numbers, *given)}
        common_shape(numbers.items())
        concrete = fields | {name: on_host(value) for name, value in numbers.items()}
        for name in self._sequences:
            items = fields[name] if np.iterable(fields[name]) else [fields[name]]
            numbers[name] = tuple(as_numbers(owner, name, item) for item in items)
            concrete[name] = tuple(map(on_host, numbers[name]))
        self.__dict__.update(fields | numbers)
        enforce(owner, self._rules(SimpleNamespace(**concrete)))

    def _require(self, field: str, value: object, kind: type, example: str) -> None:
        if not isinstance(value, kind):
            problem = f"is {value!r}, but must be a {kind.__name__.lower()}, such as {example}"
            raise InputError(type(self).__name__, field, problem)

    @staticmethod
    def _rules(fields: Any) -> Iterable[Rule]:
        """What the numeric `fields` of this class must satisfy."""
        return ()

    def _arguments(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if not name.startswith("_")}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed: `market.replace(spot=101)`."""
        return type(self)(**(self._arguments() | changes))

    def __setattr__(self, name: str, value: object) -> None:
        kind = type(self).__name__
        raise AttributeError(f"a {kind} is immutable: use .replace({name}=...) for a changed copy")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable")

    def __repr__(self) -> str:
        shown = (
            f"{name}={float(value) if isinstance(value, np.floating) else value!r}"
            for name, value in self._arguments().items()
            if value is not None
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def all_rules(*terms: Terms | None) -> Iterator[Rule]:
    """The rules of `terms` and of all their parts."""
    for item in terms:
        if item is not None:
            yield from item._rules(item)
            yield from all_rules(*(getattr(item, name) for name in item._parts))


Kind = TypeVar("Kind", bound=Terms)


def with_fields(terms: Kind, changes: Mapping[str, Any]) -> Kind:
    """A copy with some fields changed and nothing checked, for use inside traced code."""
    copy = object.__new__(type(terms))
    copy.__dict__.update(terms.__dict__, **changes)
    return copy
