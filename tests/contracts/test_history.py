"""Rolling contracts through observed prices."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from jaxbarrier import advance
from jaxbarrier.contracts import history
from jaxbarrier.contracts.history import Observed, outcome
from tests import histories
from tests.histories import KINDS

WIDTHS = np.array([4.0, 9, 15, 22, 30, 45])
MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
CALL = jb.Call(100)
NOTE = jb.CouponNote([0, 0.5, 1, 1.5], lower=80, upper=120, coupon=2, floor=5)
KODI = jb.KODI([0.5, 1], lower=80, upper=120, rebate=130, floor=100)
FIXED = jb.ScheduledBarrier(CALL, 1, fixings=jb.Fixings([0.25, 0.5], lower=90))
CORRIDOR = jb.CorridorOption(jb.Call(0.25), 1, lower=90, upper=110)


def price(contract, market):
    return float(jb.price(contract, market))


def through(contract, rows):
    times, closes, highs, lows = rows.T
    return advance(contract, times, closes, highs=highs, lows=lows)


def by_trade(values):
    return np.broadcast_to(np.asarray(values, object), len(WIDTHS)).tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_lives_as_a_loop_over_each_trades_days_does(kind):
    for seed, count in enumerate([1, 9, 17, 33, 33, 40, 49, 65, 65, 80, 80]):
        rows = histories.days(seed, count)
        after, paid = through(KINDS[kind](WIDTHS), rows)
        expected = [histories.lived(KINDS[kind](width), rows) for width in WIDTHS]
        np.testing.assert_allclose(paid, [x.paid for x in expected], atol=1e-12)
        for name in expected[0].terms:
            assert by_trade(getattr(after, name)) == [x.terms[name] for x in expected]


@pytest.mark.parametrize("kind", KINDS)
def test_two_pieces_equal_one(kind):
    for seed, cut in enumerate([1, 9, 16, 17, 33, 33, 49, 65]):
        rows, contract = histories.days(seed, cut + 15), KINDS[kind](WIDTHS)
        whole, first = through(contract, rows), through(contract, rows[:cut])
        stored = pickle.loads(pickle.dumps(first.contract))
        for second in through(stored, rows[cut:]), through(stored, rows):
            assert repr(second.contract) == repr(whole.contract)
            np.testing.assert_allclose(first.paid + second.paid, whole.paid, atol=1e-12)
        # A copy does not know where its history ended, so its next piece starts on that day.
        second = through(first.contract.replace(), rows[cut - 1 :])
        np.testing.assert_allclose(first.paid + second.paid, whole.paid, atol=1e-9)


def test_a_date_between_two_pieces_is_not_lost():
    assert advance(advance(NOTE, [0, 0.4], [100, 100]).contract, [0.6], [100]).paid == 2
    with pytest.raises(ValueError, match=r"no entry for 0\.25,"):
        advance(advance(FIXED, [0.2], [100]).contract, [0.3], [100])


@pytest.mark.parametrize(
    ("contract", "times", "prices", "paid"),
    [
        (jb.European(CALL, 1), [0.5, 1], [90, 110], 10),
        (jb.European(CALL, 0), [0], [110], 10),
        (jb.European(CALL, 1), [sum([1 / 52] * 52)], [110], 10),
        (jb.European(jb.Digital(above=100, power=1, amount=2), 1), [1], [110], 220),
        (jb.OneTouch(1, upper=110, amount=3), [0.5], [110], 3),
        (jb.NoTouch(1, upper=120, amount=3), [0.9, 1.1], [110, 130], 3),
        (FIXED.replace(fixings=jb.Fixings([1], lower=90)), [1], [110], 10),
        (jb.HighLow(1), [0, 1], [90, 110], 20),
        (NOTE, [0, 0.75, 1.25, 1.5], [100, 100, 70, 100], 5),
        (KODI, [0.25], [78], 78),
        (KODI, [0.5], [120], 130),
        (KODI, [0.5, 1], [100, 90], 100),
    ],
)
def test_what_has_ended_is_paid_once(contract, times, prices, paid):
    after, found = advance(contract, times, prices)
    assert found == paid
    for time in times[-1], times[-1] + 0.01:
        assert jb.price(after, MARKET.replace(spot=prices[-1], time=time)) == 0


def test_a_coupon_date_is_settled_by_its_close():
    today = MARKET.replace(time=0.5)
    after, paid = advance(NOTE, [0, 0.5], [100, 100])
    assert (type(after), after.earned, after.lost, paid) == (jb.CouponNote, 1, False, 2)
    assert jb.price(after, today) + 2 == pytest.approx(price(NOTE, today), abs=1e-8)
    later = MARKET.replace(time=0.6)
    assert jb.price(after, later) == pytest.approx(price(NOTE.replace(earned=1), later))
    # The day's range is of the period that ends, and its close of both.
    after, paid = advance(NOTE, [0.5], [100], lows=[79])
    assert (after.earned, after.lost, paid) == (0, False, 0)
    assert advance(NOTE, [0.5], [79]).contract.lost is True


def test_a_fixing_sees_the_close_and_is_then_past():
    after, _ = advance(FIXED, [0.25], [95], lows=[80])
    market = MARKET.replace(spot=85, time=0.25)
    rest = FIXED.replace(fixings=jb.Fixings([0.5], lower=90))
    assert after.touched is None
    assert jb.price(after, market) == pytest.approx(price(rest, market), abs=1e-8)


def test_both_sides_on_one_day_touch_the_lower():
    option = jb.Barrier(CALL, 1, lower=90, upper=110, rebate=jb.Rebate(lower=1, upper=2))
    after, paid = advance(option, [0.1], [111], lows=[89])
    assert (after.touched, paid) == ("lower", 1)


@pytest.mark.parametrize("kind", ["knock-in", "OneTouch", "KODI", "CouponNote"])
def test_a_batch_whose_trades_differ_prices_as_they_do(kind):
    rows = histories.days(4, 25)
    market = MARKET.replace(spot=rows[-1, 1], time=rows[-1, 0])
    alone = [through(KINDS[kind](width), rows).contract for width in WIDTHS]
    assert len({(type(x), getattr(x, "touched", 0), getattr(x, "lost", 0)) for x in alone}) > 1
    expected = greeks.book([greeks.Position(trade, market) for trade in alone], ()).price
    after = through(KINDS[kind](WIDTHS), rows).contract
    assert isinstance(after, type(KINDS[kind](9)))
    np.testing.assert_allclose(jb.price(after.replace(), market), expected, atol=1e-10)
    np.testing.assert_allclose(greeks.book([(after, market)], ()).price, expected, atol=1e-10)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("contract", "vol"),
    [
        (KINDS["OneTouch"](WIDTHS), 0.2),
        (KINDS["OneTouch"](WIDTHS).replace(at="expiry"), jb.Curve([0.5, 1], [0.2, 0.3])),
        (KINDS["OneTouch"](WIDTHS).replace(expiry=jb.Lifetime([0.1]), at="expiry"), 0.2),
        (KINDS["OneTouch"](WIDTHS).replace(expiry=jb.LifeTable([0.2, 0.5, 1], 0)), 0.2),
        (jb.Barrier(jb.Custom(jnp.sqrt), 1, upper=100 + WIDTHS, knock="in"), 0.2),
        (FIXED.replace(fixings=jb.Fixings([0.25, 0.5], upper=100 + WIDTHS[:, None])), 0.2),
        (jb.StructuredFloor([0, 0.5, 1], lower=50, upper=100 + WIDTHS, floor=2), 0.2),
    ],
)
def test_such_a_batch_goes_through_jit(contract, vol):
    market, name = MARKET.replace(vol=vol, time=0.25), contract._choices[-1]
    touched, after = 100 + WIDTHS <= 115, advance(contract, [0.25], [115]).contract
    hit = after.replace(**{name: True if name == "lost" else "upper"})
    clear = after.replace(**{name: getattr(contract, name)})
    assert type(hit) is type(contract)
    expected = np.where(touched, jb.price(hit, market), jb.price(clear, market))
    np.testing.assert_allclose(jax.jit(jb.price)(after, market), expected, atol=1e-9)


@pytest.mark.parametrize(
    "contract",
    [
        FIXED.replace(rebate=jb.Rebate(lower=6)),
        KODI.replace(lower=0, upper=105),
        pytest.param(FIXED.replace(knock="in"), marks=pytest.mark.exhaustive),
    ],
)
def test_what_is_paid_and_what_is_left_average_to_todays_price(contract):
    """By quadrature over the close of the first date. Only fixings are watched."""
    date = float(contract.dates[0] if isinstance(contract, jb.KODI) else 0.25)
    level, market = 105 if isinstance(contract, jb.KODI) else 90, MARKET.replace(rate=0)
    mean, deviation = np.log(100) - (0.02 + 0.2**2 / 2) * date, 0.2 * np.sqrt(date)
    edge = (np.log(level) - mean) / deviation
    nodes, weights = np.polynomial.legendre.leggauss(24)
    draws = np.concatenate([edge + 3.5 * (nodes + side) for side in (-1, 1)])
    chances = 3.5 * np.tile(weights, 2) * np.exp(-(draws**2) / 2) / np.sqrt(2 * np.pi)
    closes = np.exp(mean + deviation * draws)
    afters = [advance(contract, [date], [close]) for close in closes]
    markets = (market.replace(spot=close, time=date) for close in closes)
    left = greeks.book([(x.contract, m) for x, m in zip(afters, markets, strict=True)], ()).price
    total = chances @ (np.asarray(left) + [x.paid for x in afters])
    assert total == pytest.approx(price(contract, market), abs=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "kind", ["knock-out", "knock-in", "KODI", "CouponNote", "CorridorOption", "floating call"]
)
def test_so_they_do_over_simulated_days(kind):
    """To a coupon date. Each day's high and low are those of a Brownian bridge."""
    rng, paths, count = np.random.default_rng(5), 4000, 32
    contract, market = KINDS[kind](15.0), jb.Market(spot=100, vol=0.2)
    variance, times = 0.2**2 * histories.DAY, histories.DAY * np.arange(count + 1)
    steps = rng.normal(-variance / 2, np.sqrt(variance), (paths, count))
    closes = 100 * np.exp(np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0)]))
    reaches = np.sqrt(steps**2 + 2 * variance * rng.exponential(size=(2, paths, count)))
    highs, lows = (
        closes * np.exp(np.pad((sign * reach - steps) / 2, [(0, 0), (1, 0)]))
        for sign, reach in zip((1, -1), reaches, strict=True)
    )
    days = zip(closes, highs, lows, strict=True)
    afters = [advance(contract, times, c, highs=high, lows=low) for c, high, low in days]
    markets = (market.replace(spot=close, time=times[-1]) for close in closes[:, -1])
    left = greeks.book([(x.contract, m) for x, m in zip(afters, markets, strict=True)], ()).price
    totals = np.asarray(left) + [x.paid for x in afters]
    assert abs(totals.mean() - price(contract, market)) < 3.5 * totals.std() / np.sqrt(paths)


def test_a_custom_payoff_a_pair_and_a_life():
    assert advance(jb.European(jb.Custom(jnp.sqrt), 1), [1], [121]).paid == 11
    pair = [[100, 110], [100, 103]]
    assert advance(jb.Exchange([0.5, 1, 2]), [0.5, 1], pair).paid.tolist() == [0, 7, 0]
    table = jb.LifeTable([0.1, 0.2, 1], 0, term=[1, 2])
    after, paid = advance(jb.OneTouch(table, lower=90), [0.5, 1.5], [100, 90])
    assert (after.touched.tolist(), paid.tolist()) == ([None, "lower"], [0, 1])
    table = jb.LifeTable([0.1, 0.2, 1], [61, 62], first_age=60)
    assert advance(jb.OneTouch(table, lower=90), [1.5], [90]).paid.tolist() == [1, 0]
    after, paid = advance(jb.FloatingLookback("put", jb.Lifetime([0.1])), [1, 50], [130, 90])
    assert (after.extreme, paid) == (130, 0)


def test_what_is_dated_before_the_history_is_taken_as_settled():
    assert advance(FIXED, [0.6], [50]).contract.touched is None
    after, paid = advance(NOTE.replace(earned=1, lost=True), [0.75, 1, 1.25], [100] * 3)
    assert (after.earned, after.lost, paid) == (1, False, 0)
    assert advance(CORRIDOR.replace(accrued=0.25), [0.5, 0.75], [80, 100]).contract.accrued == 0.5
    after, paid = advance(jb.HighLow([0.25, 1], high=90), [0.5], [100])
    assert (after.high.tolist(), after.low.tolist(), paid.any()) == ([90, 100], [90, 100], False)


def test_a_period_with_no_price_warns():
    with pytest.warns(jb.InputWarning, match=r"no price lies from 0\.5 to 1,"):
        assert advance(NOTE, [0.4, 1.1], [100, 100]).paid == 4


@pytest.mark.parametrize(
    ("contract", "arguments", "message"),
    [
        (FIXED, {"times": [0.2, 0.3]}, r"no entry for 0\.25, when the contract"),
        (jb.European(CALL, [2, 0.15]), {}, r"no entry for 0\.15, when the trade at index \[1\]"),
        (KODI, {"times": [0.4, 0.6]}, r"no entry for 0\.5,"),
        (FIXED, {"times": [0.2, 0.1]}, "times is 0.1 at index 1, but must be later"),
        (FIXED, {"times": [0.1, np.nan]}, "times is nan"),
        (FIXED, {"prices": [100, np.nan]}, "prices is nan at index 1"),
        (FIXED, {"prices": [100]}, "one price for each of the 2 times"),
        (FIXED, {"highs": [101, 99]}, "highs is 99.0 at index 1, but must not be below"),
        (FIXED, {"lows": [101, 99]}, "lows is 101.0 at index 0, but must not be above"),
        (jb.Exchange(1), {}, "a row for each of the two assets"),
        (jb.European(jb.Custom(lambda x: jnp.log(x - 200)), 0.2), {}, "not finite at the final"),
    ],
)
def test_a_bad_history_is_named(contract, arguments, message):
    with pytest.raises(ValueError, match=message):
        advance(contract, **{"times": [0.1, 0.2], "prices": [100, 100]} | arguments)


@pytest.mark.parametrize("kind", KINDS)
def test_each_trade_of_a_book_lives_from_its_own_start(kind, monkeypatch):
    monkeypatch.setattr(history, "_NUMBERS_AT_ONCE", 4)
    rows, firsts = histories.days(2, 60), [0, 3, 8, 0, 12, 5]
    start, now = rows[firsts, 0], rows[-1, 0] + 1e-10
    found = outcome(KINDS[kind](WIDTHS), Observed(*rows.T), start=start, now=now)
    assert np.isnan(found.missing_date).all()
    for trade, (width, first) in enumerate(zip(WIDTHS, firsts, strict=True)):
        own = rows[first:].copy()
        own[0, 2:] = own[0, 1]
        expected = histories.lived(KINDS[kind](width), own)
        terms = {name: "" if x is None else x for name, x in expected.terms.items()}
        assert found.paid[trade] == pytest.approx(expected.paid)
        assert {name: x[trade] for name, x in found.terms.items()} == pytest.approx(terms)


def test_a_book_is_told_when_each_trade_was_touched_or_ended():
    closes = np.array([100.0, 95, 88, 80])
    observed, none = Observed(np.array([1.0, 2, 3, 4]), closes, closes, closes - 1), np.nan
    option = jb.Barrier(jb.Put(100), [5, 5, 2, 2.5, 4], lower=[87, 79, 50, 50, 50])
    found = outcome(option, observed, start=1, now=4)
    np.testing.assert_array_equal(found.touch_time, [3, 4, none, none, none])
    np.testing.assert_array_equal(found.end_time, [3, 4, 2, 2.5, none])
    np.testing.assert_array_equal(found.missing_date, [none, none, none, 2.5, none])
    np.testing.assert_array_equal(found.paid, [0, 0, 5, none, 0])
    # Today's fixing and today's coupon stay in the price.
    fixed = jb.ScheduledBarrier(CALL, 5, fixings=jb.Fixings([4], lower=90))
    assert outcome(fixed, observed, start=1, now=4).terms["touched"] == ""
    found = outcome(jb.CouponNote([1, 2, 4], lower=90, upper=110), observed, start=0, now=4)
    assert (found.terms, found.paid, found.touch_time) == ({"earned": 1, "lost": True}, 1, 3)
    accrued = outcome(CORRIDOR.replace(expiry=9, lower=70), observed, start=1.5, now=4.25).terms
    assert accrued == {"accrued": 2.75}
