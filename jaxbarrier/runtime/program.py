"""`jax.jit` with the options that suit these formulas on a CPU, and with the cache of traces."""

from collections.abc import Callable, Hashable
from functools import cache, cached_property, partial
from typing import Any, Generic, TypeVar

import jax

from jaxbarrier.runtime.cache import recalled
from jaxbarrier.runtime.guards import is_forked, require_float64, require_threads
from jaxbarrier.runtime.unstable import is_jit_disabled, is_outermost

Result = TypeVar("Result")
_Keywords = tuple[tuple[str, Hashable], ...]


@cache
def _is_offered(option: str, value: str | int) -> bool:
    """Options come and go with XLA's releases, and an unknown one is an error."""
    require_threads()
    try:
        jax.jit(lambda: None, compiler_options={option: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _compiler_options(*, one_core: bool, fused: bool) -> dict[str, str | int]:
    wanted: dict[str, str | int] = {
        "xla_cpu_prefer_vector_width": 512,  # XLA leaves AVX-512 unused by default
        "xla_cpu_use_fusion_emitters": fused,
    }
    if one_core:
        wanted["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    return {option: value for option, value in wanted.items() if _is_offered(option, value)}


class Program(Generic[Result]):
    """`function`, compiled. Arguments that are passed by keyword are static.

    `name` must tell it from every other program in the cache; by default it is the function's.
    `one_core` suits a function that is run on every core at once. XLA's plain emitter compiles in
    half the time and runs as fast, but for the flat series, which should be `fused`.
    """

    def __init__(
        self,
        function: Callable[..., Result],
        name: str | None = None,
        *,
        one_core: bool = False,
        fused: bool = False,
    ) -> None:
        self._name = name or f"{function.__module__}.{function.__qualname__}"
        self._function, self._one_core, self._fused = function, one_core, fused
        # `jit` takes one positional argument faster than it takes keywords.
        self._nested = jax.jit(self._traced, static_argnums=0)

    def _traced(self, static: _Keywords, *arguments: Any) -> Result:
        return self._function(*arguments, **dict(static))

    def _recalled(self, static: _Keywords, *arguments: Any) -> Result:
        require_threads()
        return recalled(f"{self._name} {static}", partial(self._traced, static), *arguments)

    @cached_property
    def _outermost(self) -> Callable[..., Result]:
        """Only the outermost `jit` may have options, so under a caller's it goes without."""
        options = _compiler_options(one_core=self._one_core, fused=self._fused)
        return jax.jit(self._recalled, static_argnums=0, compiler_options=options)

    def __call__(self, *arguments: Any, **static: Hashable) -> Result:
        require_float64()
        if is_jit_disabled():  # the caller's code stays eager, but ours must be traced
            with jax.disable_jit(False):
                return self(*arguments, **static)
        if not is_outermost():
            require_threads()
            return self._nested(tuple(static.items()), *arguments)
        results = self._outermost(tuple(static.items()), *arguments)
        # XLA runs a small program at once. It leaves others to threads, which a fork has lost.
        if is_forked() and not all(array.is_ready() for array in jax.tree.leaves(results)):
            require_threads()
        return results
