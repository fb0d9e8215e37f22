"""The commands on chains. All but the published one are invented."""

import csv
import json
import math
import re
from datetime import datetime
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from greeks._buckets import buckets
from jaxbarrier.files.json_format import dated_json
from tests import chains, published

EXAMPLES = Path(__file__).parents[2] / "examples"
CHAIN = EXAMPLES / "chain.csv"
HEADER = "id,contract,payoff,strike,expiry,upper,quantity,currency\n"


def rows_of(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def black(row, vol):
    terms = (float(row[name]) for name in ("strike", "expiry"))
    return chains.black(row["payoff"], *terms, vol, float(row["forward"]), float(row["discount"]))


def test_a_surface_is_fitted_and_written_with_its_residuals(command):
    outputs = "--output", "m.json", "--residuals", "r.csv"
    status, shown, _ = command("calibrate", CHAIN, "--model", "local", *outputs)
    assert status == 0
    assert "over 76 quotes" in shown
    assert "100% within bid and ask" in shown
    rows = rows_of("r.csv")
    for row in rows:
        for price, vol in ("quoted", "quoted_vol"), ("model", "model_vol"):
            assert black(row, float(row[vol])) == pytest.approx(float(row[price]), rel=1e-8)
    assert json.loads(Path("m.json").read_text())["valuation_date"] == "2027-01-04"
    assert isinstance(jb.from_json(Path("m.json").read_text()).vol, jb.LocalVol)


@pytest.mark.exhaustive
def test_a_written_surface_reprices_its_quotes_on_its_own_date(command):
    command("calibrate", CHAIN, "--model", "local", "--output", "m.json", "--residuals", "r.csv")
    rows = rows_of("r.csv")
    trades = (
        f"{n},european,{x['payoff']},{x['strike']},{x['date']},,1,\n" for n, x in enumerate(rows)
    )
    Path("book.csv").write_text(HEADER + "".join(trades))
    pricing = "risk", "book.csv", "--market", "m.json", "--greeks", "price", "--output", "out.csv"
    assert command(*pricing)[0] == 0
    for priced, row in zip(rows_of("out.csv"), rows, strict=True):
        assert float(row["bid"]) < float(priced["price"]) < float(row["ask"])
        assert float(priced["price"]) == pytest.approx(float(row["model"]), abs=1e-3)


def test_a_book_follows_the_date_of_a_fitted_market(tmp_path):
    market, book = tmp_path / "m.json", tmp_path / "book.csv"
    market.write_text(dated_json(jb.Market(spot=100, vol=0.2), datetime(2027, 1, 4), "act/365"))
    book.write_text("payoff,strike,expiry\ncall,100,2028-01-04")
    for options, days, notice in [
        ({}, 365, "valued on 2027-01-04, as is"),
        ({"valuation_date": "2027-01-05"}, 364, "is of 2027-01-04. Its spot is kept"),
    ]:
        with pytest.warns(jb.InputWarning, match=notice):
            assert greeks.read_book(book, market=market, **options)[0].contract.expiry == days / 365
    with pytest.warns(jb.InputWarning, match="was fitted with --day-count act/365"):
        greeks.read_book(book, market=market, valuation_date="2027-01-04", day_count="act/360")


def test_a_trade_with_no_method_is_refused_by_line_before_any_fit(command, new_programs):
    Path("book.csv").write_text(
        HEADER + "a,european,call,110,1,,1,\nb,corridor_option,call,0.5,1,120,1,\n"
    )
    status, shown, errors = command("risk", "book.csv", "--quotes", CHAIN)
    assert (status, shown, new_programs) == (1, "", [])
    assert re.search(r"book.csv, line 3: .*LocalVol", errors)


@pytest.mark.exhaustive
def test_a_quoted_option_has_blacks_vega_to_its_own_quote_and_blacks_delta(command):
    trades = "a,european,call,110,2027-12-17,,10,USD\nb,european,put,90,2027-06-18,,-5,EUR\n"
    no_method = "c,corridor_option,call,0.1,2027-06-18,120,1,USD\n"
    Path("book.csv").write_text(HEADER + trades + no_method)
    arguments = "risk", "book.csv", "--quotes", CHAIN, "--greeks", "price", "--vega", "vega.csv"
    status, shown, _ = command(*arguments, "--keep-going", "--plot", "vega.png")
    assert status == 1
    assert {path.name for path in Path().glob("*.png")} == {"vega_USD.png", "vega_EUR.png"}
    deltas = map(float, re.findall(r"volatility held: (\S+)", shown))
    held = [("USD", 10, "2027-12-17 110 call"), ("EUR", -5, "2027-06-18 90 put")]
    for (currency, quantity, name), delta in zip(held, deltas, strict=True):
        assert f"vega in {currency} (partial)" in shown
        rows = [row for row in rows_of("vega.csv") if row["currency"] == currency]
        (own,) = (row for row in rows if row["id"] == name)
        years, strike, vol = (float(own[x]) for x in ("expiry", "strike", "quoted_vol"))
        # The chain was made at a spot of 100, a rate of 4% and a dividend of 1.5%.
        upper = (math.log(100 / strike) + (0.025 + vol**2 / 2) * years) / (vol * years**0.5)
        shares = quantity * math.exp(-0.015 * years)
        vega = 100 * shares * NormalDist().pdf(upper) * years**0.5
        # The fit smooths, so the quote's neighbours take a little of its risk.
        assert 0.9 < float(own["risk"]) / quantity < 1.001
        assert sum(float(row["vega"]) for row in rows) == pytest.approx(vega, rel=2e-3)
        assert delta == pytest.approx(
            shares * (NormalDist().cdf(upper) - ("put" in name)), rel=2e-3
        )


@pytest.mark.exhaustive
def test_the_curve_stays_the_default_and_names_the_smile(command):
    status, shown, notices = command("calibrate", CHAIN, "--output", "m.json", "--plot", "fit.svg")
    assert status == 0
    assert "only the 12 at the money are used. To fit the smile, pass --model local" in notices
    assert "over 12 quotes" in shown
    assert isinstance(jb.from_json(Path("m.json").read_text()).vol, jb.Curve)


def test_a_list_with_a_smile_is_still_fitted_whole(command):
    Path("quotes.csv").write_text("spot,strike,expiry,iv\n100,90,1,0.25\n100,110,1,0.19\n")
    status, shown, notices = command("calibrate", "quotes.csv")
    assert status == 0
    assert "0.220000" in shown
    assert "a smile of up to 6.0 volatility points" in notices
    assert "--model local" in notices


@pytest.mark.exhaustive
@pytest.mark.parametrize("count", [45, 70])
def test_a_summary_of_many_expiries_fits_on_a_screen_and_names_arbitrage(command, count):
    rows = [["spot", "days", "strike", "iv"]]
    for days in range(30, 30 + 7 * count, 7):
        rows += [[2000, days, k, chains.smile(k, days / 365)] for k in chains.STRIKES]
    rows[25][3] += 0.05
    Path("quotes.csv").write_text(chains.text_of(rows))
    outputs = "--plot", "fit.svg", "--residuals", "r.csv", "--output", "m.json"
    status, shown, _ = command("calibrate", "quotes.csv", "--model", "local", *outputs)
    assert status == 0
    table = shown.partition("\n\n")[0].splitlines()
    assert len(table) <= 26
    assert max(map(len, table)) <= 120
    assert "broken" in table[0]
    assert rows_of("r.csv")[24]["broken_bound"]
    assert "local volatility" in Path("fit.svg").read_text()


@pytest.mark.exhaustive
def test_a_sweep_on_a_fitted_surface_starts_from_the_price(command):
    command("calibrate", CHAIN, "--model", "local", "--output", "m.json")
    book = EXAMPLES / "barriers.csv", "--market", "m.json"
    assert command("risk", *book, "--greeks", "price", "--output", "risk.csv")[0] == 0
    assert command("sweep", *book, "--spot=-5%:5%:3", "--output", "grid.csv")[0] == 0
    value = sum(float(row["value"]) for row in rows_of("risk.csv"))
    assert float(rows_of("grid.csv")[1]["value"]) == pytest.approx(value, rel=1e-5)


@pytest.mark.exhaustive
def test_the_published_index_chain_is_repriced_within_bid_and_ask(command):
    options = "--model", "local", "--valuation-date", "2022-02-04", "--residuals", "r.csv"
    assert command("calibrate", published.path("spx_chain_2022_02_04.csv"), *options)[0] == 0
    assert np.mean([row["within"] == "yes" for row in rows_of("r.csv")]) > 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["risk", "book.csv", "--vega", "v.csv"], "--vega needs --quotes"),
        (["calibrate", "q.csv", "--model", "local", "--flat"], "are for a curve"),
        (["calibrate", "q.csv", "--smoothness", "nan"], "is not a number of 0 or more"),
    ],
)
def test_options_that_do_not_go_together(command, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        command(*arguments)
    assert message in capsys.readouterr().err


def test_no_output_goes_over_the_quotes_or_another_output(command):
    start = "risk", "book.csv", "--quotes", "q.csv", "--vega"
    assert "is an input file" in command(*start, "q.csv")[2]
    assert "is also the --output" in command(*start, "a.csv", "--output", "a.csv")[2]


def test_buckets_keep_every_vega_and_the_map_shows_them():
    rng = np.random.default_rng(1)
    expiries, strikes = rng.integers(1, 46, 2000) / 12, rng.uniform(100, 9000, 2000)
    vegas = rng.normal(size=2000) * np.exp(-(((strikes - 4500) / 300) ** 2))
    grid = buckets(expiries, strikes, vegas, rows=16, columns=11)
    assert len(grid.firsts) == 16
    assert 5 < len(grid.strikes) <= 11
    assert 3500 < grid.strikes[0] < grid.strikes[-1] < 5500
    for first, last, sums in zip(grid.firsts, grid.lasts, grid.sums, strict=True):
        assert np.nansum(sums) == pytest.approx(
            vegas[(expiries >= first) & (expiries <= last)].sum()
        )
    figure = greeks.plots.vega_map([1, 1, 2, 2], [90, 110, 90, 90], [1, -2, 3, 4])
    assert figure.axes[0].images[0].get_array().tolist() == [[1, -2], [7, None]]
    with pytest.raises(ValueError, match="needs a finite"):
        greeks.plots.vega_map([1], [90], [np.nan])
