"""Every use of a part of JAX that it does not promise to keep. A test holds them to this file."""

import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
from jax._src import compilation_cache
from jax._src.xla_bridge import backends_are_initialized
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.extend.core import (
    ClosedJaxpr,
    Jaxpr,
    JaxprEqn,
    Literal,
    Primitive,
    get_opaque_trace_state,
    primitives,
)

__all__ = [
    "ClosedJaxpr",
    "Jaxpr",
    "JaxprEqn",
    "Literal",
    "Primitive",
    "backends_are_initialized",
    "reset_cache",
]

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def is_outermost() -> bool:
    """Whether no transformation of the caller's is under way."""
    return get_opaque_trace_state() == _UNTRACED


def is_jit_disabled() -> bool:
    return jax.config.jax_disable_jit  # type: ignore[attr-defined, unused-ignore]


def is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def opened(traced: ClosedJaxpr | Jaxpr) -> tuple[Jaxpr, Sequence[Any]]:
    """The jaxpr, and the values of its constants."""
    return (traced.jaxpr, traced.consts) if isinstance(traced, ClosedJaxpr) else (traced, ())


def equation_as_function(equation: JaxprEqn) -> Callable[..., Any]:
    primitive = equation.primitive
    return lambda *operands: primitive.bind(*operands, **primitive.get_bind_params(equation.params))


def expansion(equation: JaxprEqn) -> Callable[..., Any] | None:
    """The equation in plain primitives, if it calls an object that may hold the user's Python.

    JAX 0.12 has such objects. Those of `jax.numpy`, such as `searchsorted`, hold only settings.
    """
    if equation.primitive.name != "call_hi_primitive":
        return None
    if type(equation.params["_prim"]).__module__.startswith("jax._src.numpy."):
        return None
    return lambda *operands: equation.primitive.to_lojax(*operands, **equation.params)


def renew_types(parameters: dict[str, Any]) -> None:
    """JAX 0.12 compares types of arrays by identity, which those that were pickled have lost."""
    if (called := parameters.get("_prim")) is None:
        return

    def renewed(old: jax.core.ShapedArray) -> jax.core.ShapedArray:
        return jax.core.ShapedArray(old.shape, old.dtype, old.weak_type)

    for name in "in_avals", "in_avals_flat", "out_aval", "out_avals_flat":
        setattr(called, name, jax.tree.map(renewed, getattr(called, name)))


@cache
def primitives_by_name() -> dict[str, Primitive]:
    """Those of arithmetic, exported or not. Callbacks are left out: their Python may change."""
    arithmetic = "jax._src.lax.", "jax._src.hijax"
    private = [module for name, module in list(sys.modules.items()) if name.startswith(arithmetic)]
    homes = *private, primitives, jax.lax, jax.lax.linalg
    found = (item for home in homes for item in list(vars(home).values()))
    return {item.name: item for item in found if isinstance(item, Primitive)}


def on_cache_failure(
    *, reading: Callable[[str, Exception], None], writing: Callable[[str, Exception], None]
) -> None:
    """Hands the key and the error to these, if JAX's persistent cache fails. It then compiles.

    JAX has no hook for that. Left alone it warns on each run, and never replaces a damaged entry.
    """

    def guard(name: str, handle: Callable[[str, Exception], None], instead: Any) -> None:
        if (access := getattr(compilation_cache, name, None)) is None:
            return

        def guarded(key: str, *arguments: Any, **options: Any) -> Any:
            try:
                return access(key, *arguments, **options)
            except Exception as error:
                if jax.config.values["jax_raise_persistent_cache_errors"]:
                    raise
                handle(key, error)
                return instead

        setattr(compilation_cache, name, guarded)

    guard("get_executable_and_time", reading, (None, None))
    guard("put_executable_and_time", writing, None)
