import gc
import os
import tempfile

import jax
import pytest

jax.config.update("jax_numpy_rank_promotion", "raise")
gc.set_threshold(200_000)  # tracing makes many objects, and few cycles
if jax.__version_info__ < (0, 11):  # the tests' own `jit`s then compile in half the time
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

# The processes of one run share what they compile, and leave the user's own cache alone.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="jaxbarrier-tests-")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _CACHE.name
    jax.config.update("jax_compilation_cache_dir", _CACHE.name)


@pytest.fixture
def compilations():
    """A list that grows with each program that is compiled, or fetched from the cache."""
    events = []

    def note(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(note)
    yield events
    jax.monitoring.unregister_event_duration_listener(note)
