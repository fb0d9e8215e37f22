"""A `Custom` payoff keeps the values that its function read when it was built."""

import copy
import pickle
from types import SimpleNamespace

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import greeks
import jaxbarrier as jb
from jaxbarrier.contracts.frozen import FrozenFunction
from jaxbarrier.pricers.payoffs import paid
from tests import oracle

READ = SimpleNamespace()


def set_strike(strike):
    READ.strike, READ.power = strike, int(strike) // 50
    READ.table[:], READ.cell[...] = [strike, 0], strike


@pytest.fixture(autouse=True)
def _at_first():
    READ.table, READ.cell = np.zeros(2), np.zeros(())
    set_strike(90.0)


def number(price):
    return jnp.maximum(price - READ.strike, 0)


def array(price):
    return jnp.maximum(price - READ.table.sum(), 0) + (READ.table * price).sum() - READ.cell


_compiled = jax.jit(lambda price: (price - READ.table).min() + READ.strike)


def compiled(price):
    return _compiled(price)


def structure(price):
    return price**READ.power if READ.strike < 100 else jnp.log(price)


def branch_and_loop(price):
    total = lax.fori_loop(0, 3, lambda _, total: total + compiled(price), 0.0)
    return lax.cond(price > 0, lambda: total + array(price), lambda: price)


def interpolated(price):
    return jnp.interp(price, jnp.array([50.0, 150.0]), READ.table) + jax.nn.softplus(price - 120)


def unexported_primitives(price):
    square = jnp.einsum("i,i", jnp.empty(2).at[:].set(price), READ.table * price)
    return jnp.ldexp(square, -1)


_ruled = jax.custom_jvp(lambda price: READ.strike * price)
_ruled.defjvp(lambda primal, tangent: (_ruled(*primal), 2 * READ.strike * tangent[0]))


def with_rule(price):
    return _ruled(price)


def calling_back(price):
    return jax.pure_callback(np.sqrt, price, price, vmap_method="sequential") - READ.strike


# Each with its value and its slope at 120, for a strike of 90.
FUNCTIONS = {
    number: (30, 1),
    array: (30 + 90 * 120 - 90, 91),
    compiled: (120, 1),
    structure: (120, 1),
    branch_and_loop: (360 + 30 + 90 * 120 - 90, 94),
    interpolated: (27 + np.log(2), -0.9 + 0.5),
    unexported_primitives: (45 * 120**2, 90 * 120),
    with_rule: (90 * 120, 180),
}


def value_and_slope(payoff):
    return jax.jit(jax.value_and_grad(lambda price: paid(payoff, price, np.True_)))(120.0)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_every_copy_keeps_the_values_of_the_time(function):
    payoff = jb.Custom(function)
    early = pickle.dumps(payoff)
    set_strike(110.0)
    copies = {
        "itself": payoff,
        "pickled early": pickle.loads(early),
        "pickled late": pickle.loads(pickle.dumps(payoff)),
        "cloudpickled": pickle.loads(cloudpickle.dumps(payoff)),
        "copied": copy.copy(payoff),
        "copied deeply": copy.deepcopy(payoff),
        "replaced": payoff.replace(kinks=[90]),
    }
    for name, kept in copies.items():
        assert kept._frozen._digest == payoff._frozen._digest, name
    for kept in payoff, copies["pickled late"]:
        np.testing.assert_allclose(value_and_slope(kept), FUNCTIONS[function], rtol=1e-14)
    later = payoff.replace(function=function)
    assert later._frozen != payoff._frozen
    assert later._frozen == jb.Custom(function)._frozen  # so they share compiled code


def test_an_inner_jit_is_read_afresh():
    jb.Custom(compiled)
    READ.table, READ.strike = np.array([10.0, 0]), 1.0
    assert value_and_slope(jb.Custom(compiled)) == (111, 1)


def test_a_pickle_needs_nothing_that_the_function_read():
    stored = pickle.dumps(jb.Custom(number))
    del READ.strike
    assert value_and_slope(pickle.loads(stored)) == (30, 1)


def test_what_cannot_be_stored_loads_only_while_it_is_unchanged():
    stored = pickle.dumps(jb.Custom(calling_back))
    assert pickle.loads(stored)._frozen(144.0) == 12 - 90
    set_strike(110.0)
    with pytest.raises(ValueError, match="build the payoff again"):
        pickle.loads(stored)


def test_a_pickle_of_the_release_loads(monkeypatch):
    monkeypatch.setattr(FrozenFunction, "__reduce__", lambda _: (FrozenFunction, (number,)))
    assert value_and_slope(pickle.loads(pickle.dumps(jb.Custom(number)))) == (30, 1)


@pytest.mark.exhaustive
def test_prices_and_greeks_of_a_closure_that_is_sent_after_it_changed():
    strikes = np.array([90.0])
    inner = jax.jit(lambda price: jnp.maximum(price - strikes, 0).sum())
    options = []
    for strikes[0] in 90, 110:
        options.append(jb.European(jb.Custom(inner, kinks=strikes), 1))
    strikes[0] = 0
    terms = {"spot": 100, "vol": 0.2, "rate": 0.05, "dividend": 0.02}
    for option, strike in zip(
        cloudpickle.loads(cloudpickle.dumps(options)), (90, 110), strict=True
    ):
        for name, found in greeks.compute(option, jb.Market(**terms), ["gamma"]).as_dict().items():
            assert found == pytest.approx(oracle.value(name, **terms, strike=strike, expiry=1))
