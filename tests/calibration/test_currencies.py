"""Strikes at deltas, and fits to quotes by delta. All but the published quotes are invented."""

import pickle
import re
from collections import defaultdict

import jax
import numpy as np
import pytest

import calibration
import jaxbarrier as jb
from calibration import Quote, SmileQuote, strike_at_delta
from calibration._internal import sides_of
from tests import published
from tests.currencies import Expiry, worst_miss

RATES = {"rate": jb.Curve([0.5, 2], [0.01, 0.02]), "dividend": 0.04}
YEN = jb.Market(spot=140, vol=0.1, **RATES)
SKEWED = [
    SmileQuote(
        0.25, atm=0.13, rr25=-0.04, bf25=0.002, rr10=-0.078, bf10=0.02, convention="spot_premium"
    ),
    SmileQuote(2, atm=0.12, rr25=-0.05, bf25=0.001, rr10=-0.097, bf10=0.025, convention="forward"),
]
HESTON = jb.Heston(variance=0.01, long_variance=0.02, reversion=1, vol_of_vol=0.3, correlation=-0.4)


def test_published_strikes():
    for row in published.table("fx_delta_strike"):
        rate, dividend = -np.log([float(row["df_domestic"]), float(row["df_foreign"])])
        spot, vol = float(row["spot"]), float(row["std_dev"])
        market = jb.Market(spot=spot, vol=vol, rate=rate, dividend=dividend)
        convention = row["delta_type"].replace("_pa", "_premium")
        found = strike_at_delta(float(row["delta"]), 1, market, convention=convention)
        decimals = len(row["strike"].partition(".")[2])
        # Two of them were printed from inputs with more digits than those that are given.
        assert found == pytest.approx(float(row["strike"]), abs=10.0**-decimals, rel=2e-5)


def test_strikes_under_curves_count_from_the_markets_time():
    vol, rate = jb.Curve([1, 2], [0.5, 0.2]), jb.Curve([1.5, 3], [0.01, 0.05])
    market = jb.Market(spot=2, vol=vol, rate=rate, dividend=0.03, time=1)
    deltas = np.array([0.25, -0.1, -1.2])
    found = strike_at_delta(deltas, 2, market, convention="spot_premium")
    flat = Expiry(jb.Market(spot=2, vol=0.2, rate=0.03, dividend=0.03), 1, "spot_premium")
    back = [flat.delta(x, 0.2, right) for x, right in zip(found, np.sign(deltas), strict=True)]
    assert back == pytest.approx(deltas, abs=1e-13)


@pytest.mark.parametrize(
    ("delta", "expiry", "convention", "cause"),
    [
        (25, 1, "spot", "delta is 25.0, but must be a fraction, such as 0.25"),
        (0, 1, "spot", "delta is 0.0, but must be a fraction"),
        (0.25, 0, "spot", "expiry is 0.0, but must be finite and later than market.time"),
        (-0.95, 1, "spot", "less than the foreign discount factor, 0.904837"),
        (0.7, 1, "spot_premium", "a premium-adjusted call's delta is at most 0.61777"),
        (0.25, 1, "pips", "convention is 'pips', but must be"),
    ],
)
def test_a_delta_that_no_strike_has(delta, expiry, convention, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        strike_at_delta(
            delta, expiry, jb.Market(spot=1, vol=0.2, dividend=0.1), convention=convention
        )


@pytest.mark.exhaustive
def test_strikes_under_transformations():
    def strike(delta, vol, expiry=1.0):
        market = YEN.replace(vol=jb.Curve([1, 2], vol))
        return strike_at_delta(delta, expiry, market, convention="forward_premium")

    deltas, vols = np.array([0.25, 0.9, 25, 0.25]), np.array([0.2, 0.2, 0.2, -0.2])
    assert np.isnan(jax.jit(jax.vmap(strike))(deltas, vols)).tolist() == [False, True, True, True]
    step, slopes = 1e-6, jax.grad(strike, argnums=(1, 2))(0.25, 0.2, 0.5)
    across = (strike(0.25, 0.2 + step, 0.5) - strike(0.25, 0.2 - step, 0.5)) / (2 * step)
    assert slopes[0] == pytest.approx(float(across))
    before = (strike(0.25, 0.2, 0.5) - strike(0.25, 0.2, 0.5 - step)) / step
    assert slopes[1] == pytest.approx(float(before), rel=1e-5)  # on a knot, from the side before it


@pytest.mark.exhaustive
@pytest.mark.parametrize("vol", [HESTON, jb.LocalVol(1, [110, 140, 170], [0.25, 0.12, 0.1])])
def test_a_strike_under_a_smile_has_its_own_volatility(vol):
    market, deltas = YEN.replace(vol=vol), [-0.05, -0.25, 0.25, 0.1]
    found, own = (
        strike_at_delta(deltas, 1.5, market, convention="spot_premium"),
        Expiry(market, 1.5, "spot_premium"),
    )
    back = [
        own.delta(x, own.vol(x), right)
        for x, right in zip(found.tolist(), np.sign(deltas), strict=True)
    ]
    assert back == pytest.approx(deltas, abs=1e-6)
    with pytest.raises(ValueError, match="at index 1, but no strike with that delta is found"):
        strike_at_delta([0.25, 0.9, 0.25, 0.25], 1.5, market, convention="spot_premium")


@pytest.mark.exhaustive
def test_a_strike_under_a_smile_moves_with_that():
    def strike(correlation):
        return strike_at_delta(-0.1, 1, YEN.replace(vol=HESTON.replace(correlation=correlation)))

    assert jax.grad(strike)(-0.4) == pytest.approx(
        float(strike(-0.399) - strike(-0.401)) / 0.002, rel=1e-5
    )


def test_a_surface_reprices_the_brokers_strangles():
    found = calibration.fit_surface(SKEWED, YEN)
    assert found.converged
    assert not found.missed.any()
    assert worst_miss(found.market, SKEWED) < 1e-5
    as_smiles = [quote.replace(strangle="smile") for quote in SKEWED]
    assert worst_miss(found.market, as_smiles) > 0.002
    assert pickle.loads(pickle.dumps(found)).report() == found.report()


def test_smile_strangles_in_arrays_and_an_arbitrage_among_them():
    terms = {"rr25": -0.01, "bf25": 0.003, "strangle": "smile", "at_the_money": "forward"}
    found = calibration.fit_surface(SmileQuote([0.5, 1], atm=[0.1, 0.11], **terms), YEN)
    assert worst_miss(found.market, [SmileQuote(1, atm=0.11, **terms)]) < 1e-5
    broken = calibration.fit_surface(SmileQuote([0.5, 1], atm=[0.2, 0.11], **terms), YEN)
    assert "the calendar bound" in broken.broken_bounds()[3]


@pytest.mark.parametrize(
    ("quotes", "cause"),
    [
        ([SmileQuote(1, rr25=0.01, bf25=0.002)], "the expiry 1 has no atm"),
        ([SmileQuote(1, atm=0.1, rr25=0.01)], "has only one of rr25 and bf25"),
        ([SmileQuote([1, 1], atm=0.1)], "has atm twice"),
        ([SmileQuote(0, atm=0.1)], "is not after market.time"),
        ([SKEWED[1].replace(atm=None), SmileQuote(2, atm=0.1)], "convention 'forward' and 'spot'"),
        ([SmileQuote(1, atm=0.1, rr25=-0.5, bf25=0.2 / 100)], "25-delta call has the volatility"),
        ([SmileQuote(40, atm=0.1, rr25=0, bf25=0)], "there is no 25-delta call"),
    ],
)
def test_quotes_that_make_no_smile(quotes, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        calibration.fit_surface(quotes, YEN)


@pytest.mark.exhaustive
def test_heston_reprices_one_tenor_and_recovers_itself():
    found = calibration.fit(SKEWED[0].replace(rr10=None, bf10=None), YEN.replace(vol=HESTON))
    assert worst_miss(found.market, [SKEWED[0].replace(rr10=None, bf10=None)]) < 1e-6
    quotes, true = SKEWED, YEN.replace(vol=HESTON)
    for _ in range(8):  # a market strangle's strikes depend on its own quote
        own = (Expiry(true, float(x.expiry), x.convention).quotes(x) for x in quotes)
        quotes = [x.replace(**points) for x, points in zip(quotes, own, strict=True)]
    back = calibration.fit(quotes, found.market)
    assert back.values == pytest.approx([0.01, 0.02, 1, 0.3, -0.4], rel=1e-4)
    with pytest.raises(ValueError, match="follow from the rates"):
        calibration.fit(quotes, true, parameters=["vol", "rate"])


def bumped_risks(fit, quotes, contract, step):
    def value(index, point, change):
        moved = quotes[index].replace(**{point: quotes[index]._points[point] + change})
        return float(jb.price(contract, fit([*quotes[:index], moved, *quotes[index + 1 :]]).market))

    places = [(i, x) for i, quote in enumerate(quotes) for x in getattr(quote, "_points", ())]
    return np.array([(value(*x, step) - value(*x, -step)) / (2 * step) for x in places])


BARRIER = jb.Barrier(jb.Call(135), 1.2, lower=110, upper=160)
NARROW = SKEWED[0].replace(rr10=None, bf10=None, strangle="smile")


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("vol", "quotes", "contract", "tolerance"),
    [
        (None, SKEWED, BARRIER, 1e-3),
        (None, SKEWED, jb.European(jb.Put(120), 1.2), 1e-3),
        (None, [NARROW, SKEWED[1]], BARRIER, 2e-2),
        (HESTON, SKEWED, jb.European(jb.Digital(below=125), 1.2), 1e-4),
        (jb.Curve([0.25, 2], 0.1), SKEWED, jb.European(jb.Put(120), 1.2), 1e-4),
    ],
    ids=["surface", "plain book", "tenors unlike", "heston", "curve"],
)
def test_quote_risk_is_that_of_a_refit(vol, quotes, contract, tolerance):
    def fit(quotes):
        if vol is None:
            return calibration.fit_surface(quotes, YEN)
        return calibration.fit(quotes, YEN.replace(vol=vol))

    wanted = bumped_risks(fit, quotes, contract, 1e-4)
    found = np.asarray(calibration.quote_risk(fit(quotes), contract).quotes)
    assert found == pytest.approx(wanted, abs=tolerance * abs(wanted).max())


@pytest.mark.exhaustive
def test_a_quoted_barrier_hedges_itself_and_a_pillar_has_blacks_delta():
    plain = calibration.fit_surface(SKEWED, YEN)
    quoted = Quote(BARRIER, 1.01 * float(jb.price(BARRIER, plain.market)))
    both = calibration.fit_surface([quoted, *SKEWED], YEN)
    assert not both.missed.any()
    risks = calibration.quote_risk(both, BARRIER).quotes
    assert risks[0] == pytest.approx(1, abs=0.02)
    assert abs(risks[1:]).max() < 0.02 * abs(calibration.quote_risk(plain, BARRIER).quotes).max()
    strike = sides_of(plain).call_strike[5]
    delta = calibration.quote_risk(plain, jb.European(jb.Call(strike), 2)).delta
    assert delta == pytest.approx(Expiry(YEN, 2, "spot").delta(strike, 0.12, 1), abs=1e-4)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::jaxbarrier.InputWarning")
def test_every_published_row_is_fitted():
    by_name, strikes = defaultdict(list), published.table("fx_strikes")
    for row in published.table("fx_quotes"):
        points = {x: float(row[x]) for x in ("atm", "rr25", "bf25", "rr10", "bf10") if row[x]}
        convention = row["delta_type"].replace("_pa", "_premium")
        quote = SmileQuote(
            float(row["T"]), **points, convention=convention, strangle=row["butterfly_type"]
        )
        by_name[f"{row['source']} {row['pair']}"].append(quote)
    for name, whole in by_name.items():
        quotes, market = calibration.read_quotes(published.path("fx_quotes.csv"), underlying=name)
        found = calibration.fit_surface(quotes, market)
        assert worst_miss(found.market, whole) < 2e-5
        for row in (x for x in strikes if f"{x['source']} {x['pair']}" == name):
            point, sides = row["point"], sides_of(found)
            quoted = "atm" if "25" not in point else "bf25" if "market" in point else "rr25"
            index = quotes.ids.index(f"{row['tenor']} {quoted}")
            own = Expiry(found.market, float(quotes[index].expiry), "spot")
            strike = (sides.put_strike if "put" in point else sides.call_strike)[index]
            strike = own.forward if point == "forward" else strike
            assert strike == pytest.approx(float(row["strike"]), abs=float(row["strike_tol"]))
            if point != "forward":  # where Clark's own smile gives the volatility
                assert own.vol(strike) == pytest.approx(
                    float(row["vol"]), abs=float(row["vol_tol"])
                )
