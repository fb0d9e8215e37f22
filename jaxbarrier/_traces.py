"""Keeps traced programs on disk, for the command.

JAX's persistent cache spares a new process the compiler. It does not spare it the tracing, which
takes nearly as long for these formulas.
"""

import hashlib
import os
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

_folder: Path | None = None


def keep_in(folder: Path | None) -> None:
    """The `folder` must belong to one version of all the code that is traced."""
    global _folder
    _folder = folder


def _export(function: Callable[..., Any], structure: Any, shapes: list[Any]) -> tuple[bytes, Any]:
    """The program over flat inputs, and the structure of its results."""
    structures = []

    def flat(*inputs: Any) -> list[Any]:
        results, found = jax.tree.flatten(function(*jax.tree.unflatten(structure, inputs)))
        structures.append(found)
        return results

    return bytes(jax.export.export(jax.jit(flat))(*shapes).serialize()), structures[0]


def _store(path: Path, program: tuple[bytes, Any]) -> None:
    draft = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
    with suppress(OSError):  # it is then traced again next time
        path.parent.mkdir(parents=True, exist_ok=True)
        data = pickle.dumps(program)
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(path)


def _load(path: Path) -> tuple[bytes, Any] | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, data = stored[:32], stored[32:]
    return pickle.loads(data) if hashlib.sha256(data).digest() == digest else None


def recalled(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` under a trace. `name` must tell it from every other function."""
    inputs, structure = jax.tree.flatten(arguments)
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in inputs]
    key = repr((name, structure, shapes, jax.default_backend()))
    if _folder is None or " at 0x" in key:  # an address, as of a user's payoff, names nothing
        return function(*arguments)
    path = _folder / hashlib.sha256(key.encode()).hexdigest()
    if (program := _load(path)) is None:
        _store(path, program := _export(function, structure, shapes))
    results = jax.export.deserialize(bytearray(program[0])).call(*inputs)
    return jax.tree.unflatten(program[1], results)
