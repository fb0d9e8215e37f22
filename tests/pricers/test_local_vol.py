"""Prices and Greeks under a `LocalVol`: against closed forms, finite differences and simulation."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import calibration
import greeks
import jaxbarrier as jb
from tests.local_vol_paths import simulated_price
from tests.local_vol_trades import trade
from tests.local_vols import reference_price
from tests.sweeps import sliced

TIMES, LEVELS = [0.25, 1, 2], [60, 80, 95, 110, 130]
VALUES = np.array(
    [[0.5, 0.33, 0.23, 0.16, 0.2], [0.42, 0.29, 0.23, 0.18, 0.17], [0.36, 0.27, 0.23, 0.2, 0.18]]
)
SKEW = jb.Market(spot=100, vol=jb.LocalVol(TIMES, LEVELS, VALUES), rate=0.05, dividend=0.02)
CURVE = SKEW.replace(vol=jb.Curve(TIMES, [0.2, 0.3, 0.25]), rate=jb.Curve([0.6, 1], [0.05, -0.01]))
UP_AND_OUT = jb.Barrier(jb.Call(100), 1.5, upper=135)
SLOPED = jb.ScheduledBarrier(
    jb.Call(95),
    1.2,
    windows=jb.Windows([0, 0.7], [0.5, 1.2], lower=75, upper=140, lower_end=85, upper_end=130),
    rebate=jb.Rebate(lower=2, upper=5),
)
NOTE = jb.CouponNote([0, 0.25, 0.5, 0.75, 1], lower=82, upper=118, floor=2.5, earned=0)
KODI = jb.KODI([0.25, 0.5, 1], lower=75, upper=115, rebate=110, floor=100)


def flat_in_level(market):
    """The same market, with its number or curve of volatility as a surface."""
    if isinstance(market.vol, jb.Curve):
        return market.replace(vol=jb.LocalVol(market.vol.times, LEVELS, market.vol.values[:, None]))
    return market.replace(vol=jb.LocalVol(TIMES, LEVELS, np.asarray(market.vol)[..., None, None]))


def assert_same_greeks(found, expected, part=None):
    """A knock-in is a difference, so it also has 1e-7 of the Greek of the `part` that it is of."""
    assert np.asarray(found.price) == pytest.approx(np.asarray(expected.price), abs=1e-4)
    for name in greeks.DEFAULT_NAMES:
        ours, theirs = np.asarray(getattr(found, name)), np.asarray(getattr(expected, name))
        cancelled = 0 if part is None else 1e-7 * abs(np.asarray(getattr(part, name)))
        assert (abs(ours - theirs) <= 1e-4 * (abs(theirs) + 0.01) + cancelled).all(), name


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("at", ["hit", "expiry"])
def test_a_surface_flat_in_level_gives_the_closed_forms_through_a_whole_life(knock, at):
    # spot, vol, rate, time
    states = [
        (100, 0.2, 0.05, 0),
        (119.99, 0.2, 0.05, 1 - 1 / 365),
        (100, 0.02, 0.12, 0),
        (100, 1.5, -0.02, 0.3),
        (100, 0.25, 0.05, 1 - 1e-7),
        (80, 0.2, 0.05, 0.5),
        (125, 0.2, 0.05, 0.5),
        (105, 0.2, 0.05, 1),
        (105, 0.2, 0.05, 1 + 1e-9),
    ]
    spot, vol, rate, time = np.array(states).T
    market = jb.Market(spot=spot, vol=vol, rate=rate, dividend=0.02, time=time)
    rebate = jb.Rebate(lower=2, upper=5, untouched=1, at=at)
    for payoff in jb.Call(95), jb.Put(110), jb.Digital(above=95, below=115, power=1):
        for touched in None, "lower":
            terms = {"knock": knock, "rebate": rebate, "touched": touched}
            option = jb.Barrier(payoff, 1, lower=80, upper=120, **terms)
            found = greeks.compute(option, flat_in_level(market))
            out = greeks.compute(option.replace(knock="out")._general(market), market)
            expected = greeks.compute(option._general(market), market)
            assert_same_greeks(found, expected, out if knock == "in" else None)


def test_greeks_under_a_skew_are_the_slopes_of_an_independent_price():
    def price(spot=100, shift=0, upper=135):
        market = SKEW.replace(spot=spot, vol=SKEW.vol.replace(values=VALUES + shift))
        return reference_price(UP_AND_OUT.replace(upper=upper), market).price

    risk, middle, (down, up) = greeks.compute(UP_AND_OUT, SKEW), price(), map(price, (99.9, 100.1))
    assert risk.price == pytest.approx(middle, abs=1e-6)
    assert risk.delta == pytest.approx((up - down) / 0.2, rel=1e-4)
    assert risk.gamma == pytest.approx((up - 2 * middle + down) / 0.01, rel=1e-4)
    assert risk.vega == pytest.approx((price(shift=2e-4) - price(shift=-2e-4)) / 4e-4, rel=1e-4)
    moved = price(upper=135.05) - price(upper=134.95)
    assert risk.upper_barrier == pytest.approx(moved / 0.1, rel=1e-4)


@pytest.mark.parametrize("index", sliced(range(60), quick=()))
def test_varied_trades_meet_their_tolerance_and_their_estimate(index):
    drawn = trade(index)
    exact, doubt = reference_price(drawn.contract, drawn.market)
    error = abs(jb.price(drawn.contract, drawn.market) - exact)
    assert error < 1e-6 * drawn.market.spot
    assert error <= 1.5 * jb.error_estimate(drawn.contract, drawn.market) + 3 * doubt + 1e-7


@pytest.mark.parametrize("name", sliced(["SLOPED", "NOTE", "KODI"], quick=["NOTE"]))
def test_dated_trades_agree_with_finite_differences_and_a_simulation(name):
    contract = globals()[name]
    price = float(jb.price(contract, SKEW))
    assert price == pytest.approx(reference_price(contract, SKEW, tolerance=1e-7).price, abs=1e-4)
    mean, error, _ = simulated_price(contract, SKEW, paths=20_000, steps=50)
    assert abs(price - mean) < 3.5 * error < 0.1 * price


@pytest.mark.exhaustive
@pytest.mark.parametrize("contract", [SLOPED, NOTE, KODI], ids=["sloped", "note", "KODI"])
@pytest.mark.parametrize("time", [0, 0.25, 0.5 - 1 / 365, 1])
def test_dated_greeks_are_those_under_a_curve_also_on_a_date_that_is_a_knot(contract, time):
    market = CURVE.replace(time=time)
    found = greeks.compute(contract, flat_in_level(market))
    assert_same_greeks(found, greeks.compute(contract, market))


@pytest.mark.exhaustive
def test_the_other_measures_are_those_under_a_curve():
    for measure, contract in (
        (jb.coupon_law, NOTE),
        (jb.coupon_correlation, NOTE),
        (jb.survival_probability, UP_AND_OUT),
        (lambda *trade: jnp.hstack(jb.kodi_breakdown(*trade)), KODI),
    ):
        found = np.asarray(measure(contract, flat_in_level(CURVE)))
        assert found == pytest.approx(np.asarray(measure(contract, CURVE)), rel=1e-6, abs=1e-6)


@pytest.mark.exhaustive
def test_a_ladder_has_the_greeks_of_its_spots():
    spots = np.linspace(55, 140, 341)
    for time in 0, 0.25 - 1 / 365, 1.5 - 1 / 365:
        ladder = greeks.compute(UP_AND_OUT, SKEW.replace(spot=spots, time=time))
        alone = SKEW.replace(spot=spots[::20], time=np.full(18, time))
        expected = greeks.compute(UP_AND_OUT, alone, accuracy="fine")
        assert_same_greeks(jax.tree.map(lambda greek: greek[::20], ladder), expected)


def test_vega_by_knot_adds_up_and_matches_a_bump():
    by_knot = np.asarray(greeks.sensitivities(UP_AND_OUT, SKEW).market.vol.values)
    assert by_knot.sum() == pytest.approx(float(greeks.compute(UP_AND_OUT, SKEW).vega), rel=1e-6)
    bump = 2e-4 * (np.arange(15) == 8).reshape(3, 5)
    up, down = (
        reference_price(UP_AND_OUT, SKEW.replace(vol=SKEW.vol.replace(values=VALUES + x))).price
        for x in (bump, -bump)
    )
    assert by_knot[1, 3] == pytest.approx((up - down) / 4e-4, rel=1e-4)


@pytest.mark.exhaustive
def test_a_users_own_transformations_work_and_a_bad_surface_spoils_no_other():
    def price(scale, upper):
        vol = jb.LocalVol(TIMES, LEVELS, scale * VALUES)
        return jb.price(UP_AND_OUT.replace(upper=upper), SKEW.replace(vol=vol))

    both = jax.jit(jax.vmap(jax.value_and_grad(price, argnums=1)))
    prices, slopes = both(jnp.array([1.0, -1.0, 1.0]), jnp.array([135.0, 135.0, 110.0]))
    risk = greeks.compute(UP_AND_OUT.replace(upper=[135, 110]), SKEW)
    assert np.isnan(prices[1])
    assert np.asarray(prices[::2]) == pytest.approx(np.asarray(risk.price), abs=1e-6)
    assert np.asarray(slopes[::2]) == pytest.approx(np.asarray(risk.upper_barrier), rel=1e-5)


@pytest.mark.exhaustive
def test_a_custom_payoff_is_priced_with_its_kinks_and_refused_without():
    def spread(price):
        return jnp.clip(price - 97, 0, 20)

    legs = jb.price(jb.European(jb.Call([97, 117]), 1), SKEW)
    found = jb.price(jb.European(jb.Custom(spread, kinks=(97, 117)), 1), SKEW)
    assert found == pytest.approx(float(legs[0] - legs[1]), abs=1e-6)
    with pytest.raises(ValueError, match="list every bend"):
        jb.price(jb.European(jb.Custom(spread), 1), SKEW)


def test_an_option_far_in_a_tail_keeps_its_volatility():
    market = jb.Market(spot=100, vol=0.2)
    option = jb.Barrier(jb.Call(100 * np.exp(0.2 * np.array([4, 6, 8]))), 1, lower=0)
    ratio = greeks.compute(option, flat_in_level(market)).price / jb.price(option, market)
    assert np.asarray(ratio) == pytest.approx(1, rel=0.01)


def test_what_cannot_be_resolved_is_refused():
    market = flat_in_level(jb.Market(spot=100, vol=3.0))
    with pytest.raises(ValueError, match="cannot be resolved under this LocalVol"):
        greeks.compute(jb.Barrier(jb.Call(100), 30, lower=50), market)


def test_a_book_of_unlike_surfaces_and_its_sweep_take_no_new_program(new_programs):
    by_row = jb.LocalVol([0.1, 0.5], [[97, 103], [85, 120]], [[0.14, 0.12], [0.15, 0.13]])
    trades = [(UP_AND_OUT, SKEW), (jb.OneTouch(0.4, lower=92), SKEW.replace(vol=by_row))]
    alone = [greeks.compute(*pair) for pair in trades]
    new_programs.clear()
    positions = [greeks.Position(*pair, 2) for pair in trades]
    assert np.asarray(greeks.book(positions).vega) == pytest.approx(
        [2 * float(x.vega) for x in alone]
    )
    assert not new_programs
    swept = greeks.sweep(UP_AND_OUT, SKEW, vol=greeks.shift([0, 0.05]), names=greeks.DEFAULT_NAMES)
    moved = SKEW.replace(vol=SKEW.vol.replace(values=VALUES + 0.05))
    assert float(swept.price[1]) == pytest.approx(float(greeks.compute(UP_AND_OUT, moved).price))


def test_an_implied_volatility_is_flat_whatever_the_markets_is():
    option = jb.European(jb.Put(90), 1)
    price = jb.price(option, SKEW.replace(vol=0.31))
    assert calibration.implied_vol(option, SKEW, price) == pytest.approx(0.31)


def test_a_surface_is_stored_whole():
    for copy in jb.from_json(jb.to_json(SKEW)), pickle.loads(pickle.dumps(SKEW)):
        assert copy.vol.at([0.25, 0.26, 9], [80, 1, np.sqrt(95 * 110)]) == pytest.approx(
            [0.33, 0.42, 0.215]
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"values": VALUES.T},
            r"values has the shape \(5, 3\), but there are 3 times and 5 levels",
        ),
        ({"levels": [LEVELS] * 2}, "levels has the shape"),
        (
            {"levels": LEVELS[::-1]},
            "levels is 110.0 at index 1, but must be above the level before",
        ),
        ({"levels": [0, *LEVELS[1:]]}, "levels is 0.0"),
        ({"levels": np.arange(1, 600), "values": 0.2}, "from 1 to 512"),
        ({"times": [1, 1, 2]}, "must be later"),
        ({"values": -VALUES}, r"values is -0.5 at index \(0, 0\)"),
        ({"values": VALUES * np.nan}, "values is nan"),
    ],
)
def test_a_bad_surface_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        SKEW.vol.replace(**changes)


def test_slips_and_pairings_with_no_method_are_named():
    with pytest.warns(jb.InputWarning, match="If 16 percent was meant"):
        SKEW.replace(vol=SKEW.vol.replace(values=100 * VALUES))
    with pytest.raises(ValueError, match="a CorridorOption has no method under a LocalVol"):
        jb.price(jb.CorridorOption(jb.Call(0.5), 1, lower=80, upper=120), SKEW)
    with pytest.raises(ValueError, match="no Esscher shift under a LocalVol"):
        jb.survival_probability(UP_AND_OUT, SKEW, esscher=1)
    with pytest.raises(ValueError, match="rate is LocalVol"):
        SKEW.replace(rate=SKEW.vol)
