"""Traced programs that are kept on disk."""

import os
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import pytest

import jaxbarrier as jb
from jaxbarrier.runtime import cache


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


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match=r"the folder '.*file' cannot be made"):
        jb.use_cache(tmp_path / "file")
