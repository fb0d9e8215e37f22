"""Currency smiles in desks' layouts. All but the published ones are invented."""

import re
import warnings

import numpy as np
import pytest

import calibration
import jaxbarrier as jb
from jaxbarrier._internal import ReadOptions, discounts_in, forwards_in, read_all_quotes
from tests import published

SMILE = {
    (1 / 12, "atm"): 0.072,
    (1 / 12, "rr25"): -0.0035,
    (1 / 12, "bf25"): 0.0017,
    (1.5, "atm"): 0.08,
    (1.5, "rr25"): -0.007,
    (1.5, "bf25"): 0.003,
}
ROWS = "1M,7.2,-0.35,0.17\n18M,8,-0.7,0.3"
PLAIN = f"tenor,atm,rr25,bf25\n{ROWS}"
MARKET = {"spot": 1.17, "r_dom": "4%", "r_for": "2%"}


@pytest.fixture
def read(tmp_path):
    """Gives the quotes, the market and the notices."""

    def read(text, **options):
        (path := tmp_path / "smile.csv").write_text(text)
        with warnings.catch_warnings(record=True, action="always") as notices:
            found = calibration.read_quotes(path, **{"set": MARKET} | options)
        return *found, "\n".join(str(notice.message) for notice in notices)

    return read


def numbers(quotes):
    return {(float(x.expiry), point): value for x in quotes for point, value in x._points.items()}


LAYOUTS = {
    "plain": PLAIN,
    "desk": f"Expiry,ATM Vol (%),25D RR,25d Fly\n{ROWS}",
    "strangle": f"Term,ATM,RR 25Δ,STR25\n{ROWS}",
    "bare": f"Maturity,ATM,RR,BF\n{ROWS}",
    "fractions": "T,vol_atm,rr_25d,bf_25d\n1M,.072,-.0035,.0017\n1.5,.08,-.007,.003",
    "marked": "tenor,atm,rr25,bf25 (bp)\n1M,7.2%,-0.35,17\n18M,8%,-0.7,30",
    "marked beside fractions": "tenor,atm,rr25,bf25\n1M,7.2%,-.0035,.0017\n18M,8%,-.007,.003",
    "semicolons": "tenor;atm;rr25;bf25\n1M;7,2;-0,35;0,17\n18M;8;-0,7;0,3",
    "no corner": f",ATM,25RR,25BF\n{ROWS}",
    "other deltas": "T,atm,rr25,bf25,35RR,rr10,bf10\n1M,7.2,-.35,.17,-.2,,\n18M,8,-.7,.3,0,-,-",
    "two-way cells": "tenor,atm,rr25,bf25\n1M,7.1/7.3,-0.3/-0.4,0.17\n18M,7.9 / 8.1,-0.7,.2/.4",
    "two rows": """Exp,ATM,,25D RR,,25D BF,
        ,Bid,Ask,Bid,Ask,Bid,Ask
        1M,7.1,7.3,-0.4,-0.3,0.14,0.2
        18M,7.9,8.1,-0.8,-0.6,0.2,0.4""",
    "deltas above": f"Tenor,ATM,25 Delta,\n,,RR,Fly\n{ROWS}",
    "across": "Quote,1M,18M\nATM,7.2,8\n25D RR,-0.35,-0.7\n25D BF,0.17,0.3",
    "long": """tenor,type,value
        1M,ATM,7.2\n1M,25RR,-0.35\n1M,25BF,0.17\n18M,ATM,8\n18M,RR25,-0.7\n18M,25d fly,0.3""",
    "long by delta": """Tenor,Instrument,Delta,Bid (%),Offer (%)
        1M,ATM,,7.1,7.3\n1M,RR,25,-0.4,-0.3\n1M,BF,25D,0.14,0.2
        18M,ATM,50,7.9,8.1\n18M,RR,0.25,-0.8,-0.6\n18M,BF,25,0.2,0.4""",
    "a row a delta": "tenor,delta,atm,rr,bf\n1M,25,7.2,-0.35,0.17\n18M,25,8,-0.7,0.3",
    "calls and puts": "tenor,25P,ATM,25C\n1M,7.545,7.2,7.195\n18M,8.65,8,7.95",
    "a title of points": f"# Invented, ATM, 25D RR, 25D BF, in percent\n{PLAIN}",
    "a time of day": "tenor,time,atm,rr25,bf25\n1M,10:00,7.2,-.35,.17\n18M,10:00,8,-.7,.3",
    "footnote": f"{PLAIN}\nSource: invented",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_smile(read, name):
    quotes, market, _ = read(LAYOUTS[name])
    assert numbers(quotes) == pytest.approx(SMILE, abs=1e-15)
    assert (market.spot, market.rate, market.dividend) == (1.17, 0.04, 0.02)
    assert {x.strangle for x in quotes} == {"smile" if name == "calls and puts" else "market"}


def test_a_frame_and_headings_of_ones_own(read):
    pandas = pytest.importorskip("pandas")
    columns = {"level": [7.2, 8], "skew": [-0.35, -0.7], "curl": [0.17, 0.3]}
    frame = pandas.DataFrame(columns, pandas.Index(["1M", "18M"], name="tenor"))
    named = {"atm": "level", "rr25": "skew", "bf25": "curl"}
    with pytest.warns(jb.InputWarning):
        quotes, _ = calibration.read_quotes(frame, column=named, set=MARKET)
    assert numbers(quotes) == pytest.approx(SMILE)
    assert quotes.ids[:4] == ["1M atm", "1M rr25", "1M bf25", "18M atm"]


def with_columns(headings, first, second, spot=1.17):
    rows = ROWS.split("\n")
    return (
        f"tenor,atm,rr25,bf25,spot,{headings}\n{rows[0]},{spot},{first}\n{rows[1]},{spot},{second}"
    )


TIMES = np.array([1 / 12, 1.5])
DOMESTIC, FOREIGN = np.exp(-TIMES * [0.04, 0.035]), np.exp(-TIMES * [0.02, 0.021])
FORWARDS = 1.17 * FOREIGN / DOMESTIC
CARRIES = {
    "r_dom,r_for": ([4, 3.5], [2, 2.1]),
    "rd,rf": ([0.04, 0.035], [0.02, 0.021]),
    "df_domestic,df_foreign": (DOMESTIC, FOREIGN),
    "Domestic Rate (%),Forward": ([4, 3.5], FORWARDS),
    "foreign_rate,Fwd Points": ([2, 2.1], 1e4 * (FORWARDS - 1.17)),
    "df,points": (DOMESTIC, FORWARDS - 1.17),
    "pair,EUR Depo,USD Depo": (["EUR/USD"] * 2, [2, 2.1], [4, 3.5]),
}


@pytest.mark.parametrize("headings", CARRIES)
def test_each_way_to_give_the_carry(read, headings):
    rows = (",".join(map(str, row)) for row in zip(*CARRIES[headings], strict=True))
    _, market, _ = read(with_columns(headings, *rows), set={})
    assert forwards_in(market, TIMES) == pytest.approx(FORWARDS, rel=1e-12)
    assert discounts_in(market, TIMES) == pytest.approx(DOMESTIC, rel=1e-12)


def test_the_yens_points_are_hundredths(read):
    text = with_columns("pair,points", "USDJPY,-45", "USDJPY,-700", spot=150)
    _, market, told = read(text, set={})
    assert forwards_in(market, TIMES) == pytest.approx([149.55, 143])
    assert "a forward point is taken to be 0.01" in told
    assert "there is no domestic rate" in told
    assert "USDJPY are usually spot_premium" in told


def test_a_title_gives_the_market(read):
    title = "EUR/USD as of 2027-01-04\nSpot,1.17\nUSD rate: 4%; EUR rate: 2%\nDelta type,forward\n"
    quotes, market, _ = read(title + PLAIN, set={})
    assert (market.spot, market.rate, market.dividend) == (1.17, 0.04, 0.02)
    assert (quotes[0].expiry, quotes[0].convention) == (31 / 365, "forward")


@pytest.mark.parametrize(
    ("headings", "cells", "days"),
    [
        ("tenor", ["O/N", "SW"], [1, 7]),
        ("tenor,expiry", ["1M,2027-02-03", "18M,2028-07-06"], [30, 549]),
        ("Tenor,Date", ["1M,2027-02-03", "18M,2028-07-06"], [30, 549]),
        ("tenor,days", ["1M,32", "18M,550"], [32, 550]),
        ("Tenor (days)", ["30", "548"], [30, 548]),
    ],
)
def test_each_way_to_give_the_expiry(read, headings, cells, days):
    text = f"{headings},atm,rr25,bf25\n{cells[0]},7.2,-.35,.17\n{cells[1]},8,-.7,.3"
    quotes, _, _ = read(text, valuation_date="2027-01-04")
    assert [365 * x.expiry for x in quotes[::3]] == pytest.approx(days)


def test_what_a_spreadsheet_and_a_frame_leave_behind(read):
    quotes, _, _ = read("date,tenor,atm,rr25,bf25,rr10,bf10\n46391,1M,7.2,-.35,.17,NaN,NaN")
    assert numbers(quotes).keys() == {(31 / 365, point) for point in ("atm", "rr25", "bf25")}


def test_conventions_come_from_the_row_then_the_option_then_the_default(read):
    def conventions(text, **options):
        quotes, _, told = read(text, **options)
        return [(x.convention, x.strangle, x.at_the_money) for x in quotes[::3]], told

    found, told = conventions(PLAIN)
    assert found == [("spot", "market", "straddle")] * 2
    assert told.count("by default") == 2
    found, told = conventions(
        PLAIN.replace("atm", "ATMF"), delta="spot_pa,18M:fwd", strangle="smile"
    )
    assert found == [("spot_premium", "smile", "forward"), ("forward", "smile", "forward")]
    assert "by default" not in told
    text = f"tenor,atm,rr25,bf25,Delta,Strangle\n{ROWS},Forward PA,Smile".replace("17\n", "17,,\n")
    found, told = conventions(text, delta="forward", strangle="market")
    assert found == [("forward", "market", "straddle"), ("forward_premium", "smile", "straddle")]
    assert "--delta holds only where" in told


def test_pairs_and_days_are_kept_apart(read):
    rows = [
        f"{pair},{day},{spot},1Y,{atm},-0.5,0.2"
        for pair, spot, atm in (("EURUSD", 1.17, 8), ("GBPUSD", 1.3, 9))
        for day, atm in (("2027-01-04", atm), ("2027-01-05", atm + 1))
    ]
    text = "\n".join(["pair,date,spot,tenor,atm,rr25,bf25", *rows])
    quotes, market, _ = read(text, set={}, underlying="GBP/USD", valuation_date="2027-01-05")
    assert (len(quotes), quotes[0].atm, market.spot) == (3, 0.1, 1.3)
    with pytest.raises(ValueError, match="choose a day with --valuation-date"):
        read(text, set={}, underlying="GBPUSD")


REFUSED = {
    PLAIN.replace("0.17", ""): "line 2: 1M has rr25 but no bf25",
    PLAIN.replace("7.2", ""): "line 2: 1M has no atm",
    PLAIN.replace("0.17", "7.37"): "A butterfly is the strangle's volatility less that one",
    PLAIN.replace("-0.35", "-35"): "leaves one wing no volatility",
    PLAIN.replace("-0.35", "n.q."): "line 2, column rr25: 'n.q.' is not a number",
    PLAIN.replace("18M", "1M"): "line 3, column atm: differs from that of line 2",
    PLAIN.replace("18M", "T/N"): "'T/N' is not a tenor",
    PLAIN.replace("7.2,-0.35,0.17", ".072,-.0035,.0017"): "write all of the file's volatilities",
    "tenor,atm,rr25,bf25\n1M,0.9,-0.4,0.2": "could be 0.9% or 90%: pass --percent vol",
    "tenor,rr25,bf25\n1M,-0.4,0.2": "has no atm",
    "atm,rr25,bf25\n7,-0.4,0.2": "has no tenor",
    "tenor,atm,rr25,bf25,basis\n1M,7,-0.4,0.2,3": "column basis: is unknown",
    "tenor,T,atm,rr25,bf25\n1M,30,7,-0.4,0.2": "is 30 years away, but the tenor is 1M",
    "tenor,atm bid,rr25,bf25\n1M,7,-0.4,0.2": "has no other side",
    "tenor,atm,rr25,bf25,forward\n1M,7,-0.4,0.2,18.5": "If it holds points",
    "tenor,atm,rr25,bf25,delta_type\n1M,7,-0.4,0.2,driftless": "is not one of spot, forward",
    "date,tenor,atm,rr25,bf25\ntoday,1M,7,-0.4,0.2": "column date: is not a date",
    "tenor,type,mid\n1M,ATM,7\n1M,25RR,-0.4\n1M,Seagull,0.2": "line 4: 'Seagull' is not a point",
}


@pytest.mark.parametrize("text", REFUSED, ids=REFUSED.values())
def test_refusals_name_the_cause(read, text):
    with pytest.raises(ValueError, match=re.escape(REFUSED[text])):
        read(text)


def test_options_settle_what_is_in_doubt(read):
    pegged = "tenor,atm,rr25,bf25,spot,r_dom,r_for\n1Y,0.9,-0.4,0.2,7.8,0.3,0.25"
    with pytest.raises(ValueError, match="pass --percent rate,dividend"):
        read(pegged, set={}, percent="vol")
    quotes, market, _ = read(pegged, set={}, percent="vol,rate,dividend")
    assert (quotes[0].atm, quotes[1].rr25, market.rate) == (0.009, -0.004, 0.003)
    with pytest.raises(ValueError, match="--delta is 'spot,forward', but must be"):
        read(PLAIN, delta="spot,forward")
    with pytest.raises(ValueError, match="have nothing to say"):
        read("strike,expiry,implied_vol\n1,1,0.2", delta="spot")


def test_the_published_files_are_read_unedited():
    quiet = ReadOptions(notify=lambda _: None)
    (found,) = read_all_quotes(published.path("files/fx_smile.csv"), quiet).values()
    assert (len(found.names), found.market.rate, found.market.dividend) == (25, 0.043, 0.025)
    assert (found.expiries[5], found.by_delta[5].value) == (30 / 365, 0.079)
    by_name = read_all_quotes(published.path("fx_quotes.csv"), quiet)
    for row in published.table("fx_quotes"):
        found, life = by_name[f"{row['source']} {row['pair']}"], float(row["T"])
        own = [x for x in found.by_delta if x.tenor == row["tenor"]]
        assert {x.point: x.value for x in own} == {
            name: float(row[name]) for name in ("atm", "rr25", "bf25", "rr10", "bf10") if row[name]
        }
        assert {(x.quote.expiry, x.quote.convention, x.quote.strangle) for x in own} == {
            (life, row["delta_type"].replace("_pa", "_premium"), row["butterfly_type"])
        }
        forward = float(row["spot"]) * float(row["df_foreign"]) / float(row["df_domestic"])
        assert forwards_in(found.market, np.array([life])) == pytest.approx(forward, rel=1e-8)
