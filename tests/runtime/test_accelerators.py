"""The path that an accelerator takes, run on a CPU: trades with dates go side by side."""

import jax
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from jaxbarrier.pricers.accuracy import resolution_for
from jaxbarrier.pricers.methods import traced_prices
from tests import kinds

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)


@pytest.fixture
def as_accelerator(monkeypatch):
    def pretend():
        for module in "jaxbarrier.runtime.devices", "greeks._workers":
            monkeypatch.setattr(f"{module}.on_cpu", lambda: False)

    return pretend


def turns(kind, count):
    """How many times the outermost loop over trades goes round."""
    trace = jax.make_jaxpr(lambda *terms: traced_prices(*terms, resolution_for(reversible=False)))
    equations = trace(*kinds.build(kind, kinds.draw(count, 1))).eqns
    (loop,) = (equation for equation in equations if equation.primitive.name == "scan")
    return loop.params["length"]


def test_one_turn_takes_many_trades(as_accelerator):
    assert turns("KODI", 300) == 300
    as_accelerator()
    assert turns("KODI", 300) == 2


@pytest.mark.exhaustive
def test_a_book_of_dated_trades_has_the_same_prices(as_accelerator):
    book = []
    for count, payoff, knock in (2, jb.Call, "out"), (5, jb.Put, "in"), (9, jb.Put, "out"):
        dates = np.arange(1, count + 1) / 12
        fixings = jb.Fixings(dates, lower=90)
        book.append(jb.ScheduledBarrier(payoff(100), dates[-1], fixings=fixings, knock=knock))
        book.append(jb.CouponNote(dates, lower=85, upper=115, floor=count / 2))
    positions = [(contract, MARKET) for contract in book]
    expected = greeks.book(positions, ()).price
    as_accelerator()
    np.testing.assert_allclose(greeks.book(positions, ()).price, expected, rtol=1e-12)
