"""Every use of a part of JAX that it does not promise to keep. A test holds them to this file."""

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.extend.core import get_opaque_trace_state, jaxpr_as_fun

__all__ = ["is_outermost", "is_traced", "jaxpr_as_fun", "reset_cache"]

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def is_outermost() -> bool:
    """Whether no transformation of the caller's is under way."""
    return get_opaque_trace_state() == _UNTRACED


def is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)
