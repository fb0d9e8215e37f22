"""Keeps the cache's folder sound: damaged code is made again, and old traces are removed."""

import re
import shutil
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax

from jaxbarrier._slips import warn
from jaxbarrier.runtime.unstable import on_cache_failure

_TRACES = re.compile(r"traces-[0-9a-f]{20}")  # the folder may hold the user's own files too
_STALE_AFTER = 7 * 24 * 3600  # seconds
_MOST_OTHER_VERSIONS = 3

_told: set[str] = set()
_telling = threading.Lock()


def say_unwritable(folder: str, error: Exception) -> None:
    """Once for each folder."""
    with _telling:
        if folder in _told:
            return
        _told.add(folder)
    warn(
        f"the cache in {folder} cannot be written ({getattr(error, 'strerror', None) or error}), "
        "so each run compiles again: make it writable, or name another in JAX_COMPILATION_CACHE_DIR"
    )


def _note_unwritten(key: str, error: Exception) -> None:
    say_unwritable(jax.config.values["jax_compilation_cache_dir"], error)


def _remove_unreadable(key: str, error: Exception) -> None:
    """JAX then compiles it, and writes it anew."""
    try:
        Path(jax.config.values["jax_compilation_cache_dir"], f"{key}-cache").unlink(missing_ok=True)
    except OSError as refusal:
        _note_unwritten(key, refusal)


@cache
def mend_failures() -> None:
    """From now on, in this process."""
    on_cache_failure(reading=_remove_unreadable, writing=_note_unwritten)


def remove_stale_traces(own: Path) -> None:
    """Marks our `own` folder of traces as used, and removes long unused ones of other versions.

    A version that is still running loses only time, since it traces again what it does not find.
    """
    with suppress(OSError):  # read-only, or another process is at the same work
        if own.exists():
            own.touch()
        others = (x for x in own.parent.glob("traces-*") if _TRACES.fullmatch(x.name) and x != own)
        by_last_use = sorted(((path.lstat().st_mtime, path) for path in others), reverse=True)
        for rank, (used, path) in enumerate(by_last_use):
            if rank >= _MOST_OTHER_VERSIONS or time.time() - used > _STALE_AFTER:
                shutil.rmtree(path, ignore_errors=True)  # which follows no link
