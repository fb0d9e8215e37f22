"""Refuses to compute where JAX would lose digits, or never return."""

import os

import jax

from jaxbarrier.runtime.unstable import backends_are_initialized

_had_started = False
_is_forked = False


def require_float64() -> None:
    if not jax.enable_x64.value:
        raise RuntimeError(
            "jaxbarrier needs float64, but JAX's has been turned off: call it outside "
            "jax.enable_x64(False), or set jax.config.update('jax_enable_x64', True) again"
        )


def is_forked() -> bool:
    """Whether this process was forked after JAX had started its threads, and so lacks them."""
    return _is_forked


def require_threads() -> None:
    if _is_forked:
        raise RuntimeError(
            "this process was forked after JAX had started, so JAX would hang in it: start "
            "processes with multiprocessing.get_context('spawn'), or fork before the first price"
        )


def _before_fork() -> None:
    global _had_started
    _had_started = backends_are_initialized()


def _in_child() -> None:
    global _is_forked
    _is_forked = _had_started


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
