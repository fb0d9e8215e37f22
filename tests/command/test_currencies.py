"""The commands on currency smiles and under Heston's model. All files are invented."""

import json
from pathlib import Path

import pytest

import jaxbarrier as jb
from calibration import SmileQuote
from tests.command.test_chains import CHAIN, EXAMPLES, rows_of
from tests.currencies import worst_miss

SMILE, BOOK = EXAMPLES / "currency_smile.csv", EXAMPLES / "currency_book.csv"


def market_in(name):
    return jb.from_json(Path(name).read_text())


def test_a_smile_is_fitted_in_the_conventions_that_are_stated(command):
    outputs = "--output", "m.json", "--residuals", "r.csv"
    status, shown, _ = command("calibrate", SMILE, "--delta", "spot_premium,1Y:forward", *outputs)
    assert status == 0
    assert "Deltas: spot_premium for 1M to 6M, forward for 1Y." in shown
    assert "Butterflies: market strangles (by default)." in shown
    assert json.loads(Path("m.json").read_text())["valuation_date"] == "2027-01-04"
    points = {"atm": 0.0805, "rr25": -0.007, "bf25": 0.0031, "rr10": -0.013, "bf10": 0.0108}
    last = SmileQuote(1, **points, convention="forward")
    assert worst_miss(market_in("m.json")["EURUSD"], [last]) < 1e-5
    rows = rows_of("r.csv")[-5:]
    assert {row["quote"]: float(row["model"]) for row in rows} == pytest.approx(points, abs=1e-5)


@pytest.mark.exhaustive
def test_a_curve_takes_only_the_money(command):
    status, shown, told = command("calibrate", SMILE, "--model", "curve", "--plot", "p.png")
    assert (status, "only those at the money" in told) == (0, True)
    assert "vol[0]     0.0849  0.072000" in shown


@pytest.mark.exhaustive
@pytest.mark.parametrize("model", ["local", "heston"])
def test_a_books_risk_is_in_the_smiles_own_terms(command, model):
    def value(smile):
        assert command("calibrate", smile, "--model", model, "--output", "m.json")[0] == 0
        command("risk", BOOK, "--market", "m.json", "--greeks", "price", "--output", "o.csv")
        return sum(float(row["value"]) for row in rows_of("o.csv"))

    outputs = "--greeks", "price", "--vega", "v.csv", "--plot", "v.png"
    status, shown, _ = command("risk", BOOK, "--quotes", SMILE, "--model", model, *outputs)
    assert (status, "Deltas: spot (by default)." in shown) == (0, True)
    values = []
    for text in "-0.59", "-0.61":
        Path("s.csv").write_text(SMILE.read_text().replace("7.70,-0.60", f"7.70,{text}"))
        values.append(value("s.csv"))
    (risk,) = (float(row["risk"]) for row in rows_of("v.csv") if row["id"] == "6M rr25")
    assert risk == pytest.approx((values[0] - values[1]) / 2e-4, rel=5e-3)


@pytest.mark.exhaustive
def test_heston_is_fitted_to_a_chain_and_read_back(command):
    outputs = "--output", "m.json", "--residuals", "r.csv", "--plot", "p.png"
    status, shown, _ = command("calibrate", CHAIN, "--model", "heston", *outputs)
    assert (status, "vol_of_vol" in shown) == (0, True)
    row = rows_of("r.csv")[40]
    trade = f"european,{row['payoff']},{row['strike']},{row['date']}"
    Path("b.csv").write_text(f"contract,payoff,strike,expiry\n{trade}")
    assert command("risk", "b.csv", "--market", "m.json", "--output", "o.csv")[0] == 0
    assert float(rows_of("o.csv")[0]["price"]) == pytest.approx(float(row["model"]), rel=1e-8)
    held = "--market", "m.json", "--fit", "variance", "--output", "n.json"
    assert command("calibrate", CHAIN, "--model", "heston", *held)[0] == 0
    assert market_in("n.json").vol.reversion == market_in("m.json").vol.reversion


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("headings", "cells", "vol"),
    [
        (
            "v0,theta,kappa,xi,rho",
            ".01,.02,1,.3,-.4",
            jb.Heston(
                variance=0.01, long_variance=0.02, reversion=1, vol_of_vol=0.3, correlation=-0.4
            ),
        ),
        ("put_vol,vol,call_vol", ".1,.09,.085", jb.VannaVolga(put=0.1, atm=0.09, call=0.085)),
    ],
)
def test_risk_and_sweep_under_a_models_table_and_json(command, headings, cells, vol):
    market, touch = jb.Market(spot=1.17, vol=vol, rate=0.03), jb.OneTouch(0.5, lower=1.1)
    Path("b.csv").write_text("contract,expiry,lower\none_touch,0.5,1.1")
    Path("m.csv").write_text(f"spot,rate,{headings}\n1.17,0.03,{cells}")
    Path("m.json").write_text(jb.to_json(market))
    for name in "m.csv", "m.json":
        assert command("risk", "b.csv", "--market", name, "--output", "o.csv")[0] == 0
        assert float(rows_of("o.csv")[0]["price"]) == pytest.approx(
            float(jb.price(touch, market)), abs=1e-5
        )
    axes = "--spot=0,2%", "--vol=0,1%", "--output", "g.csv"
    assert command("sweep", "b.csv", "--market", "m.json", *axes)[0] == 0
    moved = float(jb.price(touch, market.replace(spot=1.17 * 1.02)))
    assert float(rows_of("g.csv")[2]["value"]) == pytest.approx(moved, abs=1e-5)
