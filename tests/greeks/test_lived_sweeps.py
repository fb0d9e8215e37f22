"""A book's scenarios keep what today has done, and count what is paid on the way."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from greeks import Position, _blocks, _history, relative, shift
from greeks._book import Gathered
from greeks._shocks import Axis
from jaxbarrier import advance
from tests.histories import DAY, KINDS

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
CALL = jb.Call(100)
TOUCHED = jb.Barrier(CALL, 1, lower=100, rebate=jb.Rebate(lower=3))
TODAY = 0.25 + DAY
FLAT = ["European", "knock-out", "knock-in", "NoTouch", "OneTouch"]


def price(contract, market):
    return float(jb.price(contract, market))


def swept(contract, market=MARKET, **axes):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return greeks.sweep([Position(contract, market, 2)], **axes)


def test_a_touch_today_stays_and_its_rebate_counts_once():
    grid = swept(TOUCHED, spot=[90, 100, 110], names=["delta"])
    assert np.array([grid.value, grid.pnl, grid.delta]).tolist() == [[6] * 3, [0] * 3, [0] * 3]
    assert "paid" not in grid.as_dict()
    grid = swept(TOUCHED, time=[0, 0.5], lower=[80], **{"rebate.lower": [9]})
    assert np.squeeze([grid.value, grid.paid, grid.pnl]).tolist() == [[6, 0], [0, 6], [0, 0]]
    plain = price(jb.European(CALL, 1), MARKET.replace(spot=110))
    assert swept(TOUCHED.replace(knock="in"), spot=[110]).value[0] == pytest.approx(2 * plain + 6)


def test_a_single_contract_stays_a_grid_of_prices():
    prices = greeks.sweep(TOUCHED, MARKET, spot=[110]).price
    assert prices[0] == pytest.approx(price(TOUCHED, MARKET.replace(spot=110)))


def test_a_note_that_ends_today_does_not_move():
    kodi = jb.KODI([0.5, 1], lower=100, upper=120, rebate=130, floor=100)
    grid = swept(kodi, spot=[80, 100, 125], time=[0, 0.75])
    assert np.asarray(grid.value + grid.paid).tolist() == [[200] * 2] * 3
    assert abs(grid.pnl).max() < 1e-12


@pytest.mark.parametrize(
    "contract", [jb.European(jb.Call(90), 0), jb.Barrier(jb.Call(90), 0, lower=100, knock="in")]
)
def test_an_option_that_expires_today_pays_by_the_scenarios_spot(contract):
    grid = swept(contract, spot=[80, 100, 125], time=[0, 0.75])
    assert np.asarray(grid.pnl).tolist() == [[-20] * 2, [0] * 2, [50] * 2]


def test_on_a_fixing_or_a_coupon_date_either_spot_can_touch():
    option = jb.ScheduledBarrier(CALL, 1, fixings=jb.Fixings([0, 1], lower=[[100], [95]]))
    alive = float(jb.price(option, MARKET.replace(spot=110))[1])
    assert np.ravel(swept(option, spot=[90, 110]).value) == pytest.approx([0, 2 * alive])
    note = jb.CouponNote([[-1, 0, 1]], lower=80, upper=[100, 120, 130])
    last = jb.price(note.replace(dates=[0, 1]), MARKET.replace(spot=90))
    # The first note's next period opens outside, so it loses both coupons.
    grid = swept(note, spot=[90, 70])
    assert np.ravel(grid.value) == pytest.approx([2 * (2 + float(last[1:].sum())), 0])


def test_an_expiry_is_in_the_value_on_its_day_and_paid_after_it():
    option = jb.Barrier(CALL, 0.5, upper=120, rebate=jb.Rebate(upper=3))
    grid = swept(option, spot=[110, 125], time=[0, 0.5, 0.75])
    assert np.asarray(grid.paid).tolist() == [[0, 0, 20], [0, 6, 6]]
    assert np.asarray(grid.value)[:, 1:].tolist() == [[20, 0], [0, 0]]
    np.testing.assert_allclose(grid.pnl[1], 6 - 2 * jb.price(option, MARKET))
    # A level that is shocked counts from the scenario on.
    assert np.ravel(swept(option, upper=[100, 101], time=[0.25]).paid).tolist() == [6, 0]


def test_before_today_the_terms_are_as_given():
    grid = swept(TOUCHED, MARKET.replace(time=0.5), time=[0.25, 0.5], spot=[110])
    before = price(TOUCHED, MARKET.replace(spot=110, time=0.25))
    assert np.ravel(grid.value) == pytest.approx([2 * before, 6])
    assert not grid.paid.any()


def test_joint_scenarios_by_underlying_and_currency():
    touch = jb.OneTouch(1, upper=110, amount=5)
    book = [Position(touch, MARKET, 1, "A", "USD"), Position(touch, MARKET, -3, "B", "EUR")]
    moves = relative({"A": [0.1, 0], "B": [0, 0.1]})
    found = greeks.scenarios(book, spot=moves, time=shift({"A": [2, 2], "B": [0, 0.5]}))
    today = price(touch, MARKET)
    assert np.asarray(found.paid).tolist() == [[5, 0], [0, -15]]
    expected = [[5 - today, 0], [-today, 3 * today - 15]]
    np.testing.assert_allclose(found.pnl, expected, atol=1e-12)


def by_advance(contract, market, spot, time):
    """The trade and its cash after today's close, and daily closes at `spot` until `time`."""
    times = np.arange(market.time, time + DAY / 2, DAY)
    after, paid = advance(contract, times, np.where(times > market.time, spot, market.spot))
    return Position(after, market.replace(spot=spot, time=time)), paid


def compare_with_advance(contract, market, names=()):
    spots, times = [78.0, 93, 100, 104, 113], [TODAY, TODAY + DAY, 0.5 + DAY, 0.875, 1 + DAY]
    grid = greeks.sweep([Position(contract, market)], names=names, spot=spots, time=times)
    trades, paid = zip(
        *(by_advance(contract, market, s, t) for s in spots for t in times), strict=True
    )
    risk = greeks.book(trades, names).as_dict()
    totals = {name: np.reshape(x, (5, 5, -1)).sum(axis=-1) for name, x in risk.items()}
    paid = np.reshape(paid, (5, 5, -1)).sum(axis=-1)
    np.testing.assert_allclose(grid.paid[:, 1:], paid[:, 1:], atol=1e-9)
    np.testing.assert_allclose(grid.value + grid.paid, totals["value"] + paid, atol=1e-7)
    assert abs(grid.pnl[3, 0]) < 1e-7
    for name in names:
        np.testing.assert_allclose(getattr(grid, name), totals[name], atol=1e-7)


@pytest.mark.parametrize(
    "kind",
    [
        x if x in (*FLAT, "KODI", "CouponNote") else pytest.param(x, marks=pytest.mark.exhaustive)
        for x in KINDS
    ],
)
def test_a_scenario_is_advance_followed_by_price(kind, monkeypatch):
    """The narrowest corridor does not hold today's spot."""
    monkeypatch.setattr(_blocks, "_RUNGS", 3)
    market, contract = (
        MARKET.replace(spot=104, time=TODAY),
        KINDS[kind](np.array([3.0, 9, 15, 30, 40, 45])),
    )
    compare_with_advance(contract, market, ["delta"] if kind in FLAT else ())


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("contract", "vol"),
    [
        (KINDS["knock-in"](np.array([3.0, 9])), jb.Curve([0.5, 1], [0.2, 0.3])),
        (jb.Barrier(jb.Custom(jnp.sqrt), 1, upper=[103, 110], knock="in"), 0.2),
        (jb.OneTouch(jb.Lifetime([0.1]), upper=[103, 110]), 0.2),
        (jb.OneTouch(jb.LifeTable([0.2, 0.5, 1], 0, term=0.75), upper=[103, 110]), 0.2),
    ],
)
def test_so_it_is_under_curves_with_custom_payoffs_and_for_lives(contract, vol):
    compare_with_advance(contract, MARKET.replace(spot=104, vol=vol, time=TODAY))


@pytest.mark.exhaustive
def test_a_pair_is_paid_at_both_its_scenario_spots():
    pair = jb.PairMarket(spots=(100, 90), vols=(0.2, 0.3), correlation=0.4)
    book = [Position(jb.Exchange(1), pair, 2, ("A", "B"))]
    grid = greeks.sweep(book, spot=shift({"A": [5, 0], "B": [0, 20]}), time=[2], names=["delta"])
    assert np.ravel(grid.paid).tolist() == [30, 0]
    assert not np.any([grid.value, grid.as_dict()["delta[B]"]])


def test_a_lookback_keeps_todays_spot():
    grid = swept(jb.FloatingLookback("put", 0.5), spot=[80, 120], time=[0.5, 1])
    assert np.asarray(grid.value + grid.paid).tolist() == [[40, 40], [0, 0]]


def blocks(contract, **axes):
    (batch,) = Gathered.of([Position(contract, MARKET)]).batches
    grid = _blocks.Grid([Axis.of(name, values, []) for name, values in axes.items()])
    return list(_history.lived_blocks(batch, grid))


def test_a_ladder_shares_a_pass_for_each_history():
    spots, option = np.linspace(50, 150, 101), KINDS["scheduled knock-out"](9.0)
    (quiet,) = blocks(option, spot=spots, vol=[0.1, 0.2])
    assert (quiet.terms[0].touched, quiet.is_live, quiet.cash) == (None, None, {})
    found = blocks(option, spot=spots, time=[0.6])
    assert [x.terms[0].touched.tolist() for x in found] == [[["lower"]], [[None]], [["upper"]]]
    assert (sum(x.is_live for x in found) == 1).all()


def test_a_touch_needs_no_program_of_its_own(compilations):
    option = jb.Barrier(CALL, 1, lower=[80, 90])
    swept(option, spot=[95, 105])
    compilations.clear()
    swept(option.replace(lower=[80, 100]), spot=[85, 105], time=[0, 0.5])
    assert not compilations
