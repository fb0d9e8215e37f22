"""Ids, and sums that keep currencies and underlyings apart."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import greeks
import jaxbarrier as jb
from greeks import Position, relative
from tests import oracle

TERMS = [(100, 10, "ACME", "USD"), (5000, -4, "BOLT", "JPY"), (50, 3, "CORK", "USD")]
BOOK = [
    Position(jb.European(jb.Call(spot), 1), jb.Market(spot=spot, vol=0.2), *rest, id=f"t{spot}")
    for spot, *rest in TERMS
]


def exact(name, move=0.0):
    """By trade, times its quantity."""
    return np.array(
        [
            quantity * oracle.value(name, spot=spot * (1 + move), strike=spot, expiry=1, vol=0.2)
            for spot, quantity, *_ in TERMS
        ]
    )


def test_totals_are_by_currency_and_deltas_by_underlying():
    risk, value, delta = greeks.book(BOOK), exact("price"), exact("delta")
    with pytest.raises(ValueError, match="'USD', 'JPY': use totals_by_currency"):
        risk.totals()
    dollars, yen = risk.totals_by_currency().values()
    assert (dollars["value"], yen["value"]) == pytest.approx((value[0] + value[2], value[1]))
    assert list(dollars) == ["value", "vega", "theta", "rho"]
    assert yen["delta"] == pytest.approx(delta[1])
    assert [sums["delta"] for sums in risk.totals_by_underlying().values()] == pytest.approx(delta)
    with pytest.warns(jb.InputWarning, match="different underlyings"):
        assert dollars["delta"] == pytest.approx(delta[0] + delta[2])
    twice = greeks.book([BOOK[0], BOOK[0]._replace(currency="EUR")])
    assert list(twice.totals_by_underlying()) == [("ACME", "USD"), ("ACME", "EUR")]


def test_a_sweep_keeps_them_apart_too():
    grid = greeks.sweep(BOOK, names=["delta"], spot=relative([0, 0.1]))
    pnl = exact("price", 0.1) - exact("price")
    np.testing.assert_allclose(grid.pnl, [[0, 0], [pnl[0] + pnl[2], pnl[1]]], atol=1e-9)
    frame = pd.DataFrame(grid.columns())
    assert list(frame.currency) == ["USD", "JPY"] * 2
    assert list(frame["delta[CORK]"][2:]) == pytest.approx([exact("delta", 0.1)[2], 0])
    with pytest.warns(jb.InputWarning, match="different underlyings"):
        assert grid.delta[0, 0] == pytest.approx(exact("delta")[::2].sum())


def test_results_carry_ids():
    batch = BOOK[0]._replace(quantity=[1, 2], id=pd.Series(["a", "b"]))
    risk = greeks.book([BOOK[1], batch])
    assert risk.ids == list(pl.DataFrame(risk.columns())["id"]) == ["t5000", "a", "b"]
    with pytest.raises(ValueError, match="has 1 ids, but 2 trades"):
        greeks.book([batch._replace(id=["a"])])


@pytest.mark.exhaustive
def test_books_and_sweeps_take_accuracy():
    option = jb.ScheduledBarrier(jb.Call(100), 1, fixings=jb.Fixings([0.01, 0.5, 1], lower=97))
    market = BOOK[0].market
    fast, standard = (jb.price(option, market, accuracy=name) for name in ("fast", "standard"))
    assert abs(fast - standard) > 1e-12
    found = [
        greeks.book([Position(option, market)], (), accuracy="fast").price,
        greeks.sweep([Position(option, market)], vol=[0.2], accuracy="fast").value,
        greeks.scenarios(option, market, vol=[0.2], accuracy="fast").price,
    ]
    np.testing.assert_allclose(found, fast, rtol=0, atol=abs(fast - standard) / 10)
    with pytest.raises(ValueError, match="accuracy is 'exact'"):
        greeks.book(BOOK, accuracy="exact")
