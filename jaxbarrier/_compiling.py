"""`jax.jit` with the options that suit these formulas on a CPU."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

_WIDE = "xla_cpu_prefer_vector_width", 512  # XLA leaves AVX-512 unused by default
_FUSED = "xla_cpu_use_fusion_emitters"
_ONE_CORE = "xla_disable_hlo_passes", "cpu-parallel-task-assigner"

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def is_outermost() -> bool:
    """Whether no transformation of the caller's is under way."""
    return get_opaque_trace_state() == _UNTRACED


@cache
def _offered(option: str, value: Any) -> bool:
    """Options come and go with XLA's releases, and an unknown one is an error."""
    try:
        jax.jit(lambda: None, compiler_options={option: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


class Compiled:
    """Only the outermost `jit` may have options, so under a caller's it goes without.

    `one_core` suits a function that is run on every core at once. XLA's plain emitter compiles in
    half the time and runs as fast, but for the flat series, which should be `fused`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        static: tuple[int, ...] = (),
        *,
        one_core: bool = False,
        fused: bool = False,
    ) -> None:
        self._function, self._static = function, static
        self._wanted = [_WIDE, (_FUSED, fused), *[_ONE_CORE] * one_core]
        self._nested = jax.jit(function, static_argnums=static)

    @cached_property
    def _outermost(self) -> Callable[..., Any]:
        options = {name: value for name, value in self._wanted if _offered(name, value)}
        return jax.jit(self._function, static_argnums=self._static, compiler_options=options)

    def __call__(self, *arguments: Any) -> Any:
        return (self._outermost if is_outermost() else self._nested)(*arguments)
