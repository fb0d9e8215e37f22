"""Work on other threads, for as long as Python lends any."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import jax

from jaxbarrier.runtime.devices import core_count
from jaxbarrier.runtime.guards import require_float64, require_threads

Result = TypeVar("Result")


@cache
def _pool_of(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), thread_name_prefix="jaxbarrier")


def shared_pool() -> ThreadPoolExecutor:
    """A thread for each core. Each process has its own, since a forked child inherits none."""
    return _pool_of(os.getpid())


def _in_float64(function: Callable[..., Result], *arguments: Any) -> Result:
    with jax.enable_x64(True):  # the caller may have it from a context, which no thread inherits
        return function(*arguments)


def started(
    pool: ThreadPoolExecutor, function: Callable[..., Result], *arguments: Any
) -> Future[Result]:
    """On a thread of the `pool`; or here, once the main thread has ended and pools refuse work."""
    require_float64()
    require_threads()
    try:
        return pool.submit(_in_float64, function, *arguments)
    except RuntimeError:
        done = Future[Result]()
    done.set_result(function(*arguments))
    return done
