"""Traced programs that are kept on disk."""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

import jaxbarrier as jb
from jaxbarrier.runtime import cache, upkeep
from jaxbarrier.runtime.program import Program


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Calls as a new process would, and counts how often the function was traced."""
    monkeypatch.setattr(cache, "_folder", tmp_path)
    traced = []

    def function(terms):
        traced.append(terms)
        return {"total": sum(jax.tree.leaves(terms))}

    def run(name, terms):
        return jax.jit(partial(cache.recalled, name, function))(terms)["total"], len(traced)

    return run


def test_a_trace_serves_other_values_but_no_other_name_kind_or_shape(run):
    option = jb.Barrier(jb.Call(100), 1, lower=80)
    assert run("a", option) == (181, 1)
    assert run("a", option.replace(lower=70)) == (171, 1)
    assert run("b", option) == (181, 2)
    assert run("a", option.replace(knock="in")) == (181, 3)
    assert run("a", option.replace(payoff=jb.Put(100))) == (181, 4)
    assert run("a", option.replace(lower=None, upper=80)) == (181, 5)
    assert run("a", option.replace(lower=[80])) == (181, 6)


def test_a_damaged_trace_is_made_again(run, tmp_path):
    run("a", jb.Call(1))
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert run("a", jb.Call(2)) == run("a", jb.Call(2)) == (2, 2)


def test_a_users_function_is_never_kept(run, tmp_path):
    assert run("a", jb.European(jb.Custom(jnp.sqrt), 3)) == (3, 1)
    assert not list(tmp_path.iterdir())


SCRIPT = """
import sys, jaxbarrier as jb
from jaxbarrier.runtime.cache import on_new_program
market = jb.Market(spot=100, vol=0.2)
jb.price(jb.European(jb.Cash(), 1), market)  # JAX has compiled before it learns of the folder
jb.use_cache(sys.argv[1])
with on_new_program(lambda: print("new")):
    print(f"{jb.price(jb.European(jb.Call(100), 1), market):.4f}")
"""


def test_a_scripts_second_run_neither_traces_nor_compiles(tmp_path):
    folder, settings = tmp_path / "not" / "yet", os.environ.copy()
    del settings["JAX_COMPILATION_CACHE_DIR"]
    printed, kept = [], []
    for _ in range(2):
        command = [sys.executable, "-c", SCRIPT, folder]
        printed.append(subprocess.check_output(command, env=settings, text=True).split())
        kept.append({path.relative_to(folder) for path in folder.rglob("*") if path.is_file()})
    assert printed == [["new", "7.9656"], ["7.9656"]]
    assert kept[0] == kept[1]
    assert {len(path.parts) for path in kept[0]} == {1, 2}  # compiled code, and traces


@pytest.fixture
def compile_anew(tmp_path):
    """Compiles a small program as a new process would, with the cache in `tmp_path`."""
    jb.use_cache(tmp_path)
    yield lambda factor: jax.jit(lambda x: factor * x)(1.0)
    jb.use_cache(os.environ["JAX_COMPILATION_CACHE_DIR"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [0, 40])
def test_damaged_compiled_code_is_made_again_in_silence(compile_anew, tmp_path, length):
    compile_anew(3)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:length])
    assert compile_anew(3) == 3
    mended = path.stat()
    assert mended.st_size > length
    assert compile_anew(3) == 3
    assert path.stat().st_mtime_ns == mended.st_mtime_ns


def test_a_read_only_cache_says_so_once(compile_anew, tmp_path, monkeypatch):
    def refuse(path, data):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "write_bytes", refuse)  # the tests may run as root
    with pytest.warns(jb.InputWarning, match=r"cannot be written \(Permission denied") as caught:
        found = [compile_anew(3), compile_anew(4), Program(jnp.negative, "negative")(5.0)]
    assert found == [3, 4, -5]
    assert len(caught) == 1


def test_only_long_unused_traces_of_other_versions_are_removed(tmp_path):
    def make(name, days):
        (tmp_path / name).mkdir()
        (tmp_path / name / "trace").touch()
        os.utime(tmp_path / name, (time.time() - days * 86400,) * 2)
        return tmp_path / name

    own, recent = make(f"traces-{0:020}", 30), make(f"traces-{1:020}", 6)
    users, link = make("traces-2019", 30), tmp_path / f"traces-{2:020}"
    link.symlink_to(users)
    os.utime(link, (0, 0), follow_symlinks=False)
    make(f"traces-{3:020}", 8)
    upkeep.remove_stale_traces(own)
    assert set(tmp_path.iterdir()) == {own, recent, users, link}
    assert (users / "trace").exists()
    newer = [make(f"traces-{day:020}", day - 9) for day in (10, 11)]
    upkeep.remove_stale_traces(tmp_path / f"traces-{4:020}")  # `own` was used a moment ago
    assert set(tmp_path.iterdir()) == {own, *newer, users, link}


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match=r"the folder '.*file' cannot be made"):
        jb.use_cache(tmp_path / "file")
