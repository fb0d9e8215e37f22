"""Strikes at deltas, against the definitions in mpmath."""

import jax
import mpmath as mp
import numpy as np
import pytest

from jaxbarrier.formulas.currency.deltas import delta_strike, largest_call_delta, straddle_strike
from jaxbarrier.markets.vanna_volga import CONVENTIONS

FORWARD, DISCOUNT = 1.3, 0.9


def delta_of(strike, deviation, right, convention):
    d1 = mp.log(FORWARD / strike) / deviation + deviation / 2
    size = mp.ncdf(right * d1)
    if "premium" in convention:
        size = strike / FORWARD * mp.ncdf(right * (d1 - deviation))
    return right * size * (DISCOUNT if "spot" in convention else 1)


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_the_straddle_has_no_delta(convention):
    strike = float(straddle_strike(FORWARD, 0.3, convention))
    assert abs(sum(delta_of(strike, 0.3, right, convention) for right in (1, -1))) < 1e-15


def test_a_call_takes_the_higher_strike_up_to_its_largest_delta():
    deviations = np.geomspace(1e-4, 4, 9)
    largest = jax.jit(largest_call_delta, static_argnums=2)(deviations, DISCOUNT, "spot_premium")
    deltas = np.array([1e-6, 0.3, 0.99, 1 - 1e-8, 1 + 1e-8, 2])[:, None] * np.asarray(largest)
    find = jax.jit(delta_strike, static_argnums=4)
    strikes = np.asarray(find(deltas, FORWARD, deviations, DISCOUNT, "spot_premium"))
    assert np.isnan(strikes[4:]).all()
    assert (np.diff(strikes[:4], axis=0) < 0).all()
    for (row, column), strike in np.ndenumerate(strikes[:4]):
        found = delta_of(strike, deviations[column], 1, "spot_premium")
        assert float(found) == pytest.approx(deltas[row, column], rel=1e-10)


@pytest.mark.exhaustive
@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("delta", [0.25, -0.1, -0.85])
def test_three_derivatives_in_the_deviation(convention, delta):
    def ours(deviation):
        return delta_strike(delta, FORWARD, deviation, DISCOUNT, convention)

    start = float(ours(0.2))

    def exact(deviation):
        return mp.findroot(
            lambda x: delta_of(x, deviation, np.sign(delta), convention) - delta, start
        )

    with mp.workdps(40):
        for wanted in mp.diffs(exact, mp.mpf("0.2"), 3):
            assert float(ours(0.2)) == pytest.approx(float(wanted), rel=1e-10)
            ours = jax.grad(ours)
