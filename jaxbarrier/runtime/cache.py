"""Keeps traced and compiled programs on disk.

JAX's persistent cache spares a new process the compiler. It does not spare it the tracing, which
takes nearly as long for these formulas.
"""

import hashlib
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
from jax.tree_util import PyTreeDef

from jaxbarrier.runtime import upkeep
from jaxbarrier.runtime.unstable import reset_cache
from jaxbarrier.runtime.version import source_digest

Result = TypeVar("Result")

_DIGEST_BYTES = hashlib.sha256().digest_size

_folder: Path | None = None
_listeners: list[Callable[[], None]] = []


class _Trace(NamedTuple):
    """An exported program over flat inputs, and the structure of its results."""

    code: bytes
    results: PyTreeDef


def _fingerprint() -> str:
    """Of everything that a trace depends on, so that an upgrade or an edit starts afresh."""
    return hashlib.sha256(f"{jax.__version__} {source_digest()}".encode()).hexdigest()[:20]


def _created(folder: str | os.PathLike[str]) -> str:
    path = Path(folder).expanduser().absolute()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        problem = f"cannot be made: {error.strerror}. Name another"
        raise ValueError(f"use_cache: the folder {str(path)!r} {problem}") from None
    return str(path)


def _usual_folder() -> str | None:
    """The one that JAX was told of, or else ours in the user's cache. `None` if there is none."""
    if (given := jax.config.values["jax_compilation_cache_dir"]) is not None:
        return given
    with suppress(ValueError, RuntimeError):  # a user may have no home, or a read-only one
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        return _created(Path(home, "jaxbarrier"))
    return None


def use_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep traced and compiled code between runs of a script, as the command does.

    Call it before the first price. By default the `folder` is the command's: that of JAX's
    persistent cache if one is set, and else `jaxbarrier` under `$XDG_CACHE_HOME` or `~/.cache`.
    It holds code that will be run, so let nobody else write to it. It is safe to delete.
    """
    global _folder
    place = _usual_folder() if folder is None else _created(folder)
    if not place:
        return
    jax.config.update("jax_compilation_cache_dir", place)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    reset_cache()  # JAX otherwise keeps to the folder that it had when it first compiled
    is_local = "://" not in place and jax.config.values["jax_enable_compilation_cache"]
    _folder = Path(place, f"traces-{_fingerprint()}") if is_local else None
    if _folder is not None:
        upkeep.mend_failures()
        upkeep.remove_stale_traces(_folder)


@contextmanager
def on_new_program(listener: Callable[[], None]) -> Iterator[None]:
    """Calls `listener`, from any thread, before work starts on a program that is not kept."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _export(function: Callable[..., Any], structure: PyTreeDef, shapes: list[Any]) -> _Trace:
    structures = []

    def flat(*inputs: jax.Array) -> list[jax.Array]:
        results, found = jax.tree.flatten(function(*jax.tree.unflatten(structure, inputs)))
        structures.append(found)
        return results

    exported = jax.export.export(jax.jit(flat))(*shapes)
    return _Trace(bytes(exported.serialize()), structures[0])


def _store(path: Path, trace: _Trace) -> None:
    draft = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        data = pickle.dumps(trace)
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(path)
    except FileNotFoundError:  # the folder has just been deleted, which is allowed
        pass
    except OSError as error:
        upkeep.say_unwritable(str(path.parents[1]), error)


def _load(path: Path) -> _Trace | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, data = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return pickle.loads(data) if hashlib.sha256(data).digest() == digest else None


def _path_for(key: str) -> Path | None:
    if _folder is None or " at 0x" in key:  # an address, as of a user's payoff, names nothing
        return None
    return _folder / hashlib.sha256(key.encode()).hexdigest()


def recalled(name: str, function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)` under a trace. `name` must tell it from every other function."""
    inputs, structure = jax.tree.flatten(arguments)
    shapes = [jax.ShapeDtypeStruct(number.shape, number.dtype) for number in inputs]
    path = _path_for(repr((name, structure, shapes, jax.default_backend())))
    if path is None or (trace := _load(path)) is None:
        for listener in _listeners:
            listener()
        if path is None:
            return function(*arguments)
        trace = _export(function, structure, shapes)
        _store(path, trace)
    results = jax.export.deserialize(bytearray(trace.code)).call(*inputs)
    return jax.tree.unflatten(trace.results, results)
