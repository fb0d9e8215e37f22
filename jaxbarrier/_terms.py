"""The base of every contract, market and payoff: an immutable, validated pytree."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any, ClassVar, Self, TypeVar, get_args

import jax
import numpy as np

from jaxbarrier._checks import (
    InputError,
    Rule,
    array_library,
    as_numbers,
    common_shape,
    enforce,
    on_host,
)
from jaxbarrier._labels import DATES, UNLABELLED, Labels, labels_of, mismatch
from jaxbarrier._slips import warn

MOST_DATES = 10_000
Names = tuple[str, ...]


@jax.tree_util.register_static
class Word(str):
    """A choice in a field that otherwise holds numbers. It is static under `jit`."""


def batch_shape(value: Any, own_axes: int) -> tuple[int, ...]:
    """The shape of a number, less its last `own_axes`, which run over dates or knots."""
    return np.shape(value)[:-own_axes] if own_axes else np.shape(value)


def own_shape(value: Any, own_axes: int) -> tuple[int, ...]:
    """The rest of its shape. An axis that it lacks has the length 1."""
    return ((1,) * own_axes + np.shape(value))[np.ndim(value) :]


def _may_have_labels(value: object) -> bool:
    if type(value) in UNLABELLED:
        return False
    if isinstance(value, tuple):
        return any(map(_may_have_labels, value))
    return not isinstance(value, Terms) or bool(value._labels)


class Terms:
    """A subclass names its fields, states its rules, and calls `_fill` from its constructor.

    Rebuilding the pytree skips the constructor, since gradients are pytrees of the same class.
    """

    _numbers: ClassVar[Names] = ()
    _optional_numbers: ClassVar[Names] = ()
    _sequences: ClassVar[Names] = ()
    """Fields that hold a tuple of numbers, each of which broadcasts on its own."""
    _optional_sequences: ClassVar[Names] = ()
    """Those of them that may be None."""
    _dated: ClassVar[Names] = ()
    """Those numbers whose last axis runs over dates, and so is no axis of a batch."""
    _gridded: ClassVar[Names] = ()
    """Those whose last two axes run over dates and levels."""
    _parts: ClassVar[Names] = ()
    """Fields that hold other terms."""
    _choices: ClassVar[Names] = ()
    """Fields that select code, and so are static under `jit`."""
    _labels: tuple[Labels, ...] = ()
    """Of its inputs, and its parts', that came from data frames. They stay out of the pytree."""

    def __init_subclass__(cls) -> None:
        children = cls._parts + cls._numbers + cls._optional_numbers + cls._sequences
        choices = cls._choices
        keys = [jax.tree_util.GetAttrKey(name) for name in children]

        def flatten(terms: Terms) -> tuple[list[Any], tuple[Any, ...]]:
            read = terms.__dict__.__getitem__
            return list(map(read, children)), tuple(map(read, choices))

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
        plain = (name for name in (*self._numbers, *given) if not self._is_part(name, fields[name]))
        numbers = {name: as_numbers(owner, name, fields[name]) for name in plain}
        self._check_shapes(numbers)
        concrete = fields | {name: on_host(value) for name, value in numbers.items()}
        for name in (name for name in self._sequences if not self._is_left_out(name, fields[name])):
            items = fields[name] if np.iterable(fields[name]) else [fields[name]]
            numbers[name] = tuple(as_numbers(owner, name, item) for item in items)
            concrete[name] = tuple(map(on_host, numbers[name]))
        new = fields
        if known := self.__dict__:  # under `replace`, whose other fields have had their warnings
            new = {name: value for name, value in fields.items() if known.get(name) is not value}
        self.__dict__.update(fields | numbers)
        enforce(owner, self._rules(SimpleNamespace(**concrete)))
        self._check_units(new)
        if self._labels or any(map(_may_have_labels, new.values())):
            self._check_labels(new)

    def _is_left_out(self, field: str, value: object) -> bool:
        return value is None and field in self._optional_sequences

    def _own_axes(self, field: str) -> int:
        """How many of the last axes of that number are no axes of a batch."""
        return 2 if field in self._gridded else int(field in self._dated)

    def _check_units(self, names: Collection[str]) -> None:
        """Warn if one of the fields of these `names` is likely in the wrong unit."""

    def _check_labels(self, new: Mapping[str, Any]) -> None:
        """Warn if rows do not belong together. Else keep their labels for later checks."""
        labels = [x for x in self._labels if re.split(r"\W", x.path)[0] not in new]
        for name, value in new.items():
            if isinstance(value, Terms):
                labels += batch_labels(name, value)
            elif name in self._sequences:
                for index, entry in enumerate(value if isinstance(value, list | tuple) else ()):
                    labels += labels_of(f"{name}[{index}]", entry)
            else:
                labels += labels_of(name, value, own_axes=self._own_axes(name))
        if labels and (text := mismatch(labels, batch_shapes("", self))):
            warn(f"{type(self).__name__}: {text}")
            labels = []
        if labels or self._labels:
            self.__dict__["_labels"] = tuple(labels)

    def _is_part(self, field: str, value: object) -> bool:
        """Whether `value` is other terms, or a word, that may stand in for the number `field`."""
        return False

    def _check_shapes(self, numbers: dict[str, Any]) -> None:
        """The first of the dated fields holds the dates. The others have one entry, or one each."""
        owner = type(self).__name__
        for name in self._dated:
            if name == self._dated[0] and name in numbers:
                numbers[name] = numbers[name] if np.ndim(numbers[name]) else numbers[name][None]
                if not 0 < (count := numbers[name].shape[-1]) <= MOST_DATES:
                    problem = f"has {count:,} entries, but must have from 1 to {MOST_DATES:,}"
                    raise InputError(owner, name, problem)
            elif name in numbers and np.shape(numbers[name])[-1:] not in ((), (1,), (count,)):
                found, dates = numbers[name].shape[-1], self._dated[0]
                problem = f"has {found} entries on its last axis, but {dates} has {count}"
                raise InputError(owner, name, f"{problem}: give one number, or one for each")
        arrays = [(name, value) for name, value in numbers.items() if type(value) is not np.float64]
        if len(arrays) > 1:
            common_shape((name, batch_shape(x, self._own_axes(name))) for name, x in arrays)

    def _require(self, field: str, value: object, kind: Any, example: str) -> None:
        if not isinstance(value, kind):
            names = " or ".join(option.__name__.lower() for option in get_args(kind) or [kind])
            names += " object" * names.endswith("s")
            problem = f"is {value!r}, but must be a {names}, such as {example}"
            raise InputError(type(self).__name__, field, problem)

    @staticmethod
    def _rules(fields: Any) -> Iterable[Rule]:
        """What the numeric `fields` of this class must satisfy."""
        return ()

    def _arguments(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if not name.startswith("_")}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed: `market.replace(spot=101)`."""
        copy = with_fields(self, {})
        type(self).__init__(copy, **self._arguments() | changes)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        """A pickle must load without pandas."""
        return {name: value for name, value in self.__dict__.items() if name != "_labels"}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """A pickle from an earlier release lacks the optional fields that came later."""
        self.__dict__.update(state)
        for name in self._optional_numbers + self._optional_sequences:
            self.__dict__.setdefault(name, None)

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
            yield from all_rules(
                *(part for part in item.__dict__.values() if isinstance(part, Terms))
            )


Kind = TypeVar("Kind", bound=Terms)


def unchecked(kind: type[Kind], /, **fields: Any) -> Kind:
    """Terms of that `kind` with all these `fields` as they stand. Compiled code checks them."""
    terms = object.__new__(kind)
    terms.__dict__.update(fields)
    return terms


def with_fields(terms: Kind, changes: Mapping[str, Any]) -> Kind:
    """A copy with some fields changed and nothing checked, for use inside traced code."""
    copy = object.__new__(type(terms))
    copy.__dict__.update(terms.__dict__, **changes)
    return copy


def with_full_dates(terms: Kind) -> Kind:
    """An unchecked copy in which every dated number is as long as its dates."""
    changes = {n: with_full_dates(x) for n, x in terms.__dict__.items() if isinstance(x, Terms)}
    for name in terms._dated[1:]:
        if (number := getattr(terms, name)) is not None:
            shape = (*np.shape(number)[:-1], getattr(terms, terms._dated[0]).shape[-1])
            changes[name] = array_library(number).broadcast_to(number, shape)
    return with_fields(terms, changes)


def map_numbers(function: Callable[[Any, int, str], Any], terms: Kind, path: str) -> Kind:
    """An unchecked copy with `function(number, its own axes, its path)` in place of each number."""
    changes: dict[str, Any] = {}
    for name in terms._parts + terms._numbers + terms._optional_numbers + terms._sequences:
        value, place = getattr(terms, name), f"{path}.{name}"
        if isinstance(value, Terms):
            changes[name] = map_numbers(function, value, place)
        elif isinstance(value, tuple):
            changes[name] = tuple(function(x, 0, f"{place}[{i}]") for i, x in enumerate(value))
        elif value is not None and not isinstance(value, Word):
            changes[name] = function(value, terms._own_axes(name), place)
    return with_fields(terms, changes)


def batch_shapes(path: str, terms: Terms) -> list[tuple[str, tuple[int, ...]]]:
    """The path and batch shape of each number that is given for more than a single trade."""
    shapes = []

    def note(number: Any, own_axes: int, path: str) -> None:
        if shape := batch_shape(number, own_axes):
            shapes.append((path.removeprefix("."), shape))

    map_numbers(note, terms, path)
    return shapes


def trade_shapes(contract: Terms, market: Terms) -> list[tuple[str, tuple[int, ...]]]:
    return batch_shapes("contract", contract) + batch_shapes("market", market)


def batch_labels(path: str, terms: Terms) -> list[Labels]:
    """Those labels of the `terms` at `path` that run over trades."""
    return [x._replace(path=f"{path}.{x.path}") for x in terms._labels if x.axis > DATES]
