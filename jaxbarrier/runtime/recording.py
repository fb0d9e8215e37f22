"""A record of the operations that a JAX function performs, with copies of all that it reads.

A jaxpr would not do. It shares NumPy arrays with their owner, who may change them, it calls the
Python of a `custom_jvp` rule only when a derivative is taken, and it cannot be pickled.
"""

import hashlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from jaxbarrier.runtime import unstable
from jaxbarrier.runtime.unstable import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Primitive, is_traced

_RULE_DEPTH = 3  # a rule may call its own function; Greeks go to the third order
_CALLED_BODY = {
    "jit": "jaxpr",
    "remat2": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}
_ADDRESS = re.compile(r" at 0x\w+")

# JAX recalls its trace of a `jit` or of a loop's body, with the values of that time, unless the
# value of this context is new.
_occasion = jax.make_user_context()  # type: ignore[no-untyped-call, unused-ignore]

Operand = int | np.ndarray | Array
"""The index of an argument or of a result so far; or a constant, which may be traced."""


@dataclass(frozen=True, eq=False)
class _Bind:
    """A primitive. Among its `parameters`, a `Recording` stands for a jaxpr."""

    primitive: Primitive
    parameters: dict[str, Any]

    def __call__(self, *operands: Any) -> Sequence[Array]:
        parameters = {
            name: jax.tree.map(lambda x: x.as_jaxpr() if isinstance(x, Recording) else x, value)
            for name, value in self.parameters.items()
        }
        results = self.primitive.bind(*operands, **parameters)
        return results if self.primitive.multiple_results else [results]

    def contents(self) -> Iterator[Any]:
        yield self.primitive.name
        for name, value in sorted(self.parameters.items()):
            leaves, structure = jax.tree.flatten(value)
            yield name, structure
            for leaf in leaves:
                yield from leaf.contents() if isinstance(leaf, Recording) else [leaf]

    def __reduce__(self) -> tuple[Any, ...]:
        return _bind_by_name, (self.primitive.name, self.parameters)


def _bind_by_name(name: str, parameters: dict[str, Any]) -> _Bind:
    unstable.renew_types(parameters)
    return _Bind(unstable.primitives_by_name()[name], parameters)


@dataclass(frozen=True, eq=False)
class _WithRule:
    """A `custom_jvp`. Its `rule` takes the operands, and then the tangents of those `moving`."""

    body: "Recording"
    rule: "Recording"
    moving: tuple[int, ...]

    def __call__(self, *operands: Any) -> Sequence[Array]:
        def rule(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
            both = self.rule(*primals, *(tangents[index] for index in self.moving))
            return both[: len(both) // 2], both[len(both) // 2 :]

        function = jax.custom_jvp(lambda *operands: self.body(*operands))
        function.defjvp(rule)
        return function(*operands)

    def contents(self) -> Iterator[Any]:
        yield from self.body.contents()
        yield from self.rule.contents()


@dataclass(frozen=True, eq=False)
class Recording:
    """Call it with arrays like its `arguments`. Each step appends its results to those."""

    arguments: list[jax.ShapeDtypeStruct]
    steps: list[tuple["Recording | _Bind | _WithRule", list[Operand]]]
    results: list[Operand]
    is_closed: bool
    """Whether it stands for a `ClosedJaxpr`, as opposed to a bare one such as a scatter's."""

    @classmethod
    def of(cls, function: Callable[..., Any], *arguments: Any) -> Self:
        with _occasion(object()), jax.disable_jit(False):
            return cls._of_jaxpr(jax.make_jaxpr(function)(*arguments), _RULE_DEPTH)

    @classmethod
    def _of_jaxpr(cls, traced: ClosedJaxpr | Jaxpr, rule_depth: int) -> Self:
        jaxpr, consts = unstable.opened(traced)
        known: dict[Any, Operand] = {name: index for index, name in enumerate(jaxpr.invars)}
        count = len(known)
        for name, value in zip(jaxpr.constvars, consts, strict=True):
            known[name] = _copied(value, name)

        def operands(names: Sequence[Any]) -> list[Operand]:
            return [_copied(x.val, x) if isinstance(x, Literal) else known[x] for x in names]

        steps = []
        for equation in jaxpr.eqns:
            steps.append((_operation(equation, rule_depth), operands(equation.invars)))
            known |= {name: count + index for index, name in enumerate(equation.outvars)}
            count += len(equation.outvars)
        return cls(
            _shapes(jaxpr.invars), steps, operands(jaxpr.outvars), isinstance(traced, ClosedJaxpr)
        )

    def __call__(self, *arguments: Any) -> list[Array]:
        values = list(arguments)

        def read(operands: list[Operand]) -> list[Any]:
            return [values[x] if isinstance(x, int) else x for x in operands]

        for operation, operands in self.steps:
            values += operation(*read(operands))
        return read(self.results)

    def as_jaxpr(self) -> ClosedJaxpr | Jaxpr:
        if not self.is_closed:
            return jax.make_jaxpr(self.__call__)(*self.arguments).jaxpr
        # The body of a loop may hold no constants of its own, but a `jit` inside it may.
        return jax.make_jaxpr(jax.jit(self.__call__))(*self.arguments)

    def contents(self) -> Iterator[Any]:
        """All on which its results depend."""
        yield [(argument.shape, argument.dtype) for argument in self.arguments]
        for operation, operands in self.steps:
            yield from operation.contents()
            yield from operands
        yield "results"
        yield from self.results

    def digest(self) -> bytes:
        """Equal for equal recordings, also in another process unless they hold traced values."""
        digest = hashlib.sha256()
        for item in self.contents():
            if isinstance(item, np.ndarray):
                digest.update(f"{item.dtype} {item.shape}".encode() + item.tobytes())
            else:
                text = f"traced {id(item)}" if is_traced(item) else _ADDRESS.sub("", repr(item))
                digest.update(f"{text};".encode())
        return digest.digest()


def _shapes(names: Sequence[Any]) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(name.aval.shape, name.aval.dtype) for name in names]


def _is_float(shape: jax.ShapeDtypeStruct) -> bool:
    return np.issubdtype(shape.dtype, np.inexact)


def _copied(value: Any, name: Any) -> np.ndarray | Array:
    return value if is_traced(value) else np.array(value, name.aval.dtype)


def _operation(equation: JaxprEqn, rule_depth: int) -> Recording | _Bind | _WithRule:
    name = equation.primitive.name
    if name in _CALLED_BODY:
        body = Recording._of_jaxpr(equation.params[_CALLED_BODY[name]], rule_depth)
        return _keeping_rule(body, equation, rule_depth) if name == "custom_jvp_call" else body
    if (expansion := unstable.expansion(equation)) is not None:
        body = Recording._of_jaxpr(jax.make_jaxpr(expansion)(*_shapes(equation.invars)), rule_depth)
        has_derivative = any(map(_is_float, _shapes(equation.outvars)))
        return _keeping_rule(body, equation, rule_depth) if has_derivative else body

    def recorded(value: Any) -> Any:
        is_body = isinstance(value, ClosedJaxpr | Jaxpr)
        return Recording._of_jaxpr(value, rule_depth) if is_body else value

    parameters = {key: jax.tree.map(recorded, value) for key, value in equation.params.items()}
    return _Bind(equation.primitive, parameters)


def _keeping_rule(body: Recording, equation: JaxprEqn, rule_depth: int) -> Recording | _WithRule:
    """The body with the equation's own derivative, if that can be recorded."""
    if rule_depth > 0:
        with suppress(Exception):  # a rule may refuse operands that will in fact never move
            ruled = _with_rule(body, equation, rule_depth)
            if not any(map(is_traced, ruled.rule.contents())):  # of a trace that has ended
                return ruled
    return body


def _with_rule(body: Recording, equation: JaxprEqn, rule_depth: int) -> _WithRule:
    call, shapes = unstable.equation_as_function(equation), body.arguments
    closed_over = equation.params.get("num_consts", 0)
    floats = (i for i, shape in enumerate(shapes) if _is_float(shape))
    moving = tuple(index for index in floats if index >= closed_over)

    def rule(operands: list[Array], tangents: list[Array]) -> Any:
        def of_moving(*moved: Array) -> Any:
            return call(
                *(dict(enumerate(operands)) | dict(zip(moving, moved, strict=True))).values()
            )

        return jax.jvp(of_moving, [operands[index] for index in moving], tangents)

    traced = jax.make_jaxpr(rule)(shapes, [shapes[index] for index in moving])
    return _WithRule(body, Recording._of_jaxpr(traced, rule_depth - 1), moving)
