"""Autocallables against independent references, their legs, and a simulation."""

import jax
import numpy as np
import pytest

import calibration
import greeks
import jaxbarrier as jb
from tests.autocall_differences import reference_greeks
from tests.autocallables import reference_breakdown, reference_price, simulate, trade
from tests.sweeps import sliced

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
SKEW = jb.LocalVol([0.25, 2], [60, 95, 130], [[0.5, 0.23, 0.2], [0.36, 0.23, 0.18]])
DATES = np.arange(1, 9) / 4
COUPONS = {"coupon": 0.02, "coupon_level": 80, "memory": True}
PHOENIX = jb.Autocallable(DATES, strike=100, notional=100, upper=103, **COUPONS, lower=70)
ALWAYS = PHOENIX.replace(watched="always")
slow = pytest.mark.exhaustive


def seeded(model, count):
    return [trade(index, model=model)[-2:] for index in range(count)]


def same(found, expected, tolerance=1e-8, name=""):
    np.testing.assert_allclose(found, expected, 0, tolerance, equal_nan=False, err_msg=name)


def same_greeks(note, market):
    found = greeks.compute(note, market).as_dict()
    for name, (value, doubt) in reference_greeks(note, market).items():
        same(found[name], value, 1e-4 * (abs(value) + 0.01) + doubt, name)


@pytest.mark.parametrize("model", sliced(["flat", "curves"], ["flat"]))
def test_prices_against_quadrature(model, trades):
    for note, market in seeded(model, trades(112)):
        same(jb.price(note, market), reference_price(note, market).price, 1e-7, repr(note))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("note", "time"), [(PHOENIX, 0), (ALWAYS.replace(owed=0.02, lag=0.02, spread=0.01), 0.5)]
)
def test_prices_under_a_local_volatility_against_finite_differences(note, time):
    market = MARKET.replace(vol=SKEW, time=time)
    same(jb.price(note, market), reference_price(note, market, 1e-7).price, 1e-4)


@slow
def test_varied_notes_under_a_local_volatility():
    for note, market in seeded("LocalVol", 14):
        same(jb.price(note, market), reference_price(note, market).price, 1e-4, repr(note))


@pytest.mark.parametrize("vol", [0.2, pytest.param(SKEW, marks=slow)])
@pytest.mark.parametrize(
    ("note", "changes"),
    [
        (PHOENIX, {"spot": 103, "time": 0.25 - 1 / 365}),
        (ALWAYS.replace(owed=0.04), {"spot": 70.001, "time": 0.8}),
        (ALWAYS.replace(lag=0.1, spread=0.02), {"spot": 90, "time": 0.5}),
        (PHOENIX.replace(coupon_level=70, strike=70, memory=False), {"spot": 80, "time": 1.4}),
        (PHOENIX.replace(coupon_level=103, memory=False), {"time": 1.4}),
    ],
    ids=["before a call", "near the barrier", "on a date", "levels at one", "coupon at the call"],
)
def test_greeks_against_differences(note, changes, vol):
    same_greeks(note, MARKET.replace(vol=vol, **changes))


def test_the_risk_to_the_knock_in_is_the_same_with_the_coupon_level_on_it():
    for level in np.linspace(50, 99, 15):
        apart = PHOENIX.replace(lower=level, coupon_level=level - 5)
        on_it, expected = (
            greeks.compute(x, MARKET) for x in (apart.replace(coupon_level=level), apart)
        )
        same(on_it.lower_barrier, expected.lower_barrier, 1e-6, str(level))


@slow
def test_greeks_on_a_date_that_is_a_knot_of_every_curve():
    pairs = {"vol": [0.3, 0.2], "rate": [0.01, 0.06], "dividend": [0.04, 0]}
    curves = {name: jb.Curve([0.5, 2], values) for name, values in pairs.items()}
    same_greeks(ALWAYS.replace(lag=0.1), MARKET.replace(spot=90, time=0.5, **curves))


@slow
def test_the_risk_to_each_dates_terms():
    by_date = {"upper": 103.0, "coupon_level": 80.0, "coupon": 0.02, "redemption": 1.0}
    note = ALWAYS.replace(**{name: np.full(8, value) for name, value in by_date.items()})
    risk = greeks.sensitivities(note, MARKET).contract
    for name, value in by_date.items():
        step = 1e-4 * value * np.eye(8)
        up, down = (jb.price(note.replace(**{name: value + x}), MARKET) for x in (step, -step))
        np.testing.assert_allclose(getattr(risk, name), (up - down) / (2e-4 * value), 1e-5, 1e-7)


def test_a_reverse_convertible_is_a_bond_less_a_knock_in_put():
    note = jb.Autocallable(DATES, strike=100, notional=100, coupon=0.025, lower=75)
    market = MARKET.replace(spot=[60, 75, 90, 140])
    bond = 2.5 * np.exp(-0.05 * DATES).sum() + 100 * np.exp(-0.1)
    put = jb.Barrier(jb.Put(100), 2, lower=75, knock="in")
    same(jb.price(note.replace(watched="always"), market), bond - jb.price(put, market))


def test_a_credit_spread_discounts_and_leaves_the_forward():
    riskier = MARKET.replace(rate=0.08, dividend=0.05)
    note = ALWAYS.replace(lag=0.1)
    same(jb.price(note.replace(spread=0.03), MARKET), jb.price(note, riskier), 1e-11)


def test_the_life_cycle():
    note = ALWAYS.replace(owed=0.04)
    spots = np.array([60, 70, 75, 80, 103])
    same(jb.price(note, MARKET.replace(spot=spots, time=2)), [60, 70, 100, 106, 106])
    same(jb.price(note.replace(touched="lower"), MARKET.replace(spot=80, time=2)), 86)
    same(jb.price(note, MARKET.replace(spot=spots, time=2.001)), 0)
    on_date = jb.price(note, MARKET.replace(spot=spots, time=0.5))
    rest = note.replace(dates=DATES[2:], owed=[0.06, 0.06, 0.06, 0, 0])
    later = jb.price(rest, MARKET.replace(spot=spots, time=0.5))
    same(on_date, [*later[:3], later[3] + 6, 106])
    beyond = MARKET.replace(spot=spots[:2], time=0.6)
    same(jb.price(note, beyond), jb.price(note.replace(touched="lower"), beyond))


@slow
@pytest.mark.parametrize(("vol", "tolerance"), [(0.2, 1e-7), (0.005, 1e-7), (SKEW, 1e-4)])
def test_a_ladder_equals_its_spots(vol, tolerance):
    market, spots = MARKET.replace(vol=vol, time=0.247), np.geomspace(40, 250, 30)
    alone = [jb.price(ALWAYS, market.replace(spot=spot)) for spot in spots]
    same(jb.price(ALWAYS, market.replace(spot=spots)), alone, tolerance)


def test_the_breakdown_against_quadrature(trades):
    for note, market in seeded("flat", trades(56)):
        if np.size(note.watched) <= 64:
            found = jb.autocall_breakdown(note, market)
            for name, expected in reference_breakdown(note, market)._asdict().items():
                same(getattr(found, name), expected, 1e-7, f"{name} of {note}")


@pytest.mark.parametrize("vol", [0.2, pytest.param(SKEW, marks=slow)])
def test_the_breakdown_against_a_simulation(vol):
    note, market = ALWAYS.replace(floor=0.6, call_coupon=0.01), MARKET.replace(vol=vol, spot=92)
    found, simulated = jb.autocall_breakdown(note, market), simulate(note, market)
    for name, ours, mean, error in zip(found._fields, found, *simulated, strict=True):
        assert np.all(abs(ours - mean) <= 4 * error + 1e-6), name
    same(found.coupons + found.redemption + found.put, jb.price(note, market), 1e-6)


@slow
@pytest.mark.parametrize("field", ["coupon", "call_coupon", "lower", "upper", "coupon_level"])
def test_solving_for_a_fair_term(field):
    note = ALWAYS.replace(coupon=0.028, upper=[np.inf] + [103] * 7)
    target = jb.price(note, MARKET) + 0.1
    root = calibration.solve(note, MARKET, target, field)
    fair = np.where(note.upper < np.inf, root, np.inf) if field == "upper" else root
    same(reference_price(note.replace(**{field: fair}), MARKET).price, target, 1e-7)


def test_notes_of_any_count_of_dates_and_any_choices_share_a_program(new_programs):
    jb.price(PHOENIX, MARKET)
    new_programs.clear()
    for count in range(2, 61):
        watched = ["expiry", "always", np.arange(1, count + 1) / 24][count % 3]
        terms = {"memory": count % 2 == 0, "touched": [None, "lower"][count % 5 == 0]}
        jb.price(
            PHOENIX.replace(dates=np.arange(1, count + 1) / 12, watched=watched, **terms), MARKET
        )
    assert not new_programs


@slow
def test_a_callers_gradient_and_hessian():
    def value(spot, coupon):
        return jb.price(ALWAYS.replace(coupon=coupon), MARKET.replace(spot=spot))

    risk = greeks.compute(ALWAYS, MARKET)
    delta, by_coupon = jax.jit(jax.grad(value, (0, 1)))(100.0, 0.02)
    same([delta, jax.jit(jax.hessian(value))(100.0, 0.02)], [risk.delta, risk.gamma])
    same(0.02 * by_coupon, jb.autocall_breakdown(ALWAYS, MARKET).coupons)


def test_a_books_sweep_pays_the_coupons_and_calls_on_the_way():
    book = [greeks.Position(ALWAYS.replace(owed=0.02), MARKET.replace(time=0.3), quantity=3)]
    spots, today = [65, 75, 90, 110], jb.price(book[0].contract, book[0].market)
    grid = greeks.sweep(book, names=[], time=[0.8], spot=spots)
    states = [("lower", 0.06, 0), (None, 0.06, 0), (None, 0, 6)]
    later = [
        jb.price(ALWAYS.replace(touched=side, owed=owed), MARKET.replace(spot=spot, time=0.8))
        + cash
        for spot, (side, owed, cash) in zip(spots, states, strict=False)
    ]
    same(grid.pnl.ravel(), 3 * (np.array([*later, 104]) - today))
