"""Traced programs that are kept on disk."""

from functools import partial

import jax
import jax.numpy as jnp
import pytest

import jaxbarrier as jb
from jaxbarrier import _traces


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Calls as a new process would, and counts how often the function was traced."""
    monkeypatch.setattr(_traces, "_folder", tmp_path)
    traced = []

    def function(terms):
        traced.append(terms)
        return {"total": sum(jax.tree.leaves(terms))}

    def run(name, terms):
        return jax.jit(partial(_traces.recalled, name, function))(terms)["total"], len(traced)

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
