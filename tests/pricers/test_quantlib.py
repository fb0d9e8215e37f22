"""Against QuantLib, in the mild regimes where it is sound."""

import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from benchmarks import peers, trades
from tests import sampling


@pytest.mark.parametrize("payoff", ["call", "put"])
@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("kind", ["down-and-out call", "up-and-out call", "double knock-out call"])
def test_prices(kind, knock, payoff):
    columns = trades.draw(kind, 60) | {"payoff": payoff, "knock": knock}
    expected = [peers.QuantLibTrade(terms).price() for terms in sampling.rows(columns)]
    np.testing.assert_allclose(jb.price(*sampling.build(columns)), expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize(("knock", "paid_on"), [("out", "rebate_upper"), ("in", "untouched")])
def test_rebates_and_strikes_beyond_the_barrier(knock, paid_on):
    columns = trades.draw("up-and-out call", 60) | {"payoff": "put", "knock": knock}
    columns |= {"strike": columns["strike"] * 1.4, "rate": abs(columns["rate"])}
    expected = [peers.QuantLibTrade(t | {"rebate": 3.0}).price() for t in sampling.rows(columns)]
    found = jb.price(*sampling.build(columns | {paid_on: 3.0}))
    np.testing.assert_allclose(found, expected, atol=1e-10, rtol=0)


def test_greeks_follow_the_conventions_of_central_bumps():
    columns = trades.draw("down-and-out call", 20)
    found = greeks.compute(*sampling.build(columns)).as_dict()
    for index, terms in enumerate(sampling.rows(columns)):
        for name, expected in peers.BumpedTrade(terms).greeks().items():
            assert float(found[name][index]) == pytest.approx(expected, rel=1e-3, abs=1e-5), name
