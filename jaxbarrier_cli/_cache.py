"""Keeps traced and compiled code from one run of the command to the next."""

import hashlib
import os
from pathlib import Path

import jax

import jaxbarrier
from jaxbarrier import _traces


def _fingerprint() -> str:
    """Of everything that a trace depends on, so that an upgrade or an edit starts afresh."""
    digest, root = hashlib.sha256(), Path(jaxbarrier.__file__).parents[1]
    digest.update(jax.__version__.encode())
    for package in "jaxbarrier", "greeks", "calibration":
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:20]


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, in the user's cache folder unless JAX was told of another."""
    if (given := os.environ.get("JAX_COMPILATION_CACHE_DIR")) is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxbarrier")
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # with nowhere to keep it, the code is compiled each time
        jax.config.update("jax_compilation_cache_dir", given := str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if given and "://" not in given and jax.config.values["jax_enable_compilation_cache"]:
        _traces.keep_in(Path(given, f"traces-{_fingerprint()}"))
