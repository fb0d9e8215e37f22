"""A caller's own JAX transformations, and batches of every size."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from tests import oracle, sampling

TERMS = {"spot": 100.0, "vol": 0.2, "rate": 0.05, "dividend": 0.02, "time": 0.1, "expiry": 1.0}
TERMS |= {"strike": 95.0, "lower": 85.0, "upper": 125.0}
SINGLE = {name: value for name, value in TERMS.items() if name != "upper"}


def value(terms):
    return jb.price(*sampling.build(terms))


def exact(terms, *fields):
    with oracle.mp.workdps(oracle.DIGITS):
        return float(oracle.derivative(oracle.exactly(terms), fields))


@pytest.mark.parametrize("transform", [jax.grad, jax.jacfwd])
def test_the_gradient_in_every_field(transform):
    for field, slope in jax.jit(transform(value))(SINGLE).items():
        assert float(slope) == pytest.approx(exact(SINGLE, field), rel=1e-10), field


@pytest.mark.exhaustive
def test_the_hessian_of_a_double_barrier():
    fields = ("spot", "vol", "upper")
    found = jax.jit(jax.hessian(lambda x: value(TERMS | dict(zip(fields, x, strict=True)))))(
        jnp.array([TERMS[f] for f in fields])
    )
    np.testing.assert_allclose(
        found, [[exact(TERMS, a, b) for a in fields] for b in fields], rtol=1e-9
    )


def test_sensitivities_are_shaped_like_the_inputs():
    terms = SINGLE | {"rebate_lower": 2, "untouched": 3}
    contract, market = greeks.sensitivities(*sampling.build(terms | {"spot": [100, 90]}))

    def each(field):
        return [exact(terms | {"spot": spot}, field) for spot in (100, 90)]

    np.testing.assert_allclose(market.spot, each("spot"), rtol=1e-10)
    shared = {"vol": market.vol, "strike": contract.payoff.strike, "lower": contract.lower}
    shared |= {"rebate_lower": contract.rebate.lower, "untouched": contract.rebate.untouched}
    for field, slope in shared.items():
        assert float(slope) == pytest.approx(sum(each(field)), rel=1e-10), field
    assert contract.upper is None


def test_eager_jit_and_vmap_agree():
    columns = sampling.family("double one-touch", 40, seed=5) | {"vol": np.linspace(0.05, 1, 40)}
    contract, market = jax.tree.map(lambda leaf: np.broadcast_to(leaf, 40), sampling.build(columns))
    eager = jb.price(contract, market)
    for traced in (
        jax.jit(jb.price),
        jax.vmap(jb.price),
        lambda *both: jax.jit(lambda: jb.price(*both))(),
    ):
        np.testing.assert_allclose(traced(contract, market), eager, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("size", [0, 1, 17, 512, 513, 4097, 32767, 32768, 32769, 100_003, 131_072])
def test_every_batch_size_gives_each_trade_its_own_price(size):
    spots = np.linspace(86, 150, 97)
    choice = np.random.default_rng(size).integers(97, size=size)
    expected = np.asarray(value(SINGLE | {"spot": spots}))[choice]
    np.testing.assert_allclose(value(SINGLE | {"spot": spots[choice]}), expected, rtol=1e-13)


@pytest.mark.exhaustive
def test_a_large_grid_broadcasts_eagerly_and_under_grad():
    spots, vols = np.linspace(86, 150, 301)[:, None], np.linspace(0.1, 0.5, 19)
    found = greeks.compute(*sampling.build(SINGLE | {"spot": spots, "vol": vols}), ["vega"])
    corner = SINGLE | {"spot": 150, "vol": 0.5}
    assert found.vega.shape == (301, 19)
    assert float(found.vega[-1, -1]) == pytest.approx(oracle.value("vega", **corner), rel=1e-10)
    total = jax.grad(lambda vol: value(SINGLE | {"spot": spots, "vol": vol}).sum())(vols)
    np.testing.assert_allclose(total, found.vega.sum(axis=0), rtol=1e-11)


def test_new_values_and_new_batch_sizes_compile_nothing(compilations):
    value(SINGLE | {"spot": np.full(600, 100)})
    compilations.clear()
    value(SINGLE | {"lower": np.full(70_000, 80), "expiry": 3})
    assert not compilations
    jax.jit(lambda x: x + 1)(1.0)
    assert compilations


def test_a_result_holds_only_what_was_asked_for():
    found = greeks.compute(*sampling.build(SINGLE), names=["upper_barrier", "delta"])
    assert list(found.as_dict()) == ["price", "upper_barrier", "delta"]
    assert found.upper_barrier == 0
    with pytest.raises(AttributeError, match="'gamma' was not computed"):
        _ = found.gamma


def test_a_book_keeps_its_order_across_kinds():
    rows = [
        SINGLE,
        SINGLE | {"lower": None},
        SINGLE | {"spot": 90},
        SINGLE | {"lower": None, "vol": 0.3},
    ]
    quantities = np.array([2, -3, 0, 5])
    found = greeks.book(
        [(*sampling.build(t), q) for t, q in zip(rows, quantities, strict=True)], ["vega"]
    )
    prices, vegas = ([oracle.value(name, **terms) for terms in rows] for name in ("price", "vega"))
    np.testing.assert_allclose(found.price, prices, rtol=1e-12)
    np.testing.assert_allclose(found.value, quantities * prices, rtol=1e-12)
    np.testing.assert_allclose(found.vega, quantities * vegas, rtol=1e-10)
    assert greeks.book([]).value.shape == (0,)


def test_grad_of_vmap():
    terms = SINGLE | {"rebate_lower": 2}
    each = jax.vmap(lambda level, vol: value(terms | {"lower": level, "vol": vol}), (0, None))
    found = jax.jit(jax.grad(lambda vol: each(np.array([80.0, 90.0]), vol).sum()))(0.2)
    expected = sum(exact(terms | {"lower": level}, "vol") for level in (80, 90))
    assert float(found) == pytest.approx(expected, rel=1e-10)
