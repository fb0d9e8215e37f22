"""General forms, whose choices are numbers and whose dates are padded, against the tuned ones."""

import itertools
import tracemalloc

import jax
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from jaxbarrier.pricers.by_trade import general_forms
from jaxbarrier.pricers.methods import method_for
from jaxbarrier.pricers.price import unchecked_price
from tests import oracle, sampling

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
CURVED = MARKET.replace(vol=jb.Curve([0.3, 0.6, 2], [0.25, 0.15, 0.2]))
PLAIN = {"spot": 100, "vol": 0.2, "rate": 0.05, "dividend": 0.02, "expiry": 1, "strike": 95}
SIDES = [{"lower": 85}, {"upper": 125}, {"lower": 85, "upper": 125}]
REBATES = [{}, sampling.REBATES, sampling.REBATES | {"at": "expiry"}]


def mixes():
    """The oracle's terms for every mix of payoff, sides, knock and rebate."""
    payoffs = ["call", "put", "above", "below", "cash"]
    for payoff, sides, knock, rebate in itertools.product(payoffs, SIDES, ["out", "in"], REBATES):
        yield PLAIN | {"payoff": payoff, "power": 0.5, "knock": knock} | sides | rebate


def after_touch(terms, side, name):
    """What is left of a trade that was touched on that `side` earlier."""
    plain = PLAIN | {"payoff": terms["payoff"], "power": terms["power"]}
    value = oracle.value(name, **plain) if terms["knock"] == "in" else 0
    if terms.get("at") == "expiry":
        value += terms[f"rebate_{side}"] * oracle.value(name, **PLAIN, payoff="cash")
    return value


def as_schedule(option):
    """The same barriers, as two windows that abut."""
    windows = jb.Windows([0, 0.4], [0.4, 1], lower=option.lower, upper=option.upper)
    terms = {name: getattr(option, name) for name in ("knock", "rebate", "touched")}
    return jb.ScheduledBarrier(option.payoff, 1, windows=windows, **terms)


def every_mix(names):
    """Contracts, untouched and touched, and their exact results by name."""
    contracts, exact = [], []
    for terms in mixes():
        option, side = sampling.build(terms)[0], "upper" if "upper" in terms else "lower"
        contracts += [option, option.replace(touched=side)]
        exact += [[oracle.value(name, **terms) for name in names]]
        exact += [[after_touch(terms, side, name) for name in names]]
    return contracts, dict(zip(names, np.transpose(exact), strict=True))


def test_a_book_of_every_mix_against_the_oracle(new_programs):
    contracts, exact = every_mix(["price", "delta", "vega"])
    greeks.book([(contracts[0], MARKET)])
    new_programs.clear()
    found = greeks.book([(contract, MARKET) for contract in contracts]).as_dict()
    assert not new_programs
    for name, expected in exact.items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-10, atol=1e-11, err_msg=name)


@pytest.mark.exhaustive
def test_every_mix_as_a_schedule_and_under_a_level_curve(new_programs):
    contracts, exact = every_mix(["price"])
    level = MARKET.replace(rate=jb.Curve([0.2, 0.7], 0.05))
    book = [(as_schedule(option), MARKET) for option in contracts]
    book += [(option, level) for option in contracts]
    np.testing.assert_allclose(greeks.book(book, ()).price, np.tile(exact["price"], 2), atol=1e-8)
    assert len(new_programs) <= 4  # each of the two with rebates and without


def test_touches_join_the_barriers_program(new_programs):
    touch = PLAIN | {"payoff": "nothing", "rebate_lower": 3, "rebate_upper": 3}
    book, expected = [], []
    for sides in SIDES:
        book.append(jb.NoTouch(1, **sides, amount=3))
        expected.append(3 * oracle.value(**PLAIN, **sides, payoff="cash"))
        for at in "hit", "expiry":
            book.append(jb.OneTouch(1, **sides, amount=3, at=at))
            expected.append(oracle.value(**touch, **sides, at=at))
    found = greeks.book([(contract, MARKET) for contract in book], ()).price
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert len(new_programs) <= 1


def both_forms(contract, market):
    method = method_for(contract, market)
    return (
        unchecked_price(method, *terms, "standard", may_share=False)
        for terms in ((contract, market), general_forms(contract, market))
    )


DATES = np.arange(6) / 5
LIFE = MARKET.replace(spot=[[70], [100], [118]], time=[0, 0.2, 0.5, 1, 1.1])
PADDED = {
    "fixings": (
        jb.ScheduledBarrier(jb.Put(105), 1, fixings=jb.Fixings(DATES, upper=115 + DATES)),
        LIFE.replace(vol=CURVED.vol),
    ),
    "KODI": (jb.KODI(DATES, lower=75, upper=110, rebate=115, floor=100), LIFE),
    "note": (
        jb.CouponNote(
            np.linspace(0, 1, 21),
            lower=85,
            upper=115,
            coupon=np.reshape([2, 2, 0, -1], (4, 1, 1)),
            floor=np.reshape([7, 39, 1, -3], (4, 1, 1)),
            lost=True,
        ),
        LIFE,
    ),
}


@pytest.mark.parametrize("kind", PADDED)
def test_padding_changes_no_price_through_the_life(kind):
    np.testing.assert_allclose(*both_forms(*PADDED[kind]), rtol=1e-12, atol=1e-12)


@pytest.mark.exhaustive
def test_a_note_needs_no_columns_beyond_its_floor():
    note = jb.CouponNote(np.arange(41) / 12, lower=80, upper=120, coupon=2)
    floors = [0, 7, 30, 30.5, 90]
    assert [note.replace(floor=x)._general(MARKET)._columns for x in floors] == [16] * 3 + [32, 64]
    law, chances = jb.coupon_law(note, MARKET), jb.coupon_probabilities(note, MARKET)
    factors = np.exp(-0.05 * note.dates[1:])
    for floor in floors[:3]:
        shortfall = law @ np.maximum(floor - 2 * np.arange(41), 0)
        expected = 2 * chances @ factors + factors[-1] * shortfall
        assert jb.price(note.replace(floor=floor), MARKET) == pytest.approx(
            float(expected), abs=1e-9
        )


@pytest.mark.parametrize(
    "contracts",
    [
        [
            jb.FixedLookback(kind(100), 1, extreme=x)
            for kind in (jb.Call, jb.Put)
            for x in (None, 90)
        ],
        [
            jb.FloatingLookback(kind, 1, fraction=0.9, extreme=x)
            for kind in ("call", "put")
            for x in (None, 90)
        ],
        [jb.HighLow(1), jb.HighLow(1, high=90), jb.HighLow(1, low=110)],
    ],
    ids=["fixed", "floating", "high-low"],
)
def test_lookbacks_of_either_side_with_or_without_an_extreme(contracts, new_programs):
    found = greeks.book([(contract, MARKET) for contract in contracts], ()).price
    assert len(new_programs) <= 1
    tuned = jax.jit(lambda: [jb.price(contract, MARKET) for contract in contracts])()
    np.testing.assert_allclose(found, tuned, rtol=1e-13)


def test_a_bounded_knock_out_at_a_lifetime_whose_plain_option_is_infinite():
    market, life = MARKET.replace(dividend=-0.5), jb.Lifetime(0.1)
    tuned, general = both_forms(jb.Barrier(jb.Call(100), life, upper=150), market)
    assert 0 < float(general) == pytest.approx(float(tuned), rel=1e-13)


def test_counts_of_dates_and_knots_share_programs(new_programs):
    def loop(counts):
        for count in counts:
            dates = np.arange(1, count + 1) / 12
            market = MARKET.replace(vol=jb.Curve(dates[:16], 0.2))
            fixings = jb.Fixings(dates, **{"lower" if count % 2 else "upper": 90})
            yield jb.price(jb.ScheduledBarrier(jb.Call(80), dates[-1], fixings=fixings), market)
            yield jb.price(jb.KODI(dates, lower=75, upper=110, rebate=115, floor=100), MARKET)

    list(loop([1]))
    new_programs.clear()
    assert len(set(map(float, loop([2, 7, 36, 64])))) == 8
    assert not new_programs


@pytest.mark.exhaustive
def test_a_loop_over_single_trades_takes_few_programs(first_kinds, new_programs):
    first_kinds(4)
    contracts, exact = every_mix(["price"])
    found = [jb.price(contract, MARKET) for contract in contracts]
    np.testing.assert_allclose(found, exact["price"], rtol=1e-11, atol=1e-12)
    assert len(new_programs) <= 5


@pytest.mark.parametrize(
    ("contract", "axis", "message"),
    [
        (PADDED["KODI"][0], {"dates": [1]}, "dates is 1.0 at index 1"),
        (jb.Barrier(jb.Put(100), 1, lower=80), {"strike": [-1]}, "strike is -1.0"),
        (jb.HighLow(1, high=120, low=80), {"low": [130]}, "low is 130.0"),
        (jb.European(jb.Digital(above=0, below=5), 1), {"below": [0]}, "above is 0.0"),
        (jb.CouponNote([-2, -1], lower=80, upper=120, earned=1), {"earned": [2]}, "earned is 2.0"),
    ],
)
def test_a_scenario_that_breaks_a_rule_is_refused_in_the_general_form(contract, axis, message):
    with pytest.raises(ValueError, match=message):
        greeks.sweep([(contract, MARKET)], **axis)


def test_a_shock_gives_no_trade_a_side_that_it_lacks():
    book = [(jb.NoTouch(1, lower=80), MARKET), (jb.NoTouch(1, upper=125), MARKET)]
    expected = [oracle.value(**PLAIN, payoff="cash", **side) for side in SIDES[:2]]
    assert greeks.sweep(book, lower=[85]).value[0] == pytest.approx(sum(expected), rel=1e-12)


def test_a_knock_out_whose_payoff_overflows_beyond_its_barrier_has_finite_greeks():
    option, market = jb.Barrier(jb.Digital(power=10), 20, upper=120), jb.Market(spot=100, vol=1)
    terms = {"payoff": "above", "strike": 1e-100, "power": 10, "expiry": 20, "upper": 120}
    terms |= {"spot": 100, "vol": 1, "rate": 0, "dividend": 0}
    found = greeks.book([(option, market)]).columns()
    for name in "price", "delta", "vega":
        assert found[name][0] == pytest.approx(oracle.value(name, **terms), rel=1e-7), name


def test_dates_that_a_batch_shares_are_not_copied_for_each_trade():
    options = jb.European(jb.Call(np.linspace(50, 150, 20_000)), 1)
    market = MARKET.replace(rate=jb.Curve(np.arange(1, 366) / 365, np.full(365, 0.05)))
    jb.price(options, market)
    tracemalloc.start()
    found = jb.price(options, market)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found, jb.price(options, MARKET), rtol=1e-11)
    assert peak < 8 * 20_000 * 365 / 10
