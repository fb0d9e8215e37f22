"""The vanna-volga rule, against its literal form, QuantLib, its parities and its bounds."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import calibration
import greeks
import jaxbarrier as jb
from jaxbarrier.markets.vanna_volga import CONVENTIONS
from tests import oracle, published, vanna_volgas
from tests.sweeps import sliced
from tests.vanna_volgas import PILLARS, contract_of, market_of

SMILE = {"put": 0.112, "atm": 0.1, "call": 0.097, "convention": "spot"}
TERMS = SMILE | {"spot": 1.3, "rate": 0.04, "dividend": 0.015, "time": 0.25, "expiry": 1.5}
MARKET, EXPIRY = market_of(TERMS), TERMS["expiry"]
DISCOUNT = np.exp(-0.04 * 1.25)
STEEP = MARKET.replace(vol=jb.VannaVolga(put=0.16, atm=0.1, call=0.07))
CORRIDOR = {"lower": 1.1, "upper": 1.55}
CASES = {
    "up-and-out call": {"strike": 1.3, "upper": 1.55},
    "down-and-in put": {"payoff": "put", "strike": 1.28, "lower": 1.15, "knock": "in"},
    "double knock-out": {"strike": 1.25, **CORRIDOR},
    "narrow double knock-in": {"strike": 1.25, "lower": 1.2, "upper": 1.42, "knock": "in"},
    "digital": {"payoff": "below", "strike": 1.35, "lower": 1.15},
    "square": {"payoff": "above", "strike": 1.35, "power": 2, "upper": 1.6},
    "touch at hit": {"payoff": "nothing", "upper": 1.45, "rebate_upper": 1},
    "touch at expiry": {"payoff": "nothing", "lower": 1.2, "rebate_lower": -2, "at": "expiry"},
    "rebates": {"strike": 1.3, **CORRIDOR, "rebate_lower": 1, "rebate_upper": 2, "untouched": 3},
}
LEVELS = np.geomspace(0.7, 2.4, 61)


def price(contract, market=MARKET):
    """By the general program, which all these tests share."""
    return np.asarray(jb.price(contract._general(market), market.replace(spot=[market.spot])))


@pytest.mark.parametrize("convention", sliced(CONVENTIONS, quick=["spot", "forward_premium"]))
@pytest.mark.parametrize("expiry", [0.251, 1.5, 10])
def test_the_three_pillars_are_repriced(convention, expiry):
    terms = TERMS | {"convention": convention, "expiry": expiry}
    strikes = vanna_volgas.strikes(**terms)
    for name, kind in ("call", jb.Call), ("put", jb.Put):
        wanted = [
            oracle.value(**terms | {"payoff": name, "strike": strike, "vol": terms[pillar]})
            for pillar, strike in zip(PILLARS, strikes, strict=True)
        ]
        found = price(jb.European(kind(strikes), expiry), market_of(terms))
        assert_allclose(found, wanted, rtol=0, atol=1e-14)


@pytest.mark.parametrize("payoff", ["call", "put", "above", "below", "cash"])
def test_europeans_follow_the_rule(payoff):
    terms = TERMS | {"payoff": payoff, "strike": 1.41, "power": 1.5}
    assert_allclose(price(contract_of(terms)), vanna_volgas.value(**terms), rtol=0, atol=1e-13)


@pytest.mark.parametrize("case", CASES)
def test_barriers_follow_the_rule(case):
    terms = TERMS | CASES[case]
    assert_allclose(price(contract_of(terms)), vanna_volgas.value(**terms), rtol=0, atol=1e-13)


@pytest.mark.parametrize("case", CASES)
def test_a_flat_smile_gives_the_closed_forms(case):
    terms = TERMS | CASES[case] | dict.fromkeys((*PILLARS, "vol"), 0.1)
    found = price(contract_of(terms), market_of(terms))
    assert_allclose(found, oracle.value(**terms), rtol=0, atol=1e-14)


@pytest.mark.parametrize("market", [MARKET, STEEP], ids=["usual", "steep"])
def test_parities_and_bounds_hold_at_every_level(market):
    forward = 1.3 * np.exp(-0.015 * 1.25) - LEVELS * DISCOUNT
    call, put = (price(jb.European(kind(LEVELS), EXPIRY), market) for kind in (jb.Call, jb.Put))
    assert_allclose(call - put, forward, atol=1e-14)
    assert min(call.min(), put.min()) >= 0
    above, below = (
        price(jb.European(jb.Digital(**{side: LEVELS}), EXPIRY), market)
        for side in ("above", "below")
    )
    assert_allclose(above + below, DISCOUNT, atol=1e-14)
    assert min(above.min(), below.min()) >= 0
    for levels in {"lower": LEVELS}, {"upper": LEVELS}, {"lower": 0.6, "upper": LEVELS}:
        out, knock_in = (
            price(jb.Barrier(jb.Call(1.35), EXPIRY, **levels, knock=knock), market)
            for knock in ("out", "in")
        )
        assert_allclose(out + knock_in, price(jb.European(jb.Call(1.35), EXPIRY), market)[0])
        assert min(out.min(), knock_in.min()) >= -1e-15
        no_touch = price(jb.NoTouch(EXPIRY, **levels), market)
        late, soon = (price(jb.OneTouch(EXPIRY, **levels, at=x), market) for x in ("expiry", "hit"))
        assert_allclose(late + no_touch, DISCOUNT, atol=3e-12)
        assert min(late.min(), no_touch.min()) >= 0
        assert ((late - 5e-12 <= soon) & (soon <= late / DISCOUNT + 5e-12)).all()


def test_bounds_bind_in_the_wing_of_a_steep_skew():
    terms = TERMS | {"put": 0.16, "call": 0.07}
    assert vanna_volgas.value(**terms, strike=1.62) < -1e-4
    assert price(jb.European(jb.Call(1.62), EXPIRY), STEEP) == 0
    assert vanna_volgas.value(**terms, payoff="nothing", upper=1.6, rebate_upper=1) < -1e-3
    assert price(jb.OneTouch(EXPIRY, upper=1.6), STEEP) == 0


def test_the_life_cycle():
    rebate = jb.Rebate(upper=0.5, at="expiry", untouched=0.25)
    plain = price(jb.European(jb.Call(1.2), EXPIRY))
    for terms in {"upper": 1.29}, {"upper": 1.5, "touched": "upper"}:
        out = jb.Barrier(jb.Call(1.2), EXPIRY, **terms, rebate=rebate)
        assert_allclose(price(out), 0.5 * DISCOUNT)
        assert_allclose(price(out.replace(knock="in")), plain + 0.5 * DISCOUNT)
        assert price(jb.OneTouch(EXPIRY, **terms)) == ("touched" not in terms)
    ending = jb.Barrier(jb.Call(1.2), [0.25, 0.2], upper=1.5, rebate=rebate)
    assert_allclose(price(ending), [0.1 + 0.25, 0])


@pytest.mark.exhaustive
def test_the_published_table():
    rows = published.table("vanna_volga_barrier")
    checked = 0
    for row in rows:
        kind, right = row.pop("barrier_type"), row.pop("option_type")
        x = {name: float(text) for name, text in row.items()}
        smile = {"put": x["vol_25p"], "atm": x["vol_atm"], "call": x["vol_25c"]}
        # Elsewhere the table's plain option is not the rule's own.
        if min(abs(x["vol_strike"] - vol) for vol in smile.values()) < 3e-5:
            side = {"upper" if kind.startswith("up") else "lower": x["barrier"]}
            terms = {"payoff": right, "strike": x["strike"], "knock": kind.partition("_")[2]}
            rates = {"spot": x["spot"], "rate": x["r"], "dividend": x["q"], "time": 0}
            market = market_of(smile | rates | {"convention": "forward"})
            found = price(contract_of(terms | side | {"expiry": x["T"]}), market)
            assert abs(found - x["value"]) < 2e-4, row
            checked += 1
    assert checked == 60


def test_what_has_no_method_is_refused():
    option = jb.European(jb.Call(1.3), EXPIRY)
    with pytest.raises(ValueError, match=r"Curve of rates: .* give the flat rate and dividend"):
        jb.price(option, MARKET.replace(rate=jb.Curve([1, 2], [0.03, 0.04])))
    with pytest.raises(ValueError, match="a HighLow has no method under a VannaVolga"):
        jb.price(jb.HighLow(EXPIRY), MARKET)
    with pytest.raises(ValueError, match="a Custom payoff has no method under a VannaVolga"):
        jb.price(jb.European(jb.Custom(jax.lax.sqrt), EXPIRY), MARKET)
    with pytest.raises(ValueError, match=r"at index \[1\] .* no 25-delta put and call"):
        price(option.replace(expiry=[1, 10, 20]), MARKET.replace(dividend=0.08))
    with pytest.raises(ValueError, match="no model to fit"):
        calibration.fit(calibration.Quote(option, vol=0.1), MARKET)


@pytest.mark.exhaustive
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_quantlibs_engines_agree_but_for_their_bumps(convention):
    peers = pytest.importorskip("benchmarks.currency_peers")
    for knock, payoff, levels in itertools.product(
        ("out", "in"), ("call", "put"), ({"lower": 1.15}, {"upper": 1.5}, CORRIDOR)
    ):
        terms = TERMS | {"convention": convention, "time": 0, "expiry": 1, "strike": 1.32}
        terms |= levels | {"knock": knock, "payoff": payoff}
        found = price(contract_of(terms), market_of(terms))
        assert abs(found - peers.VannaVolgaTrade(terms).price()) < 2e-4, terms


@pytest.mark.exhaustive
@pytest.mark.parametrize("convention", ["spot", "spot_premium"])
def test_every_greek_of_a_barrier(convention):
    terms = TERMS | CASES["up-and-out call"] | {"convention": convention}
    names = tuple(oracle.DERIVATIVES) if convention == "spot" else ("theta", "vega", "dividend_rho")
    found = greeks.compute(contract_of(terms), market_of(terms), names)
    for name in "price", *names:
        assert_allclose(getattr(found, name), vanna_volgas.value(name, **terms), 1e-9, err_msg=name)


@pytest.mark.exhaustive
def test_a_book_has_the_rules_greeks():
    trades = [TERMS | case for case in CASES.values()] + [TERMS | CASES["touch at hit"]]
    trades[-1]["rate"] = 0  # where a touch's two bounds meet
    found = greeks.book([greeks.Position(contract_of(x), market_of(x)) for x in trades])
    for name in "price", *greeks.DEFAULT_NAMES:
        wanted = [vanna_volgas.value(name, **terms) for terms in trades]
        assert_allclose(getattr(found, name), wanted, rtol=1e-9, atol=1e-11, err_msg=name)


@pytest.mark.exhaustive
@pytest.mark.parametrize("knock", ["out", "in"])
def test_no_greek_is_nan_at_any_edge(knock):
    axes = {
        "spot": [1.0, 1.1, 1.1 + 1e-12, 1.3, 1.55, 2.0],
        "time": [0, 1.4, EXPIRY - 1e-10, EXPIRY, 2],
        "atm": [1e-12, 1e-4, 0.1, 0.5],
        "rate": [-0.03, 0, 0.015, 0.4],
        "lower": [0, 1.1],
        "upper": [1.55, np.inf],
        "strike": [0, 1.1, 1.3, 1.55, 40],
    }
    x = dict(zip(axes, np.meshgrid(*axes.values()), strict=True))
    market = market_of(TERMS | x | {"put": 1.6 * x["atm"], "call": x["atm"] + 1e-13})
    rebate = jb.Rebate(lower=1, upper=2, untouched=3)
    for payoff in jb.Call(x["strike"]), jb.Put(x["strike"]), jb.Digital(above=x["strike"], power=2):
        contract = jb.Barrier(
            payoff, EXPIRY, lower=x["lower"], upper=x["upper"], knock=knock, rebate=rebate
        )
        found = greeks.compute(contract._general(market), market)
        for name, values in found.as_dict().items():
            assert np.isfinite(values).all(), name


@pytest.mark.exhaustive
@pytest.mark.parametrize("at", ["hit", "expiry"])
def test_tuned_touches_are_the_general_ones(at):
    for market, contract in itertools.product(
        (MARKET, STEEP),
        (jb.OneTouch(EXPIRY, upper=LEVELS, at=at), jb.NoTouch(EXPIRY, lower=0.65, upper=LEVELS)),
    ):
        assert_allclose(jb.price(contract, market), price(contract, market), rtol=0, atol=1e-13)


@pytest.mark.exhaustive
def test_risk_to_each_quote_and_transformations():
    terms = TERMS | CASES["touch at hit"]
    touch = jb.OneTouch(EXPIRY, upper=terms["upper"])
    risk = greeks.sensitivities(touch, MARKET).market.vol
    for name in PILLARS:
        assert_allclose(getattr(risk, name), vanna_volgas.value(name, **terms), rtol=1e-9)

    def by_put(put):
        return jb.price(touch, MARKET.replace(vol=MARKET.vol.replace(put=put)))

    slopes = jax.jit(jax.vmap(jax.grad(by_put)))(np.array([SMILE["put"], -0.1]))
    assert_allclose(slopes, [risk.put, np.nan], rtol=1e-12)
    swept = greeks.sweep(touch, MARKET, vol=greeks.shift([0, 0.02]), call=[0.09, 0.11]).price
    moved = terms | {"put": SMILE["put"] + 0.02, "atm": SMILE["atm"] + 0.02, "call": 0.11}
    assert_allclose(swept[1, 1], vanna_volgas.value(**moved), rtol=1e-12)
    assert jb.price(touch, jb.from_json(jb.to_json(MARKET))) == jb.price(touch, MARKET)


@pytest.mark.exhaustive
def test_survival_and_solving():
    touch = jb.NoTouch(EXPIRY, upper=1.5)
    worth = jb.price(touch, MARKET)
    assert_allclose(jb.survival_probability(touch, MARKET), worth / DISCOUNT)
    assert_allclose(calibration.solve(touch.replace(upper=1.4), MARKET, worth, "upper"), 1.5)
    other = MARKET.replace(vol=MARKET.vol.replace(call=0.11))
    assert_allclose(calibration.solve(touch, other, worth, "call"), SMILE["call"])
    higher = market_of(TERMS | {name: SMILE[name] + 0.02 for name in PILLARS})
    assert_allclose(calibration.solve(touch, higher, worth, "vol", shift=True), -0.02)
    options = jb.European(jb.Call(vanna_volgas.strikes(**TERMS)), EXPIRY)
    vols = calibration.implied_vol(options, MARKET, jb.price(options, MARKET))
    assert_allclose(vols, [SMILE[name] for name in PILLARS])
