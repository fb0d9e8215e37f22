"""Books, sweeps and scenarios, and their tables and plots."""

import io
import sys
import tracemalloc

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import greeks
import jaxbarrier as jb
from greeks import Position, _blocks, _progress, relative, shift
from tests import kinds, oracle

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
OTHER = jb.Market(spot=50, vol=0.3, rate=0.05)
OPTION = jb.Barrier(jb.Call(100), 1, lower=85)
PUT = jb.European(jb.Put(50), 0.5)
BOOK = [Position(OPTION, MARKET, 10, "A"), Position(PUT, OTHER, -4, "B")]
BOOK += [Position(OPTION.replace(lower=[70, 90]), MARKET, [1, 2], "A")]
PAIR = jb.PairMarket(spots=(100, 50), vols=(0.2, 0.3), correlation=0.4)


def value(first, second):
    barriers = sum(
        q * jb.price(OPTION.replace(lower=x), first) for q, x in [(10, 85), (1, 70), (2, 90)]
    )
    return barriers - 4 * jb.price(PUT, second)


def test_axes_come_in_the_order_given_and_cross_barrier_and_expiry():
    axes = {"time": [0, 0.5, 1, 1.5], "spot": [80, 85, 110], "lower": [60, 85]}
    grid = greeks.sweep(OPTION, MARKET, names=["delta"], **axes)
    assert grid.delta.shape == (4, 3, 2)
    for frame in (
        pd.DataFrame(grid.columns()).to_dict("records"),
        pl.DataFrame(grid.columns()).to_dicts(),
    ):
        assert len(frame) == 24
        for row in frame:
            place = {name: row[name] for name in axes}
            expected = [0, 0]
            if row["spot"] > row["lower"] and row["time"] < 1:
                terms = {"strike": 100, "expiry": 1, "vol": 0.2, "rate": 0.05, "dividend": 0.02}
                expected = [oracle.value(name, **terms, **place) for name in ("price", "delta")]
            elif row["time"] == 1 and row["spot"] == 110:
                expected = [10, 1]
            assert [row["price"], row["delta"]] == pytest.approx(expected, abs=1e-12)


def test_a_book_in_small_blocks_equals_its_trades(monkeypatch):
    monkeypatch.setattr(_blocks, "_POINTS", 7)
    monkeypatch.setattr(_blocks, "_RUNGS", 2)
    spots, vols, rates = np.linspace(-0.2, 0.2, 5), np.array([-0.05, 0, 0.1]), np.array([0, 0.01])
    grid = greeks.sweep(BOOK, vol=shift(vols), spot=relative(spots), rate=rates)
    markets = (
        m.replace(vol=m.vol + vols[:, None, None], spot=m.spot * (1 + spots[:, None]), rate=rates)
        for m in (MARKET, OTHER)
    )
    np.testing.assert_allclose(grid.value, value(*markets), rtol=1e-13)
    np.testing.assert_allclose(grid.pnl, grid.value - value(MARKET, OTHER), atol=1e-12)


def test_joint_scenarios_by_underlying():
    moves = {"A": np.array([0.1, -0.2, 0]), "B": np.array([0, 0.05, -0.1])}
    found = greeks.scenarios(BOOK, spot=relative(moves), vol={"B": [0.1, 0.2, 0.5]})
    second = OTHER.replace(spot=50 * (1 + moves["B"]), vol=[0.1, 0.2, 0.5])
    np.testing.assert_allclose(
        found.value, value(MARKET.replace(spot=100 + 100 * moves["A"]), second)
    )
    assert list(found.columns()) == ["spot[A]", "spot[B]", "vol[B]", "value", "pnl"]


def test_totals_by_underlying_with_a_pair():
    risk = greeks.book([*BOOK, Position(jb.Exchange(1), PAIR, 3, ("A", "B"))], ["delta"])
    deltas = greeks.compute(jb.Exchange(1), PAIR, ["delta"]).delta
    sums = risk.totals_by_underlying()
    assert sums["B"]["delta"] == pytest.approx(risk.delta[1] + 3 * deltas[1])
    assert sums["A"]["delta"] == pytest.approx(
        risk.delta[0] + risk.delta[2:4].sum() + 3 * deltas[0]
    )
    expected = value(MARKET, OTHER) + 3 * jb.price(jb.Exchange(1), PAIR)
    assert risk.totals()["value"] == pytest.approx(expected)
    assert greeks.book([]).totals()["delta"] == 0


def test_curves_and_schedules_shift_in_parallel_and_one_more_trade_compiles_nothing(compilations):
    def terms(vol, upper):
        fixings = jb.Fixings([0.3, 0.6, 1], upper=np.multiply.outer(upper, [110, np.inf, 130]))
        curve = jb.Curve([0.5, 1], np.add.outer(vol, [0.2, 0.3]))
        return jb.ScheduledBarrier(jb.Put(100), 1, fixings=fixings), MARKET.replace(vol=curve)

    grid = greeks.sweep(*terms(0, 1), vol=shift([0, 0.1]), upper=relative([-0.1, 0.2]))
    trades = [Position(*terms(vol, upper)) for vol in (0, 0.1) for upper in (0.9, 1.2)]
    greeks.book(BOOK, ())
    compilations.clear()
    np.testing.assert_allclose(
        greeks.book(trades, ()).price, np.ravel(np.asarray(grid.price)), rtol=1e-13
    )
    assert len(greeks.book([*trades, *BOOK, trades[0], BOOK[0]], ()).price) == 10
    assert not compilations


def test_a_sweep_goes_through_a_callers_gradient():
    def total(vol):
        return greeks.sweep(OPTION, MARKET.replace(vol=vol), spot=relative([0, -0.5])).price.sum()

    assert jax.grad(total)(0.2) == pytest.approx(26.6429, abs=1e-4)


def test_totals_need_no_array_of_trades_by_scenarios():
    book = [Position(PUT.replace(expiry=np.linspace(0.1, 2, 5000)), OTHER)]
    greeks.book(book, ())
    tracemalloc.start()
    grid = greeks.sweep(
        book, spot=relative(np.linspace(-0.1, 0.1, 101)), vol=np.linspace(0.1, 0.3, 40)
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(grid.pnl[50, -1]) < 1e-8
    assert peak < 8 * 5000 * 101 * 40 / 2


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"upper": [1]}, "there is no field 'upper': the fields are spot, vol"),
        ({"vol": shift([0, -0.25])}, "trade 0, in a scenario: Barrier: vol is -0.05,"),
        ({"spot": [1, np.nan]}, "spot is nan at index 1"),
        ({"spot": 100}, "must be a list of values"),
        ({"spot": relative({"C": [0.1]})}, "names the underlying 'C'"),
        (dict.fromkeys(("spot", "vol", "rate"), np.ones(1000)), "the limit is 500,000,000"),
    ],
)
def test_a_bad_axis_is_named(axes, message):
    with pytest.raises(ValueError, match=message):
        greeks.sweep(BOOK, **axes)


def test_the_progress_bar_shows_on_a_terminal_only(monkeypatch):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    for terminal in True, False:
        monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
        stream.isatty = lambda terminal=terminal: terminal
        greeks.sweep(OPTION, MARKET, spot=[90, 100])
        assert ("100%" in stream.getvalue()) == terminal


def test_round_shocks_land_on_round_barriers_and_expiries():
    percent = np.arange(1, 40)
    for spot in 100, 1.1, 0.0043:
        option = jb.NoTouch(1, upper=(spot * (100 + percent) / 100).round(9))
        shocks = relative(np.linspace(0.01, 0.39, 39))
        prices = greeks.sweep(option, MARKET.replace(spot=spot), spot=shocks).price
        np.testing.assert_array_equal(prices == 0, percent[:, None] >= percent[None, :])
    market = OTHER.replace(spot=40, time=0.1)
    assert greeks.sweep(PUT.replace(expiry=0.3), market, time=shift([0.2])).price == 10
    unbounded = jb.European(jb.Digital(below=np.inf), 1)
    prices = greeks.sweep(unbounded, MARKET, below=relative([-0.1, 0])).price
    np.testing.assert_allclose(prices, np.exp(-0.05))


def test_plots_draw_the_numbers_and_the_barriers():
    ladder = greeks.plots.ladder(OPTION, MARKET, [80, 100], ["delta"])
    curve, barrier = ladder.axes[1].lines
    assert curve.get_ydata() == pytest.approx([0, 0.6444], abs=1e-4)
    assert list(barrier.get_xdata()) == [85, 85]
    grid = greeks.sweep(BOOK, spot=relative([0.1, 0, -0.1]), vol=shift([0, 0.1]))
    (mesh,) = greeks.plots.heat_map(grid).axes[0].collections
    np.testing.assert_array_equal(mesh.get_array(), grid.pnl[::-1].T)
    for kind, count in {"ScheduledBarrier": 3, "KODI": 4, "CouponNote": 2, "OneTouch": 1}.items():
        assert len(greeks.plots.schedule(kinds.one(kind)[0]).axes[0].lines) == count
