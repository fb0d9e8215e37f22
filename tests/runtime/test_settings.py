"""JAX's switches, late threads and forks."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import calibration
import greeks
import jaxbarrier as jb
from tests import oracle

MARKET = jb.Market(spot=100, vol=0.2)
CALL = jb.European(jb.Call(100), 1)
VALUE = oracle.value(spot=100, strike=100, vol=0.2, rate=0, dividend=0, expiry=1)
FIXED = jb.ScheduledBarrier(jb.Call(100), 1, fixings=jb.Fixings([0.5, 1], lower=90))
NOTE = jb.StructuredFloor([0, 0.5, 1], lower=80, upper=120, floor=1)
KODI = jb.KODI([0.5, 1], lower=85, upper=110, rebate=120, floor=100)
LIFE = jb.LifeTable([0.2, 0.5, 1], 0)
QUICK = {
    "price": lambda: jb.price(CALL, MARKET),
    "batch": lambda: jb.price(CALL, MARKET.replace(spot=[90, 100])),
    "fixings": lambda: jb.price(FIXED, MARKET),
    "compute": lambda: greeks.compute(CALL, MARKET).gamma,
    "book": lambda: greeks.book([(CALL, MARKET)]).delta,
    "formula": lambda: jb.formulas.factorization(0.1, 0.05),
}
SLOW = {
    "grad": lambda: jax.grad(lambda spot: jb.price(FIXED, MARKET.replace(spot=spot)))(100.0),
    "vmap": lambda: jax.vmap(lambda spot: jb.price(CALL, MARKET.replace(spot=spot)))(jnp.ones(2)),
    "custom": lambda: greeks.book([(jb.European(jb.Custom(jnp.log), 1), MARKET)], ()).price,
    "sensitivities": lambda: greeks.sensitivities(CALL, MARKET),
    "sweep": lambda: greeks.sweep(CALL, MARKET, spot=[90, 100]).price,
    "survival": lambda: jb.survival_probability(KODI, MARKET),
    "breakdown": lambda: jb.kodi_breakdown(KODI, MARKET),
    "coupons": lambda: jb.coupon_correlation(NOTE, MARKET),
    "approximation": lambda: jb.corridor_approximation(NOTE, MARKET),
    "life": lambda: jb.price(CALL.replace(expiry=LIFE), MARKET),
    "esscher": lambda: jb.formulas.esscher_shift([1], drift=[0], covariance=[[0.04]]),
    "normal": lambda: jb.formulas.bivariate_normal(0.1, 0.2, 0.3),
    "implied": lambda: calibration.implied_vol(CALL, MARKET, 7.0),
    "fit": lambda: calibration.fit([calibration.Quote(CALL, 7.0)], MARKET).market,
}
ENTRY_POINTS = [
    *(pytest.param(call, id=name) for name, call in QUICK.items()),
    *(pytest.param(call, id=name, marks=pytest.mark.exhaustive) for name, call in SLOW.items()),
]


@pytest.mark.parametrize("call", ENTRY_POINTS)
def test_disabling_jit_changes_nothing(call):
    with jax.disable_jit():
        found = jax.tree.leaves(call())
    for ours, usual in zip(found, jax.tree.leaves(call()), strict=True):
        np.testing.assert_allclose(ours, usual, rtol=1e-13)


@pytest.mark.parametrize("name", QUICK | SLOW)
def test_float32_is_refused(name):
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="needs float64"):
        (QUICK | SLOW)[name]()


def test_the_flag_is_refused_too_but_a_context_may_overrule_it():
    jax.config.update("jax_enable_x64", False)
    try:
        with pytest.raises(RuntimeError, match="needs float64"):
            QUICK["book"]()
        with jax.enable_x64(True):
            found = greeks.book([(CALL, MARKET)]).price
    finally:
        jax.config.update("jax_enable_x64", True)
    np.testing.assert_allclose(found, VALUE, rtol=1e-14)


LATE_AND_FORKED = """
import multiprocessing, threading, numpy as np, greeks, jaxbarrier as jb
jb.use_cache()
call, market = jb.European(jb.Call(100), 1), jb.Market(spot=100, vol=0.2)

def show(compute):
    try:
        print(f"{np.ravel(compute())[-1]:.6f}", flush=True)
    except RuntimeError as error:
        print(error, flush=True)

def forked(compute):
    child = multiprocessing.get_context("fork").Process(target=show, args=[compute], daemon=True)
    child.start()
    child.join(60)

def batch():
    return jb.price(call, market.replace(spot=np.full(2**15, 100)))

def late():
    threading.main_thread().join()
    show(batch)
    show(lambda: greeks.book([(call, market)], ()).price)

forked(lambda: jb.price(call, market))
show(lambda: jb.price(call, market))
forked(batch)
forked(lambda: jb.price(call.replace(payoff=jb.Put(100)), market))
threading.Thread(target=late).start()
"""


def test_a_fork_works_or_is_refused_and_a_thread_may_outlive_the_main_one():
    command = [sys.executable, "-W", "ignore", "-c", LATE_AND_FORKED]
    lines = subprocess.check_output(command, text=True, timeout=200).splitlines()
    assert lines[:2] == lines[4:] == [f"{VALUE:.6f}"] * 2
    assert all("get_context('spawn')" in line for line in lines[2:4])
