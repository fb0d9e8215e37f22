"""Most of the tests' time goes on compiling, so this shares and shortens that where it can."""

import gc
import math
import os
import tempfile
from pathlib import Path

import jax
import pytest

import greeks
import jaxbarrier as jb
from greeks import _flat
from jaxbarrier.pricers import price
from jaxbarrier.runtime import program, tuning

jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000)  # tracing makes many objects, and few cycles

# The processes of one run share what they trace and compile, and leave the user's own cache alone.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="jaxbarrier-tests-")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _CACHE.name
jb.use_cache(os.environ["JAX_COMPILATION_CACHE_DIR"])

_LEVEL = "xla_backend_optimization_level"
_QUICKLY = [f"--{_LEVEL}=0", "--xla_cpu_parallel_codegen_split_count=1"]
if jax.__version_info__ < (0, 11):
    _QUICKLY.append("--xla_cpu_use_fusion_emitters=false")


def pytest_addoption(parser):
    text = "run whole sweeps, give every flat kind a tuned program, and compile as for a user"
    parser.addoption("--exhaustive", action="store_true", help=text)


def _optimise_batches_alone():
    """A program that runs once, such as a test's own `jit`, is not worth optimising.

    The others run as fast at LLVM's first level as at a user's third, and compile a fifth sooner.
    """
    os.environ.setdefault("XLA_FLAGS", " ".join(_QUICKLY))
    usual = program._compiler_options
    program._compiler_options = lambda **traits: (
        usual(**traits) | ({_LEVEL: 1} if traits["one_core"] else {})
    )


class _Sharing:
    def grants_own_program(self, kind, size, large):
        _, is_scalar, _ = kind
        return is_scalar or size >= large


def _flat_runners():
    return price._by_element, _flat._program(greeks.DEFAULT_NAMES)


def pytest_configure(config):
    # Which program a call takes must not depend on the tests that ran before it.
    tuning._FIRST_KINDS = math.inf
    if not config.getoption("--exhaustive"):
        _optimise_batches_alone()
        _flat._USUAL_SETS = (greeks.DEFAULT_NAMES,)
        for runner in _flat_runners():
            runner._tuner = _Sharing()


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--exhaustive"):
        config.hook.pytest_deselected(
            items=[x for x in items if x.get_closest_marker("exhaustive")]
        )
        items[:] = [item for item in items if not item.get_closest_marker("exhaustive")]


def pytest_runtest_makereport(call):
    """Each kernel maps memory, and Linux aborts a process that has 65,530 maps."""
    maps = Path("/proc/self/maps")
    if call.duration > 1 and maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def trades(request):
    """Takes the count of trades in a whole sweep to the count that this run takes of them."""
    share = 1 if request.config.getoption("--exhaustive") else 4
    return lambda count: count // share


@pytest.fixture
def first_kinds(monkeypatch):
    """Call it with how many flat kinds get a tuned price and default Greeks, from then on."""

    def allow(count):
        monkeypatch.setattr(tuning, "_FIRST_KINDS", count)
        for runner in _flat_runners():
            monkeypatch.setattr(runner, "_tuner", tuning.Tuner())

    return allow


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


@pytest.fixture
def new_programs(monkeypatch):
    """A list that grows with each of our programs that this process has not run before."""
    names, recalled = [], program.recalled

    def note(name, *arguments):
        names.append(name)
        return recalled(name, *arguments)

    monkeypatch.setattr(program, "recalled", note)
    return names
