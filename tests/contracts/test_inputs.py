import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import greeks
import jaxbarrier as jb

MARKET = jb.Market(spot=100, vol=0.2)
CALL = jb.Call(100)
OPTION = jb.Barrier(CALL, 1, lower=80)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MARKET.replace(spot=0), "Market: spot is 0.0, but must be positive"),
        (lambda: MARKET.replace(vol=[0.2, -0.1]), "vol is -0.1 at index 1, but must be"),
        (lambda: MARKET.replace(vol=jnp.array(0.0)), "vol is 0.0"),
        (lambda: MARKET.replace(rate=np.nan), "rate is nan, but must be a finite number"),
        (lambda: MARKET.replace(spot="100"), "spot is '100', but must be a real number"),
        (lambda: MARKET.replace(spot=None), "spot is None"),
        (lambda: MARKET.replace(spot=[1, [2, 3]]), "must be a real number or an array"),
        (lambda: MARKET.replace(spot=1 + 1j), "must be a real number"),
        (
            lambda: MARKET.replace(spot=[1, 2], vol=[1, 2, 3]),
            "spot has shape (2,), vol has shape (3,)",
        ),
        (lambda: jb.Put(-1), "Put: strike is -1.0"),
        (
            lambda: jb.Digital(above=2, below=1),
            "above is 2.0, but must be less than below, which is 1.0",
        ),
        (lambda: jb.Custom(lambda price: max(price, 1)), "write it with jax.numpy"),
        (lambda: OPTION.replace(lower=[80, None]), "lower is [80, None]"),
        (lambda: jb.Custom(3), "function is 3, but must be callable"),
        (lambda: jb.Custom(jnp.log, [np.nan]), "kinks is nan"),
        (lambda: jb.ScheduledBarrier(jb.Put(1), 1, fixings=[1]), "must be a fixings object, such"),
        (lambda: jb.European(100, 1), "payoff is 100, but must be a payoff, such as Call(100)"),
        (lambda: jb.European(CALL, -1), "expiry is -1.0"),
        (lambda: jb.Barrier(CALL, 1), "lower and upper are both missing"),
        (lambda: OPTION.replace(upper=80), "lower is 80.0, but must be less than upper"),
        (lambda: OPTION.replace(knock="up"), "knock is 'up', but must be 'out' or 'in'"),
        (lambda: OPTION.replace(touched="upper"), "there is no upper barrier"),
        (lambda: OPTION.replace(rebate=3), "such as Rebate(lower=2)"),
        (lambda: jb.Rebate(at="once"), "at is 'once'"),
        (lambda: jb.OneTouch(1, upper=9, amount=np.inf), "amount is inf"),
        (
            lambda: greeks.compute(OPTION, MARKET, ["detla"]),
            "names has 'detla', but the Greeks are",
        ),
        (
            lambda: jb.price(
                OPTION.replace(payoff=jb.Call([1, 2])), MARKET.replace(spot=[1, 2, 3])
            ),
            "contract.payoff.strike has shape (2,), market.spot has shape (3,)",
        ),
    ],
)
def test_a_bad_concrete_input_is_named(build, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        build()


def test_swapped_arguments_are_named():
    with pytest.raises(TypeError, match="contract is Market"):
        jb.price(MARKET, OPTION)


def test_a_bad_constant_raises_inside_jit_too():
    vol = jnp.array(-0.2)
    with pytest.raises(ValueError, match=r"vol is -0\.2"):
        jax.jit(lambda spot: jb.Market(spot=spot, vol=vol))(100.0)


def test_a_bad_traced_input_is_nan_for_that_element_alone():
    @jax.jit
    def risk(vol, lower, rate):
        option = jb.OneTouch(1, lower=lower)
        return greeks.compute(
            option, jb.Market(spot=100, vol=vol, rate=rate), ["delta", "upper_barrier"]
        )

    good = risk(np.full(4, 0.2), np.full(4, 80.0), np.full(4, -0.01))
    mixed = risk(
        np.array([0.2, -0.2, 0.2, 0.2]),
        np.array([80, 80, -1.0, 80]),
        np.array([-0.01] * 3 + [-np.inf]),
    )
    for expected, found in zip(*map(jax.tree.leaves, (good, mixed)), strict=True):
        assert found[0] == expected[0]
        assert np.isnan(found[1:]).all()


def test_any_kind_of_number_is_priced_in_float64():
    expected = jb.price(OPTION, MARKET.replace(spot=[100.0, 90.0], vol=0.25))
    for spots in [100, 90], np.array([100, 90], np.int32), jnp.array([100, 90], jnp.float32):
        found = jb.price(OPTION, MARKET.replace(spot=spots, vol=np.float32(0.25)))
        assert found.dtype == np.float64
        assert (found == expected).all()


def test_terms_are_immutable_and_read_back():
    spots = np.array([100.0, 90.0])
    market = MARKET.replace(spot=spots)
    spots[0] = -1
    assert market.spot.tolist() == [100, 90]
    with pytest.raises(AttributeError, match="replace"):
        market.spot = 1
    touch = pickle.loads(pickle.dumps(jb.OneTouch(2, upper=120, amount=3, at="expiry")))
    assert (touch.expiry, touch.lower, touch.upper, touch.amount, touch.at) == (
        2,
        None,
        120,
        3,
        "expiry",
    )


def test_a_bad_input_under_grad_alone_has_a_nan_gradient():
    value, slope = jax.value_and_grad(lambda spot: jb.price(OPTION, MARKET.replace(spot=spot)))(
        -1.0
    )
    assert np.isnan([value, slope]).all()
