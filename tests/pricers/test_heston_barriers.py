"""Path-dependent trades under `Heston`: against closed forms, Lipton's case, grids and paths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from tests.hestons import lipton_price, reference_price, simulate, trade

MODEL = jb.Heston(
    variance=0.04, long_variance=0.05, reversion=1.5, vol_of_vol=0.6, correlation=-0.7
)
MARKET = jb.Market(spot=100, vol=MODEL, rate=0.05, dividend=0.02)
UP_AND_OUT = jb.Barrier(jb.Call(100), 1, upper=125)
QUARTERS = [0.25, 0.5, 0.75, 1]
PHOENIX = jb.Autocallable(
    QUARTERS,
    strike=100,
    notional=100,
    upper=100,
    coupon=0.02,
    coupon_level=80,
    memory=True,
    lower=80,
)
KODI = jb.KODI(QUARTERS, lower=75, upper=115, rebate=110, floor=100)
SLOPED = jb.ScheduledBarrier(
    jb.Call(95),
    1.2,
    windows=jb.Windows([0, 0.7], [0.5, 1.2], lower=75, upper=140, lower_end=85, upper_end=130),
    rebate=jb.Rebate(lower=2, upper=5),
)
PARAMETERS = "variance", "long_variance", "reversion", "vol_of_vol", "correlation"
TOLERANCE = 1e-5 * 100


def near(expected, **tolerances):
    return pytest.approx(np.asarray(expected), **tolerances)


def still(market):
    """The same flat volatility, as a variance that does not move."""
    variance = np.asarray(market.vol) ** 2
    return market.replace(
        vol=MODEL.replace(variance=variance, long_variance=variance, vol_of_vol=0)
    )


def assert_same_greeks(found, expected, names=greeks.DEFAULT_NAMES):
    assert np.asarray(found.price) == near(expected.price, abs=TOLERANCE)
    for name in names:
        ours, theirs = np.asarray(getattr(found, name)), np.asarray(getattr(expected, name))
        # Beside a Greek of next to nothing: a hundredth of the spot per 1.00 of vol or rate.
        least = 1.0 if name in ("vega", "rho", "volga") else 0.01
        misses = abs(ours - theirs) / (abs(theirs) + least)
        assert misses.max() <= 2e-3, (name, misses.argmax())


def lives():
    """Flat markets from the start of a year's trade to after its end, and beyond its levels."""
    states = [  # spot, vol, rate, time
        (100, 0.2, 0.05, 0),
        (119.9, 0.2, 0.05, 1 - 1 / 365),
        (100, 0.03, 0.12, 0),
        (100, 1.0, -0.02, 0.3),
        (100, 0.25, 0.05, 1 - 1e-6),
        (80, 0.2, 0.05, 0.5),
        (125, 0.2, 0.05, 0.5),
        (105, 0.2, 0.05, 1),
        (105, 0.2, 0.05, 1 + 1e-9),
    ]
    spot, vol, rate, time = np.array(states).T
    return jb.Market(spot=spot, vol=vol, rate=rate, dividend=0.02, time=time)


def corridor(knock, at, touched=None):
    rebate = jb.Rebate(lower=2, upper=5, untouched=1, at=at)
    return jb.Barrier(
        jb.Call(95), 1, lower=80, upper=120, knock=knock, rebate=rebate, touched=touched
    )


def test_liptons_exact_case():
    """With no correlation and equal rates, it is Black-Scholes averaged over the total variance."""
    for index in range(12):
        _, _, contract, market = trade(index, seed=1, family="Lipton")
        assert jb.price(contract, market) == near(lipton_price(contract, market), abs=TOLERANCE)


@pytest.mark.parametrize("terms", [("out", "hit"), ("in", "expiry"), ("in", "hit", "lower")])
def test_a_still_variance_gives_the_closed_forms_through_a_whole_life(terms):
    found = jb.price(corridor(*terms), still(lives()))
    assert np.asarray(found) == near(jb.price(corridor(*terms), lives()), abs=TOLERANCE)


def test_a_forward_that_drifts_many_deviations_is_followed():
    market, option = MARKET.replace(vol=0.001), jb.Barrier(jb.Call(100), 2, lower=97)
    assert jb.price(option, still(market)) == near(jb.price(option, market), abs=1e-6)


def test_correlation_and_curves_agree_with_finite_differences():
    market = MARKET.replace(
        rate=jb.Curve([0.4, 1], [0.06, -0.01]), vol=MODEL.replace(vol_of_vol=0.4)
    )
    option = jb.OneTouch(1, lower=85, amount=100)
    exact = reference_price(option, market, tolerance=2e-6)
    assert jb.price(option, market) == near(exact.price, abs=TOLERANCE)


def test_a_knock_in_far_away_is_worth_nothing_and_a_near_one_makes_up_the_european():
    assert jb.price(jb.Barrier(jb.Call(100), 0.05, lower=30, knock="in"), MARKET) == 0
    both = jb.price(UP_AND_OUT, MARKET) + jb.price(UP_AND_OUT.replace(knock="in"), MARKET)
    assert both == near(jb.price(jb.European(jb.Call(100), 1), MARKET), abs=TOLERANCE)


@pytest.mark.exhaustive
def test_a_payoff_is_held_over_the_vast_range_of_thirty_years_of_fat_tails():
    model = MODEL.replace(variance=0.2, long_variance=0.15, reversion=0.1, vol_of_vol=2)
    market = MARKET.replace(vol=model, rate=0.02, dividend=0.01)
    for payoff in jb.Call(100), jb.Put(100):
        touched = jb.Barrier(payoff, 30, lower=50, knock="in", touched="lower")
        assert jb.price(touched, market) == near(
            jb.price(jb.European(payoff, 30), market), abs=TOLERANCE
        )


def test_the_size_of_the_payment_does_not_change_the_resolution():
    small, large = (jb.NoTouch(1, lower=85, upper=115, amount=x) for x in (100, 1e9))
    assert jb.price(large, MARKET) / 1e7 == near(jb.price(small, MARKET), rel=1e-10)


def test_what_cannot_be_resolved_is_refused():
    market = MARKET.replace(vol=MODEL.replace(correlation=-1))
    with pytest.raises(ValueError, match=r"cannot be resolved under this Heston: .* correlation"):
        jb.price(UP_AND_OUT, market)
    with pytest.raises(ValueError, match="CouponNote has no method under a Heston"):
        jb.price(jb.CouponNote([0, 1], lower=80, upper=120), MARKET)


def test_two_coarse_passes_that_agree_by_chance_are_not_believed():
    model = MODEL.replace(long_variance=0.04, vol_of_vol=0.5, correlation=1)
    option, market = jb.Barrier(jb.Put(100), 5, lower=70, knock="in"), MARKET.replace(vol=model)
    with pytest.raises(ValueError, match="cannot be resolved"):
        jb.price(option, market)


@pytest.mark.exhaustive
@pytest.mark.parametrize("index", [235, 255], ids=["two grades agree by chance", "many elements"])
def test_a_steep_slant_with_a_variance_that_dwells_at_zero_is_resolved(index):
    _, _, contract, market = trade(index)
    found, exact = jb.price(contract, market), reference_price(contract, market)
    assert found == near(jb.price(contract, market, accuracy="fine"), abs=TOLERANCE)
    assert found == near(exact.price, abs=TOLERANCE + exact.error)


@pytest.mark.parametrize("terms", [("out", "hit"), ("in", "expiry"), ("in", "hit", "lower")])
def test_a_still_variance_gives_the_greeks_of_the_closed_forms(terms):
    assert_same_greeks(
        greeks.compute(corridor(*terms), still(lives())), greeks.compute(corridor(*terms), lives())
    )


@pytest.mark.exhaustive
def test_the_risk_to_each_parameter_is_that_of_finite_differences():
    """In forward mode by name, and in reverse mode all at once."""
    named = greeks.compute(UP_AND_OUT, MARKET, (*PARAMETERS, "vega", "delta"))
    whole = greeks.sensitivities(UP_AND_OUT, MARKET)
    for name in PARAMETERS:
        step = 0.02 * abs(float(getattr(MODEL, name)))
        up, down = (
            reference_price(
                UP_AND_OUT, MARKET.replace(vol=MODEL.replace(**{name: getattr(MODEL, name) + x}))
            ).price
            for x in (step, -step)
        )
        assert getattr(named, name) == near((up - down) / (2 * step), rel=5e-3), name
        assert getattr(whole.market.vol, name) == near(getattr(named, name), rel=1e-7)
    assert whole.market.spot == near(named.delta, rel=1e-7)
    roots = 2 * 0.04**0.5 * named.variance + 2 * 0.05**0.5 * named.long_variance
    assert named.vega == near(roots, rel=1e-9)


@pytest.mark.exhaustive
def test_higher_greeks_and_a_ladder():
    market, names = (
        MARKET.replace(vol=0.2, spot=np.linspace(70, 124, 19)),
        ("gamma", "vanna", "volga", "charm"),
    )
    found = greeks.compute(UP_AND_OUT, still(market), names)
    assert_same_greeks(found, greeks.compute(UP_AND_OUT, market, names), names)


@pytest.mark.exhaustive
@pytest.mark.parametrize("contract", [PHOENIX, PHOENIX.replace(watched="always"), KODI, SLOPED])
def test_dated_trades_under_a_still_variance_on_and_between_their_dates(contract):
    times = np.array([0, 0.25 - 1e-4, 0.25, 0.6, 1, 1.2, 1.3])
    flat = MARKET.replace(vol=0.2, spot=96, time=times, rate=jb.Curve([0.25, 1], [0.05, 0.01]))
    assert_same_greeks(greeks.compute(contract, still(flat)), greeks.compute(contract, flat))


@pytest.mark.exhaustive
def test_seeded_trades_agree_with_finite_differences_within_their_estimates():
    for index in range(12):
        _, _, contract, market = trade(index)
        exact = reference_price(contract, market)
        error = abs(jb.price(contract, market) - exact.price)
        assert error < TOLERANCE + exact.error, index
        assert error < jb.error_estimate(contract, market) + exact.error + 1e-5, index


@pytest.mark.exhaustive
def test_breakdowns_add_up_and_agree_with_a_simulation():
    parts, paths = jb.autocall_breakdown(PHOENIX, MARKET), simulate(PHOENIX, MARKET)
    assert parts.coupons + parts.redemption + parts.put == near(jb.price(PHOENIX, MARKET))
    assert np.asarray(parts.call_chances) == near(paths.mean.call_chances, abs=8e-3)
    kodi = jb.kodi_breakdown(KODI, MARKET)
    assert kodi.delivery + kodi.cash + kodi.stock == near(jb.price(KODI, MARKET))


@pytest.mark.exhaustive
def test_jit_and_vmap_give_the_same_and_a_bad_element_alone_is_nan():
    def priced(correlation):
        return jb.price(UP_AND_OUT, MARKET.replace(vol=MODEL.replace(correlation=correlation)))

    found = jax.jit(jax.vmap(priced))(jnp.array([-0.7, -0.9, 2.0]))
    assert np.asarray(found[:2]) == near([priced(-0.7), priced(-0.9)], abs=1e-9)
    assert np.isnan(found[2])


@pytest.mark.exhaustive
def test_a_custom_payoff_and_the_chance_of_survival():
    straddle = jb.Custom(lambda price: jnp.abs(price - 100), kinks=[100])
    legs = sum(jb.price(jb.European(side(100), 1), MARKET) for side in (jb.Call, jb.Put))
    assert jb.price(jb.European(straddle, 1), MARKET) == near(legs, abs=TOLERANCE)
    no_touch = jb.price(jb.NoTouch(1, upper=125), MARKET) * np.exp(0.05)
    assert jb.survival_probability(UP_AND_OUT, MARKET) == near(no_touch, abs=1e-5)


def test_a_spot_a_hair_from_a_barrier():
    """The price is that of `reference_price`, to 2e-5."""
    _, _, touch, market = trade(89, 0)
    assert np.asarray(jb.price(touch, market)) == near(99.9481, abs=TOLERANCE)
