"""What must hold for every kind of contract, on seeded trades."""

import jax
import numpy as np
import pytest
from numpy.polynomial import chebyshev

import greeks
import jaxbarrier as jb
from tests import kinds
from tests.sweeps import sliced

every_kind = pytest.mark.parametrize("kind", kinds.CONTRACTS)
# The others run the same code as one of these, or a part of it.
_DISTINCT = set(kinds.CONTRACTS) - {"Barrier, single", "NoTouch", "StructuredFloor", "HighLow"}
# An American obeys the equation only where it is held, and its gamma jumps where it is not.
_HELD_TO_EXPIRY = [kind for kind in kinds.CONTRACTS if kind != "American"]
_DISTINCT -= {"American"}
every_method = pytest.mark.parametrize("kind", sliced(_HELD_TO_EXPIRY, _DISTINCT))
KNOCK_OUTS = ["Barrier, single", "Barrier, double", "ScheduledBarrier", "Barrier at a Lifetime"]
SIZELESS = ["StructuredFloor", "CorridorOption"]  # they pay a count of coupons, or of years


def price(kind, numbers):
    return np.asarray(jb.price(*kinds.build(kind, numbers)))


def risk(kind, numbers):
    return greeks.compute(*kinds.build(kind, numbers)).columns()


def same(found, expected, tolerance=1e-10, name=""):
    np.testing.assert_allclose(found, expected, tolerance, tolerance, equal_nan=False, err_msg=name)


@pytest.mark.parametrize("kind", KNOCK_OUTS)
def test_in_plus_out_is_the_plain_option(kind):
    out, market = kinds.build(kind, kinds.draw(30, 1) | {"spot": np.linspace(50, 170, 30)})
    plain = jb.price(jb.European(out.payoff, out.expiry), market)
    parts = np.array([jb.price(option, market) for option in (out, out.replace(knock="in"))])
    same(parts.sum(axis=0), plain)
    assert parts.min() > -1e-12


@every_kind
def test_bounds(kind):
    x = kinds.draw(30, 2)
    life, most = x["life"] - x["time"], 1 + np.exp(-np.minimum(x["rate"], x["dividend"]) * 6)
    cash, share = np.exp(-x["rate"] * life), x["spot"] * np.exp(-x["dividend"] * life)
    call = price("European", x)
    low, high = {
        "European": ((share - cash * x["strike"]).clip(0), share),
        "American": ((x["strike"] - x["spot"]).clip(0), x["strike"] * np.maximum(cash, 1)),
        "NoTouch": (0, cash),
        "OneTouch": (0, np.maximum(cash, 1)),
        "KODI": (x["lower"] * np.minimum(cash, 1), 120 * np.maximum(cash, 1) + share),
        "Autocallable": (0, 109 * np.maximum(cash, 1) * 1.001),
        "CouponNote": (1.5 * cash.clip(max=1), 3 * cash.clip(min=1)),
        "StructuredFloor": (0, 1.5 * cash),
        "CorridorOption": (0, cash * x["life"] / 2),
        "FixedLookback": (np.maximum(call, cash * (x["upper"] - x["strike"])), most * x["upper"]),
        "FloatingLookback": (share - cash * x["lower"], share),
        "HighLow": (cash * (x["upper"] - x["lower"]), most * x["upper"]),
        "Exchange": ((share - x["strike"] * np.exp(-0.01 * life)).clip(0), share),
        "Barrier at a Lifetime": (0, most * (x["upper"] - x["strike"]).clip(0)),
        "European at a LifeTable": (0, most * x["spot"]),
    }.get(kind, (0, call))
    found = price(kind, x)
    assert np.all((found > low - 1e-11) & (found < high + 1e-11))


@pytest.mark.parametrize(
    "kind", [*KNOCK_OUTS, "NoTouch", "CouponNote", "CorridorOption", "OneTouch", "StructuredFloor"]
)
def test_a_wider_corridor_is_worth_no_less_unless_a_touch_pays(kind):
    x = kinds.draw(30, 3)
    x["rate"] = abs(x["rate"])
    gain = price(kind, x | {"lower": 0.98 * x["lower"], "upper": 1.02 * x["upper"]}) - price(
        kind, x
    )
    gain *= -1 if kind in ("OneTouch", "StructuredFloor") else 1
    assert gain.min() > -1e-11
    assert gain.max() > 1e-3


@every_kind
def test_scaling_to_spots_of_1e_minus_4_and_1e6(kind):
    x = kinds.draw(6, 4)
    expected = risk(kind, x)
    for factor in 1e-6, 1e4:
        scaled = x | {name: factor * x[name] for name in (*kinds.LEVELS, "size")}
        for name, values in risk(kind, scaled).items():
            order = ("gamma" in name) * 2 + ("delta" in name or "barrier" in name)
            same(values * factor ** (order - (kind not in SIZELESS)), expected[name], 1e-8, name)


@pytest.mark.parametrize("kind", ["European", *KNOCK_OUTS[1:], "European at a LifeTable"])
def test_put_call_symmetry(kind):
    """A call is a put on the other currency, with the levels inverted and the rates swapped."""
    x = kinds.draw(20, 5)
    (call, market), product = kinds.build(kind, x), x["spot"] * x["strike"]

    def inverted(terms, scale):
        sides = {
            "lower": "upper",
            "upper": "lower",
            "lower_end": "upper_end",
            "upper_end": "lower_end",
        }
        levels = {new: getattr(terms, old) for old, new in sides.items() if hasattr(terms, old)}
        return terms.replace(**{n: None if v is None else scale / v for n, v in levels.items()})

    put = inverted(call, product).replace(payoff=jb.Put(x["spot"]))
    if kind == "ScheduledBarrier":
        parts = {n: inverted(getattr(call, n), product[:, None]) for n in ("windows", "fixings")}
        put = put.replace(**parts)
    other = market.replace(spot=x["strike"], rate=x["dividend"], dividend=x["rate"])
    same(jb.price(put, other), jb.price(call, market))


@pytest.mark.parametrize("kind", _HELD_TO_EXPIRY)
def test_the_black_scholes_equation(kind):
    x = kinds.draw(8, 6)
    (contract, market), found = kinds.build(kind, x), risk(kind, x)
    spot, vol, rate = x["spot"], x["vol"], x["rate"]
    carry = found["theta"] + (rate - x["dividend"]) * spot * found["delta"]
    carry += (vol * spot) ** 2 / 2 * found["gamma"]
    on_death = (spot - x["strike"]).clip(0) - found["price"]
    if kind == "Exchange":
        second = x["strike"]
        carry += (rate - 0.01) * second * found["delta_2"] + 0.02 * second**2 * found["gamma_2"]
        carry += 0.06 * vol * spot * second * found["cross_gamma"]
    elif kind == "CorridorOption":  # time accrues, as if the strike fell
        step = 1e-3  # a smaller one would magnify the prices' rounding
        for steps, weight in {-2: 1, -1: -8, 1: 8, 2: -1}.items():
            moved = contract.replace(payoff=jb.Call(x["life"] / 2 + steps * step))
            carry -= weight * jb.price(moved, market) / (12 * step)
    elif kind == "Barrier at a Lifetime":
        carry += contract.expiry.rates[:, 0] * on_death
    elif kind == "European at a LifeTable":
        carry += on_death / (1 / contract.expiry.qx[2] - x["time"])
    same(carry, rate * found["price"], 1e-7)


@every_method
@pytest.mark.parametrize("field", ["vol", "rate"])
def test_prices_and_greeks_are_smooth_across_every_switch_of_method(kind, field):
    """A polynomial fits each of some abutting stretches, so nothing jumps within or between them.

    Volatility crosses the switch between series and changes the panels of every quadrature. The
    rate passes zero and the dividend, and with them the series for rebates and lookbacks.
    """
    edges = np.geomspace(0.05, 0.6, 7) if field == "vol" else np.linspace(-0.08, 0.08, 3)
    nodes = chebyshev.chebpts2(16)
    path = edges[:-1] + np.outer(1 + nodes, np.diff(edges) / 2)
    x = {"spot": 100, "strike": 103, "lower": 80, "upper": 125, "vol": 0.2, "rate": 0.03}
    x |= {"dividend": -0.02, "life": 1, "time": 0.005, "size": 1, field: path.ravel()}
    x = dict(zip(x, np.broadcast_arrays(*x.values()), strict=True))
    for name, values in risk(kind, x).items():
        last = chebyshev.chebfit(nodes, values.reshape(path.shape), len(nodes) - 1)[-2:]
        assert abs(last).max() <= (1e-10 if name == "price" else 1e-8) * (abs(values).max() + 1), (
            name
        )


@pytest.mark.parametrize("kind", sliced(kinds.CONTRACTS, _DISTINCT - {"CouponNote", "KODI"}))
def test_any_batch_size_and_order_jit_and_vmap_and_one_bad_element(kind):
    x, order = kinds.draw(9, 7), np.array([8, 2, 2, 5, 0])
    expected = price(kind, x)
    same(price(kind, {name: column[order] for name, column in x.items()}), expected[order], 1e-13)
    same(price(kind, {name: column[3] for name, column in x.items()}), expected[3], 1e-13)

    def traced(numbers):
        return jb.price(*kinds.build(kind, numbers))

    x["vol"][4] = -0.2
    for found in jax.jit(lambda numbers: (traced(numbers), jax.vmap(traced)(numbers)))(x):
        assert np.isnan(found[4])
        same(np.delete(found, 4), np.delete(expected, 4), 1e-11)
    with pytest.raises(ValueError, match=r"is -0\.2 at index 4"):
        price(kind, x)


@every_kind
def test_integers_float32_and_empty_batches(kind):
    x = {name: column.astype(np.float32) for name, column in kinds.draw(2, 8).items()}
    x |= {name: x[name].astype(np.int32) for name in kinds.LEVELS}
    x |= {"life": np.array([1.0, 2.0])}
    wide = risk(kind, {name: column.astype(float) for name, column in x.items()})
    for name, values in risk(kind, x).items():
        assert values.dtype == np.float64
        same(values, wide[name], 1e-13, name)
    assert price(kind, kinds.draw(0, 0)).shape == (0,)


EDGES = {
    "expiry day": ({"time": 0.875}, {"time": -1e-8}),
    "a hair above the lower barrier": ({"spot": 80 + 2e-14}, {"spot": 1e-8}),
    "a hair below the upper barrier": ({"spot": 125 - 2e-14}, {"spot": -1e-8}),
    "the strike on the lower barrier": ({"strike": 80}, {"strike": -1e-8}),
    "the strike on the upper barrier": ({"strike": 125}, {"strike": 1e-8}),
    "the strike on the spot": ({"strike": 100}, {"strike": 1e-8}),
    "no rate and no drift": ({"rate": 0, "dividend": -0.125, "vol": 0.5}, {"rate": 1e-10}),
    "the rate equal to the dividend": ({"rate": 0.02}, {"rate": 1e-10}),
}


@every_kind
@pytest.mark.parametrize("edge", EDGES)
def test_an_edge_has_the_price_and_greeks_of_its_neighbour(kind, edge):
    x = {"spot": 100, "strike": 95, "lower": 80, "upper": 125, "vol": 0.2, "rate": 0.03}
    x |= {"dividend": 0.02, "life": 0.875, "time": 0.3125, "size": 1} | EDGES[edge][0]
    x = {name: value + np.array([0, EDGES[edge][1].get(name, 0)]) for name, value in x.items()}
    for name, (on_edge, beside) in risk(kind, x).items():
        same(on_edge, beside, 1e-6, name)
