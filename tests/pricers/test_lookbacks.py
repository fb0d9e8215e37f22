"""Lookbacks and the exchange option at a fixed expiry."""

import jax
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from tests import lookbacks
from tests.published import table

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)


@pytest.mark.parametrize("kind", lookbacks.KINDS)
def test_prices_and_greeks_against_mpmath(kind):
    columns = lookbacks.draw(kind, 80, seed=3)
    risk = greeks.compute(*lookbacks.build(kind, columns), lookbacks.NAMES).as_dict()
    for name, found in risk.items():
        exact = lookbacks.exact(kind, columns, name)
        tolerance = (
            {"atol": 1e-9, "rtol": 1e-13} if name == "price" else {"atol": 1e-7, "rtol": 1e-5}
        )
        np.testing.assert_allclose(found, exact, **tolerance, err_msg=name)


def test_life_cycle_and_a_spot_beyond_the_extreme():
    market = MARKET.replace(spot=[[80], [100], [125]], time=[0.5, 1, 1.5])
    risk = greeks.compute(jb.HighLow(1, high=110, low=90), market)
    assert np.isfinite(jax.tree.leaves(risk)).all()
    np.testing.assert_allclose(risk.price[:, 1:], [[30, 0], [20, 0], [35, 0]], atol=1e-13)
    moved = jb.HighLow(1, high=[[110], [110], [125]], low=[[80], [90], [90]])
    np.testing.assert_allclose(risk.price, jb.price(moved, market), atol=1e-13)


def test_greeks_hold_a_default_extreme_fixed():
    risk = greeks.compute(jb.FloatingLookback("put", 1), MARKET, ["delta", "gamma", "theta"])
    assert risk.gamma > 0.03
    carry = risk.theta + 3 * risk.delta + 200 * risk.gamma
    assert carry == pytest.approx(0.05 * float(risk.price), abs=1e-10)


def test_published_exchange_options_with_their_greeks():
    rows = table("exchange")
    x = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}
    sizes = np.array([x["quantity1"], x["quantity2"]])
    market = jb.PairMarket(
        spots=sizes * [x["spot1"], x["spot2"]],
        vols=(x["vol1"], x["vol2"]),
        correlation=x["correlation"],
        rate=x["r"],
        dividends=(x["q1"], x["q2"]),
    )
    risk = greeks.compute(jb.Exchange(x["T"]), market)
    found = {"value": risk.price, "theta": risk.theta, "rho": risk.rho}
    for asset in 0, 1:
        found[f"delta{asset + 1}"] = risk.delta[asset] * sizes[asset]
        found[f"gamma{asset + 1}"] = risk.gamma[asset] * sizes[asset] ** 2
    # The last three rows restate the three before in other quantities, yet print other thetas.
    for name, values in found.items():
        rows = slice(-3 if name.startswith(("theta", "gamma")) else None)
        np.testing.assert_allclose(values[rows], x[name][rows], atol=1e-3, err_msg=name)


def test_pair_greeks_by_identities():
    spots, vols, correlation = (
        np.array([110.0, 100]),
        np.array([0.25, 0.15]),
        np.array([-1, 0.3, 1]),
    )
    market = jb.PairMarket(spots=spots, vols=vols, correlation=correlation, dividends=(0.01, 0.03))
    risk = greeks.compute(jb.Exchange(2), market)
    np.testing.assert_allclose(spots @ risk.delta, risk.price, rtol=1e-13)
    np.testing.assert_allclose(risk.cross_gamma, -1.1 * risk.gamma[0], rtol=1e-12)
    np.testing.assert_allclose(
        risk.correlation, 2 * np.prod(spots * vols) * risk.cross_gamma, rtol=1e-12
    )
    np.testing.assert_allclose(
        risk.vega[1], 2 * 100**2 * risk.gamma[1] * (0.15 - 0.25 * correlation), rtol=1e-12
    )
    as_one = greeks.compute(jb.Exchange(2), market.replace(vols=(0.2, 0.2)))
    assert np.isfinite(np.vstack(jax.tree.leaves(as_one))).all()
    assert as_one.price[2] == pytest.approx(110 * np.exp(-0.02) - 100 * np.exp(-0.06))


def test_refusals():
    with pytest.raises(ValueError, match="HighLow has no method under a VannaVolga"):
        jb.price(jb.HighLow(1), MARKET.replace(vol=jb.VannaVolga(put=0.2, atm=0.2, call=0.2)))
    with pytest.raises(TypeError, match="must be a PairMarket"):
        jb.price(jb.Exchange(1), MARKET)
    with pytest.raises(ValueError, match="vols has 3 entries"):
        jb.PairMarket(spots=(1, 1), vols=(0.1, 0.2, 0.3), correlation=0)
