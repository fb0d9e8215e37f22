"""Prices and Greeks under cash dividends: against finite differences, integrals and identities."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import greeks
import jaxbarrier as jb
from tests import published
from tests.dividend_trades import trade
from tests.local_vols import reference_price
from tests.pricers.test_local_vol import KODI, NOTE, SKEW, SLOPED, UP_AND_OUT, assert_same_greeks
from tests.sweeps import sliced

TIMES, AMOUNTS = np.array([0.07, 0.5, 1]), np.array([2.8, 1.8, 2.4])
FLAT = jb.Market(spot=100, vol=0.2, rate=0.05)
PAYER = FLAT.replace(cash_dividends=jb.Dividends(TIMES, AMOUNTS))


def paying(times, amounts, market=FLAT):
    return market.replace(cash_dividends=jb.Dividends(times, amounts))


def plain(payoff, expiry):
    """A European, in the program of the barriers."""
    return jb.Barrier(payoff, expiry, lower=0)


def price(contract, market):
    """From the program of the Greeks, so that these tests compile only one."""
    return np.asarray(greeks.compute(contract, market).price)


@pytest.mark.parametrize(
    ("vol", "amount"), [(0.3, 7), (0.02, 30), (0.4, 60), (0.1, 99), (0.02, 103), (0.3, 150)]
)
@pytest.mark.filterwarnings("ignore:.*would take a spot")
def test_one_dividend_is_an_integral_of_black_and_scholes_also_if_it_ruins_the_stock(vol, amount):
    def put_after(deviations):
        left = 100 * np.exp((0.05 - vol**2 / 2) * 0.5 + vol * np.sqrt(0.5) * deviations) - amount
        up = (np.log(max(left, 1e-300) / 80) + (0.05 + vol**2 / 2) * 0.5) / (vol * np.sqrt(0.5))
        value = 80 * np.exp(-0.025) * norm.cdf(vol * np.sqrt(0.5) - up) - max(left, 0) * norm.cdf(
            -up
        )
        return np.exp(-0.025) * value * norm.pdf(deviations)

    ruin = (np.log(amount / 100) - (0.05 - vol**2 / 2) * 0.5) / (vol * np.sqrt(0.5))
    exact = quad(put_after, -9, 9, points=[np.clip(ruin, -8, 8)], epsabs=1e-10)[0]
    market = paying([0.5], amount, FLAT.replace(vol=vol))
    assert price(plain(jb.Put(80), 1), market) == pytest.approx(exact, abs=1e-5)


def test_a_dividend_that_is_past_later_or_nothing_leaves_the_closed_forms():
    option = jb.Barrier(jb.Put(110), 1, lower=80, upper=120, rebate=jb.Rebate(lower=2, upper=5))
    market = FLAT.replace(time=0.25)
    idle = paying([0.1, 0.25, 0.25 + 5e-13, 0.6, 1 + 1e-9], [3, 3, 3, 0, 3], market)
    assert_same_greeks(greeks.compute(option, idle), greeks.compute(option, market))


def test_a_dividend_an_instant_ahead_drops_the_spot_and_may_touch_the_barrier():
    option = jb.Barrier(jb.Call(90), 1, lower=90, rebate=jb.Rebate(lower=2))
    for spot in 92.9, 93.1, 100:
        ahead = paying([1e-11], 3, FLAT.replace(spot=spot))
        exact = jb.price(option, FLAT.replace(spot=spot - 3))
        assert price(option, ahead) == pytest.approx(float(exact), abs=1e-4)


@pytest.mark.parametrize("rounding", [-5e-13, 0, 5e-13])
def test_an_expiry_on_the_ex_date_sees_the_dropped_price(rounding):
    found = price(jb.Barrier(jb.Call(95), 1, lower=0), paying([1 + rounding] * 2, [1, 3]))
    assert found == pytest.approx(float(jb.price(jb.European(jb.Call(99), 1), FLAT)), abs=1e-6)


def test_greeks_are_the_slopes_of_an_independent_price():
    option = jb.Barrier(jb.Call(100), 1.5, lower=88, upper=135, rebate=jb.Rebate(lower=1))
    risk = greeks.compute(option, PAYER)

    def either_side(terms, field, step):
        moved = (terms.replace(**{field: getattr(terms, field) + x}) for x in (step, -step))
        pairs = ((x, PAYER) if terms is option else (option, x) for x in moved)
        return np.array([reference_price(*pair).price for pair in pairs])

    middle = reference_price(option, PAYER).price
    assert risk.price == pytest.approx(middle, abs=1e-6)
    curvature = (either_side(PAYER, "spot", 0.05).sum() - 2 * middle) / 0.05**2
    assert risk.gamma == pytest.approx(curvature, rel=2e-4)
    for name, terms, field, step in (
        ("delta", PAYER, "spot", 0.02),
        ("vega", PAYER, "vol", 2e-4),
        ("theta", PAYER, "time", 2e-4),
        ("lower_barrier", option, "lower", 0.02),
        ("upper_barrier", option, "upper", 0.02),
    ):
        slope = either_side(terms, field, step) @ [1, -1] / (2 * step)
        assert getattr(risk, name) == pytest.approx(slope, rel=1e-4), name


@pytest.mark.exhaustive
def test_the_risk_to_each_amount_adds_up_and_matches_a_bump():
    amounts = np.array([2.8, 0, 2.4, 5])
    market = paying([0.07, 0.5, 1, 2], amounts)
    by_amount = np.asarray(greeks.sensitivities(UP_AND_OUT, market).market.cash_dividends.amounts)
    together = greeks.compute(UP_AND_OUT, market, names=["cash_dividends"]).cash_dividends
    assert by_amount.sum() == pytest.approx(float(together), rel=1e-7)
    for index, slope in enumerate(by_amount):
        raised = (amounts + 0.01 * steps * (np.arange(4) == index) for steps in range(3))
        prices = [reference_price(UP_AND_OUT, paying([0.07, 0.5, 1, 2], x)).price for x in raised]
        assert slope == pytest.approx(np.dot(prices, [-3, 4, -1]) / 0.02, rel=1e-4, abs=1e-9)


def test_published_prices_are_met():
    for row in published.table("dividend_vanilla"):
        paid = (np.array(row[name].split(), float) for name in ("dividend_times", "dividends"))
        market = paying(*paid, FLAT.replace(vol=float(row["vol"]), rate=float(row["r"])))
        if market.cash_dividends.times.size <= 16:  # more would take a program of their own
            found = price(plain(jb.Call(float(row["strike"])), float(row["T"])), market)
            assert found == pytest.approx(float(row["value"]), abs=3e-5)


@pytest.mark.parametrize("index", sliced(range(60), quick=()))
def test_varied_trades_meet_their_tolerance_and_their_estimate(index):
    drawn = trade(index)
    exact, doubt = reference_price(drawn.contract, drawn.market, tolerance=1e-8)
    error = abs(jb.price(drawn.contract, drawn.market) - exact)
    assert error < 1e-6 * drawn.market.spot
    assert error <= 1.5 * jb.error_estimate(drawn.contract, drawn.market) + 3 * doubt + 1e-7


@pytest.mark.parametrize("name", sliced(["SLOPED", "NOTE", "KODI"], quick=["KODI"]))
def test_dated_trades_see_the_dropped_price_on_their_dates(name):
    """A KODI's shares are then delivered below its barrier."""
    contract, market = (
        {"SLOPED": SLOPED, "NOTE": NOTE, "KODI": KODI}[name],
        paying(TIMES, 3 * AMOUNTS, SKEW),
    )
    exact = reference_price(contract, market, tolerance=1e-7).price
    assert jb.price(contract, market) == pytest.approx(exact, abs=2e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("watched", ["expiry", "always", (0.25, 0.5, 0.75, 1)])
def test_an_autocallable_is_its_legs(watched):
    dates = np.array([0.25, 0.5, 0.75, 1])
    terms = {"strike": 100, "upper": 104, "coupon": 0.02, "coupon_level": 90, "lower": 80}
    note, total = jb.Autocallable(dates, **terms, watched=watched), 0

    def leg(payoff, count, **barriers):
        """Paid on that date, if no call came before it."""
        upper = np.where(np.arange(count) < count - 1, 104, barriers.pop("upper", np.inf))
        fixings = jb.Fixings(dates[:count], upper=upper, lower=barriers.pop("lower", None))
        option = jb.ScheduledBarrier(payoff, dates[count - 1], fixings=fixings, **barriers)
        return reference_price(option, PAYER, tolerance=1e-9).price

    for count in 1, 2, 3, 4:
        total += leg(jb.Digital(above=90, amount=0.02), count)
        total += leg(jb.Digital(above=104) if count < 4 else jb.Cash(), count)
    unharmed = {
        "expiry": {"lower": [0, 0, 0, 80]},
        "always": {"windows": jb.Windows([0], [1], lower=80)},
    }.get(watched, {"lower": 80})
    total -= (leg(jb.Put(100), 4) - leg(jb.Put(100), 4, **unharmed)) / 100
    assert jb.price(note, PAYER) == pytest.approx(total, abs=1e-7)


@pytest.mark.exhaustive
def test_the_other_measures_allow_for_dividends():
    def exact(contract):
        return reference_price(contract, PAYER).price

    parts = jb.kodi_breakdown(KODI, PAYER)
    assert parts.delivery + parts.cash + parts.stock == pytest.approx(exact(KODI), abs=1e-5)
    survival = exact(jb.NoTouch(1, lower=85)) * np.exp(0.05)
    assert jb.survival_probability(jb.NoTouch(1, lower=85), PAYER) == pytest.approx(survival)
    shortfall = np.asarray(jb.coupon_law(NOTE, PAYER)) @ np.maximum(2.5 - np.arange(5), 0)
    floor = jb.StructuredFloor(NOTE.dates, lower=82, upper=118, floor=2.5, earned=0)
    assert shortfall * np.exp(-0.05) == pytest.approx(exact(floor))


@pytest.mark.exhaustive
def test_a_ladder_has_the_greeks_of_its_spots_also_on_the_eve_of_an_ex_date():
    option, spots = jb.Barrier(jb.Call(100), 1.5, lower=80, upper=135), np.linspace(4, 140, 341)
    for time in 0, 0.5 - 1 / 365:
        ladder = greeks.compute(option, PAYER.replace(spot=spots, time=time))
        alone = PAYER.replace(spot=spots[::10], time=np.full(35, time))
        expected = greeks.compute(option, alone, accuracy="fine")
        assert_same_greeks(jax.tree.map(lambda greek: greek[::10], ladder), expected)


@pytest.mark.exhaustive
def test_a_users_own_transformations_work_and_a_bad_amount_spoils_no_other():
    def at(scale):
        return jb.price(UP_AND_OUT, paying(TIMES, scale * AMOUNTS))

    prices = jax.jit(jax.vmap(at))(jnp.array([1.0, -1.0, 2.0]))
    assert np.isnan(prices[1])
    batch = price(UP_AND_OUT, paying(TIMES, np.outer([1, 2], AMOUNTS)))
    assert np.asarray(prices[::2]) == pytest.approx(batch, abs=1e-6)


@pytest.mark.exhaustive
def test_a_payoff_with_no_limit_at_zero_is_refused_where_ruin_is_in_reach():
    ruinous = paying([0.5], 60, FLAT.replace(vol=0.4))
    for payoff in jb.Digital(below=100, power=-1), jb.Custom(jnp.log):
        with pytest.raises(ValueError, match="must be finite there"):
            jb.price(jb.European(payoff, 1), ruinous)
        guarded = jb.Barrier(payoff, 1, lower=20)
        for pair in (guarded, ruinous), (jb.European(payoff, 1), PAYER):
            assert jb.price(*pair) == pytest.approx(reference_price(*pair).price, abs=1e-6)


def test_a_book_of_unlike_payers_and_its_sweep_take_no_new_program(new_programs):
    curved = paying([0.3], 1, FLAT.replace(rate=jb.Curve([0.2, 1], [0.01, 0.03])))
    trades = [(UP_AND_OUT, PAYER), (jb.OneTouch(0.4, lower=92), curved)]
    alone = [greeks.compute(*pair) for pair in trades]
    new_programs.clear()
    book = greeks.book([greeks.Position(*pair, 2) for pair in trades])
    assert np.asarray(book.vega) == pytest.approx([2 * float(x.vega) for x in alone])
    shifts = greeks.shift([0, 0.5])
    swept = greeks.sweep(UP_AND_OUT, PAYER, cash_dividends=shifts, names=greeks.DEFAULT_NAMES)
    assert swept.price[1] == pytest.approx(price(UP_AND_OUT, paying(TIMES, AMOUNTS + 0.5)))
    assert not new_programs


def test_dividends_are_stored_whole_and_a_stock_may_pay_none():
    for copy in jb.from_json(jb.to_json(PAYER)), pickle.loads(pickle.dumps(PAYER)):
        assert np.array_equal(copy.cash_dividends.times, TIMES)
        assert np.array_equal(copy.cash_dividends.amounts, AMOUNTS)
    assert jb.to_json(paying([], [])) == jb.to_json(FLAT)
    assert "cash_dividends" not in jb.to_json(FLAT)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jb.Dividends([1, 2], [1, -1]), "amounts is -1.0 at index 1"),
        (lambda: jb.Dividends([1, np.nan], 1), "times is nan"),
        (lambda: jb.Dividends([1, 2], [1, 1, 1]), "amounts has 3 entries"),
        (lambda: jb.Dividends([], [1, 2]), "times has 0 entries"),
        (lambda: FLAT.replace(cash_dividends=[(0.5, 1)]), r"such as Dividends\(times, amounts\)"),
        (lambda: FLAT.replace(dividend=PAYER.cash_dividends), "dividend is Dividends"),
        (lambda: jb.survival_probability(UP_AND_OUT, PAYER, esscher=1), "no Esscher shift"),
        (
            lambda: jb.price(jb.CorridorOption(jb.Put(0.5), 1, lower=80, upper=120), PAYER),
            "a CorridorOption has no method under cash_dividends",
        ),
        (
            lambda: jb.price(UP_AND_OUT, PAYER.replace(vol=jb.VannaVolga(put=1, atm=1, call=1))),
            "no method under a VannaVolga with cash_dividends",
        ),
    ],
)
def test_a_bad_input_or_a_pairing_with_no_method_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_an_amount_in_cents_is_noticed():
    with pytest.warns(jb.InputWarning, match="not cents for dollars"):
        paying([0.5], 180)
