"""Lookbacks on fixings, over a window and under curves: prices, Greeks and the life cycle."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import greeks
import jaxbarrier as jb
from tests import published
from tests import watched_lookbacks as references
from tests.sweeps import sliced
from tests.watched_lookbacks import KINDS, build, by_density

exhaustive = pytest.mark.exhaustive
MARKET = jb.Market(spot=100, vol=0.25, rate=0.05, dividend=0.02)
CURVED = MARKET.replace(vol=jb.Curve([0.4, 1], [0.35, 0.2]), rate=jb.Curve([0.7, 1], [0.06, -0.01]))
MONTHS = np.arange(13) / 12
UNEVEN = np.array([0.3, 0.32, 0.45, 0.5, 0.8, 0.9])
PUT = jb.FloatingLookback("put", 1, fraction=0.95, extreme=104, fixings=MONTHS)


@pytest.mark.parametrize("count", sliced([1, 12, 60, 252, 2600], quick=[1, 12, 60]))
@pytest.mark.parametrize(("expiry", "vol"), [(1, 0.2), (1, 0.002), (10, 0.7)])
def test_even_fixings_agree_with_spitzers_identity(count, expiry, vol):
    for kind, side in ("put", 1), ("call", -1):
        contract = jb.FloatingLookback(kind, expiry, fixings=np.linspace(0, expiry, count + 1))
        exact = references.spitzer(count, expiry, side=side, vol=vol, rate=0.05, dividend=0.02)
        assert abs(jb.price(contract, MARKET.replace(vol=vol)) / 100 - exact) < 1e-9


def test_fixed_strikes_and_the_high_low_agree_with_a_seeded_simulation():
    contracts = [build(kind, 1, strike=103, fraction=1.05, fixings=UNEVEN) for kind in KINDS]
    means, errors = references.simulated(contracts, MARKET, paths=1_000_000, seed=17)
    prices = np.array([jb.price(contract, MARKET) for contract in contracts])
    assert errors.max() < 0.02
    assert (abs(prices - means) < 3.5 * errors).all()
    assert_allclose(prices, [by_density(x, MARKET) for x in contracts], rtol=0, atol=1e-7)


_DRAWN = [(family, kind) for family in ("fixings", "window") for kind in KINDS]


@pytest.mark.parametrize("case", sliced(_DRAWN, quick=[x for x in _DRAWN if "floating" in x[1]]))
def test_seeded_trades_agree_with_the_forward_density(case, request):
    has_curves = request.config.getoption("--exhaustive")  # in the odd seeds
    for seed in range(6) if has_curves else (0, 2, 4):
        trade = references.draw(*case, seed)
        assert abs(jb.price(*trade) - by_density(*trade)) < 1e-7


@exhaustive
def test_ten_years_of_business_days():
    days = references.business_days(2600)
    contract = jb.FixedLookback(jb.Call(110), 10, fixings=days, extreme=104)
    assert abs(jb.price(contract, MARKET) - by_density(contract, MARKET)) < 1e-7


@exhaustive
def test_rounding_does_not_build_up_over_years_of_calm_days():
    """The price is that of `by_density`, which takes minutes."""
    trade = references.draw("business days", "fixed call", 1)
    for accuracy in "standard", "fine":
        assert abs(jb.price(*trade, accuracy=accuracy) - 73.16311758) < 1e-7


def test_two_fixings_an_instant_apart_are_one():
    crowded = PUT.replace(fixings=np.sort([*MONTHS, 0.5 + 2e-10]))
    assert 0 < jb.price(crowded, MARKET) - jb.price(PUT, MARKET) < 1e-4


@pytest.mark.parametrize("vol", [0.002, 0.25, 1])
@pytest.mark.parametrize("rate", [-0.05, 0.02, 0.1])
def test_a_window_over_the_whole_life_is_the_closed_form(vol, rate):
    market = MARKET.replace(vol=vol, rate=rate)
    for kind, extreme in ("put", None), ("put", 110), ("call", 110):
        always = jb.FloatingLookback(kind, 3, fraction=0.97, extreme=extreme)
        assert (
            abs(jb.price(always.replace(window=(0, 3)), market) - jb.price(always, market)) < 1e-7
        )


@exhaustive
@pytest.mark.parametrize("kind", KINDS)
def test_lookbacks_that_are_always_watched_take_curves(kind):
    for extremes in {}, {"high": 112, "low": 95}:
        contract = build(kind, 1, fraction=0.9, **extremes)
        exact = by_density(build(kind, 1, fraction=0.9, window=(0, 1), **extremes), CURVED)
        assert abs(jb.price(contract, CURVED) - exact) < 1e-7
    ladder = jb.price(build(kind, 1), CURVED.replace(spot=np.linspace(90, 110, 9)))
    assert abs(ladder[4] - jb.price(build(kind, 1), CURVED)) < 1e-8


@pytest.mark.parametrize("style", sliced(["floating", "fixed"], quick=["floating"]))
def test_haugs_partial_lookbacks(style):
    for row in published.table(f"partial_{style}_lookback"):
        right, x = row.pop("option_type"), {name: float(text) for name, text in row.items()}
        terms = {"window": (x.get("window_start", 0), x.get("window_end", x["T"]))}
        terms |= {"strike": x.get("strike"), "fraction": x.get("multiplier")}
        so_far = x.get("running_extremum")
        contract = build(f"{style} {right}", x["T"], high=so_far, low=so_far, **terms)
        market = jb.Market(spot=x["spot"], vol=x["vol"], rate=x["r"], dividend=x["q"])
        assert abs(jb.price(contract, market) - x["value"]) < 2e-4


@pytest.mark.parametrize(
    ("watching", "date"),
    [
        ({"fixings": UNEVEN}, 0.3),
        ({"fixings": UNEVEN}, 0.9),
        ({"window": (0.3, 0.9)}, 0.3),
        ({"window": (0.3, 0.9)}, 0.9),
    ],
)
def test_the_spot_counts_on_a_date_and_a_rounding_error_either_side(watching, date):
    contract = jb.FloatingLookback("put", 1, extreme=90, **watching)
    on_the_day = by_density(contract.replace(extreme=100), MARKET.replace(time=date))
    for error in -2e-13, 0, 2e-13:
        assert abs(jb.price(contract, MARKET.replace(time=date + error)) - on_the_day) < 1e-7
    assert abs(jb.price(contract, MARKET.replace(time=date - 1e-10)) - on_the_day) < 1e-3
    later = MARKET.replace(time=date + 0.005)
    assert abs(jb.price(contract, later) - by_density(contract, later)) < 1e-7


@pytest.mark.parametrize(("last", "paid"), [(1, 20), (0.9, 8)])
def test_expiry_day_and_after(last, paid):
    for watching in {"fixings": [0.5, last]}, {"window": (0.5, last)}:
        contract = jb.FloatingLookback("put", 1, fraction=1.2, extreme=90, **watching)
        assert_allclose(jb.price(contract, MARKET.replace(time=1)), paid, rtol=1e-14)
        assert jb.price(contract.replace(extreme=None), MARKET.replace(time=1.1)) == 0


def test_strikes_and_extremes_of_any_size():
    def price(payoff, **terms):
        return jb.price(jb.FixedLookback(payoff, 1, fixings=UNEVEN, **terms), MARKET)

    assert price(jb.Put(0)) == 0
    assert 0 <= price(jb.Call(1e4)) < 1e-7
    assert_allclose(price(jb.Call(0)), price(jb.Call(1)) + np.exp(-0.05), rtol=1e-10)
    assert_allclose(price(jb.Call(100), extreme=1e4), 9900 * np.exp(-0.05), rtol=1e-10)
    assert price(jb.Put(100), extreme=np.inf) == price(jb.Put(100))


def _slope(contract, market, field, step, sides=(-1, 1)):
    moved = (market.replace(**{field: getattr(market, field) + side * step}) for side in sides)
    low, high = (jb.price(contract, x) for x in moved)
    return (high - low) / (step * (sides[1] - sides[0]))


@exhaustive
@pytest.mark.parametrize("watching", [{"fixings": MONTHS}, {"window": (0.25, 0.75)}])
@pytest.mark.parametrize("time", [0.1, 0.5, 0.75, 0.8, 1])
@pytest.mark.parametrize("extreme", [93, 110])
def test_greeks_are_the_slopes_of_prices_and_theta_is_from_before(watching, time, extreme):
    contract = jb.FloatingLookback("put", 1, fraction=1.03, extreme=extreme, **watching)
    market = MARKET.replace(time=time)
    risk = greeks.compute(contract, market)
    for name, field, step in ("delta", "spot", 1e-3), ("vega", "vol", 1e-5), ("rho", "rate", 1e-5):
        assert abs(getattr(risk, name) - _slope(contract, market, field, step)) < 1e-5
    slopes = [_slope(contract, market.replace(spot=x), "spot", 0.01) for x in (99.99, 100.01)]
    assert abs(risk.gamma - (slopes[1] - slopes[0]) / 0.02) < 1e-5
    if time != 0.75 or extreme > 100 or "fixings" in watching:  # else it has no finite limit
        assert abs(risk.theta - _slope(contract, market, "time", 1e-6, sides=(-1, 0))) < 1e-3


@exhaustive
def test_on_a_fixing_an_extreme_at_the_spot_is_held_but_one_left_out_moves():
    held = greeks.compute(PUT.replace(extreme=100), MARKET)
    from_below = _slope(PUT.replace(extreme=100), MARKET, "spot", 1e-4, sides=(-1, 0))
    assert abs(held.delta - from_below) < 1e-5
    generator = 0.25**2 / 2 * 1e4 * held.gamma + 0.03 * 100 * held.delta - 0.05 * held.price
    assert abs(held.theta + generator) < 1e-7
    new = greeks.compute(PUT.replace(extreme=None), MARKET)
    assert_allclose([new.price, new.delta, new.gamma], [held.price, held.price / 100, 0], atol=1e-9)


@exhaustive
def test_greeks_in_an_open_window_are_those_of_the_closed_form():
    always = jb.FloatingLookback("put", 1, fraction=0.95)
    ours, exact = (greeks.compute(x, MARKET) for x in (always.replace(window=(0, 1)), always))
    for name, value in exact.as_dict().items():
        assert abs(getattr(ours, name) - value) < 1e-6, name


@exhaustive
@pytest.mark.parametrize("watching", [{"fixings": UNEVEN}, {"window": (0.3, 0.9)}])
def test_reverse_mode_gives_the_risk_to_each_date(watching):
    contract = jb.FixedLookback(jb.Put(105), 1, **watching)
    risk, ((name, dates),) = greeks.sensitivities(contract, MARKET), watching.items()
    assert np.isfinite(np.concatenate([np.ravel(x) for x in jax.tree.leaves(risk)])).all()
    assert abs(risk.market.vol - _slope(contract, MARKET, "vol", 1e-5)) < 1e-5
    bump = 1e-6 * np.eye(len(dates))[1]
    up, down = (jb.price(contract.replace(**{name: dates + x}), MARKET) for x in (bump, -bump))
    assert abs(getattr(risk.contract, name)[1] - (up - down) / 2e-6) < 1e-4


def test_no_new_program_for_a_choice_a_count_or_a_small_batch(new_programs):
    jb.price(PUT, MARKET)
    new_programs.clear()
    call = jb.FloatingLookback("call", [1, 2, 3], fixings=UNEVEN)
    prices = jb.price(call, MARKET)
    assert not new_programs
    assert prices[1] == jb.price(call.replace(expiry=2), MARKET)


@exhaustive
def test_trades_that_share_passes_have_their_own_prices():
    strikes, vols = np.linspace(60, 160, 300), np.array([[0.1], [0.3], [0.1]])
    contract = jb.FixedLookback(jb.Call(strikes), 1, fixings=UNEVEN, extreme=strikes[::-1])
    market = MARKET.replace(vol=vols, spot=np.linspace(90, 110, 300))
    prices = jb.price(contract, market)
    assert_allclose(jax.jit(jb.price)(contract, market), prices, rtol=0, atol=1e-8)
    for row, index in (0, 0), (1, 170), (2, 299):
        one = contract.replace(payoff=jb.Call(strikes[index]), extreme=strikes[-1 - index])
        alone = jb.price(one, MARKET.replace(vol=vols[row, 0], spot=market.spot[index]))
        assert abs(prices[row, index] - alone) < 1e-8


@exhaustive
def test_under_a_trace_a_bad_trade_is_nan_and_spoils_no_other():
    def price(extreme):
        return jb.price(PUT.replace(extreme=extreme), MARKET.replace(time=0.3))

    prices = jax.jit(price)(np.array([104, 0, -1, np.nan, np.inf]))
    assert abs(prices[0] - price(104)) < 1e-8
    assert np.isnan(prices[1:]).all()


@pytest.mark.parametrize(
    ("contract", "market", "message"),
    [
        (PUT.replace(extreme=None), MARKET.replace(time=0.01), "0.01, but extreme is missing"),
        (jb.HighLow(1, high=110, window=(0.2, 1)), MARKET.replace(time=0.3), "low is missing"),
        (PUT.replace(expiry=jb.Lifetime(0.1)), MARKET, "at a Lifetime: give a date or a LifeTable"),
        (PUT, MARKET.replace(vol=jb.VannaVolga(put=0.2, atm=0.2, call=0.2)), "on fixings has no"),
        (PUT.replace(fixings=np.linspace(0, 1, 60)), MARKET.replace(vol=1e-7), "raise a volat"),
    ],
)
def test_what_cannot_be_priced_says_why(contract, market, message):
    with pytest.raises(ValueError, match=message):
        jb.price(contract, market)
