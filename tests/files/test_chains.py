"""Chains as people have them. All but the published ones are invented."""

import io
import math
import warnings
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import calibration
import jaxbarrier as jb
from jaxbarrier.files.chains.symbols import symbol_of
from jaxbarrier.files.chains.title import title_facts
from tests import chains, published
from tests.chains import OPTIONS, PAIRS, PRICE_LAYOUTS, SPOT, TODAY, VOL_LAYOUTS, Option, text_of

YEARS = np.array(chains.DAYS) / 365
FITTED = sorted((x.years, x.strike, x.side, x.price) for x in OPTIONS if x.is_out_of_the_money)
SIDED = ["days", "strike", "call bid", "call ask", "put bid", "put ask"]


@pytest.fixture
def read(tmp_path):
    """Gives the quotes and the market of rows, a text or a frame. Notices are in `read.notices`."""

    def run(source, **options):
        if isinstance(source, list | str):
            text = source if isinstance(source, str) else text_of(source)
            (source := tmp_path / "chain.csv").write_text(text)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = calibration.read_quotes(source, **options)
        assert all(x.category is jb.InputWarning and x.filename == __file__ for x in caught)
        run.notices = "\n".join(str(x.message) for x in caught)
        return found

    return run


def terms(quote):
    payoff, level = quote.contract.payoff, quote.vol if quote.price is None else quote.price
    return (
        float(quote.contract.expiry),
        float(payoff.strike),
        type(payoff).__name__.lower(),
        float(level),
    )


def total(rate, years):
    """The integral of a number or a curve up to that time."""
    if not isinstance(rate, jb.Curve):
        return float(rate) * years
    ends = np.minimum([0, *rate.times[:-1], np.inf], years)
    return float(np.diff(ends) @ rate.values)


def zero_rates(market, times=YEARS):
    return np.array([total(market.rate, time) / time for time in times])


def forwards(market, times=YEARS):
    return market.spot * np.exp([total(market.rate, x) - total(market.dividend, x) for x in times])


def check_prices(quotes, market):
    found = sorted(map(terms, quotes))
    assert [x[:3] for x in found] == [x[:3] for x in FITTED]
    np.testing.assert_allclose([x[3] for x in found], [x[3] for x in FITTED], atol=1e-7)
    np.testing.assert_allclose([x.spread for x in quotes], 2 * chains.HALF_SPREAD, atol=1e-7)
    np.testing.assert_allclose(zero_rates(market), chains.rate(YEARS), atol=1e-7)
    np.testing.assert_allclose(forwards(market), list(map(chains.forward, YEARS)), rtol=1e-9)
    assert market.spot == SPOT


def check_vols(quotes, market):
    found = [(years, strike, vol) for years, strike, _, vol in sorted(map(terms, quotes))]
    np.testing.assert_allclose(found, [(x.years, x.strike, x.vol) for x, _ in PAIRS], rtol=1e-12)
    assert market.spot == SPOT


def sided(pairs=PAIRS):
    return [SIDED, *([c.days, c.strike, *c.quote, *p.quote] for c, p in pairs)]


def saved(rows, form, folder):
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "chain.xlsx")
        return folder / "chain.xlsx"
    if form == "decimal commas":
        rows = [
            [str(x).replace(".", ",") if isinstance(x, float) else x for x in row] for row in rows
        ]
        rows = [[x.replace(",", "") if str(x).endswith(".00") else x for x in row] for row in rows]
    return text_of(rows, {"commas": ",", "tabs": "\t", "decimal commas": ";"}[form])


@pytest.mark.parametrize(
    "form",
    [
        "commas",
        "decimal commas",
        *(pytest.param(x, marks=pytest.mark.exhaustive) for x in ("tabs", "xlsx")),
    ],
)
def test_every_layout_gives_the_same_quotes_and_market(read, tmp_path, form):
    for rows in PRICE_LAYOUTS.values():
        check_prices(*read(saved(rows, form, tmp_path)))
        assert "21 of 42 quotes are fitted. Left out: 21 in the money" in read.notices
    for rows in VOL_LAYOUTS.values():
        check_vols(*read(saved(rows, form, tmp_path)))


def test_frames(read):
    text = text_of(PRICE_LAYOUTS["repeated"][1:])
    for frame in pd.read_csv(io.StringIO(text)), pl.read_csv(io.StringIO(text)):
        check_prices(*read(frame, valuation_date=TODAY, set={"spot": SPOT}))
    long = pd.DataFrame(
        [(x.days, x.strike, x.side, *x.quote, x.vol) for x in OPTIONS],
        columns=["days", "strike", "type", "bid", "ask", "iv"],
    )
    wide = long.pivot(index=["days", "strike"], columns="type", values=["bid", "ask"])
    check_prices(*read(wide.swaplevel(axis=1), set={"spot": SPOT}))
    check_prices(*read(wide, set={"spot": SPOT}))
    matrix = long.pivot_table(index="strike", columns="days", values="iv")
    unnamed = pd.DataFrame(matrix.to_numpy(), chains.STRIKES, YEARS)
    for frame in matrix, matrix.T, unnamed, unnamed.T:
        check_vols(*read(frame, set={"spot": SPOT}))


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("SPXW220610P00800000", ("SPXW", "2022-06-10", "put", "800.0")),
        ("BRK.B 250620C00172500", ("BRK.B", "2025-06-20", "call", "172.5")),
        ("O:AAPL1250620C00005000", ("AAPL1", "2025-06-20", "call", "5.0")),
        (".SPY250620P412.5", ("SPY", "2025-06-20", "put", "412.5")),
        ("BTC-3APR26-61000-C", ("BTC", "2026-04-03", "call", "61000.0")),
        ("XRP_USDC-27MAR26-0d625-P", ("XRP_USDC", "2026-03-27", "put", "0.625")),
        ("ETH-USD-260313-2000-C", ("ETH", "2026-03-13", "call", "2000.0")),
        ("AAPL251320C00005000", None),
        ("AAPL", None),
    ],
)
def test_option_symbols(text, parts):
    assert symbol_of(text) == parts


@pytest.mark.parametrize(
    ("title", "facts"),
    [
        ("Standard & Poors 500 Index,Last: 3900.86,Change:  -116.96", {"spot": "3900.86"}),
        (
            "Underlying Index: NIFTY 24,383.60 As on 31-Jul-2026",
            {"spot": "24,383.60", "as_of": "31-jul-2026"},
        ),
        ("Spot,100,2027-01-04", {"spot": "100", "as_of": "2027-01-04"}),
        (
            "Expiry: 19 March 2027,Spot rate 1.17,Rate 4%,Foreign rate 2%",
            {"expiry": "19 march 2027", "spot": "1.17", "rate": "4%", "dividend": "2%"},
        ),
        ("Underlying: S&P 500,Close 2027-01-04", {"as_of": "2027-01-04"}),
        ("From 2027-01-04 to 2027-01-08,the last 5 days,strike price 100", {}),
    ],
)
def test_titles(title, facts):
    assert title_facts([(1, title.split(","))], ",") == facts


def test_each_reason_to_leave_a_quote_out_is_counted(read):
    rows = [
        *sided(),
        [0, 2000, 1, 2, 1, 2],
        [91, 900, 1100, 1110, 0, 0.05],
        [91, 2900, 0.3, 0.2, "-", "-"],
        [91, 3000, 0.1, "", 100, 101],
        sided()[1],
    ]
    check_prices(*read(rows, set={"spot": SPOT}))
    assert (
        "21 of 52 quotes are fitted. Left out: 2 expired, 2 repeated, 2 with no bid, "
        "1 with no ask, 1 crossed, 22 in the money, 1 with no implied volatility"
    ) in read.notices


def test_a_plain_list_is_read_as_it_stands_unless_it_is_called_a_chain(read):
    rows = [["type", "days", "strike", "bid", "ask", "spot"]]
    rows += [[x.side, x.days, x.strike, *x.quote, SPOT] for x in OPTIONS]
    quotes, market = read(rows)
    assert (len(quotes), market.rate, market.dividend, quotes.ids[0]) == (42, 0, 0, "line 2")
    assert "pass --chain" in read.notices
    check_prices(*read(rows, chain=True))
    barrier = "type,strike,upper,knock,expiry,price,spot\ncall,100,120,out,1,200,100"
    assert isinstance(read(barrier, chain=True)[0][0].contract, jb.Barrier)


def test_one_side_may_be_chosen_by_its_heading(read):
    rows = [
        ["days", "K", "Call Price", "Put Price"],
        *([*c[:2], c.price, p.price] for c, p in PAIRS),
    ]
    options = {
        "column": "price=Put Price",
        "ignore_column": "Call Price",
        "set": "payoff=put,spot=2000",
    }
    for chain in False, True:
        quotes, _ = read(rows, chain=chain, **options)
        assert terms(quotes[0]) == (YEARS[0], 1700, "put", PAIRS[0][1].price)


def test_low_volatilities_in_percent_need_the_option(read):
    quotes, _ = read("spot 7.8\nstrike,1M,2M\n7.75,1.1,1.2\n7.85,1.3,1.4", percent="vol")
    assert [quote.vol for quote in quotes] == [0.011, 0.012, 0.013, 0.014]


def test_stale_quotes_do_not_move_the_forward_or_the_rate(read):
    rows = sided(
        [
            (Option(d, k, "call"), Option(d, k, "put"))
            for d in chains.DAYS
            for k in range(1800, 2201, 20)
        ]
    )
    for row in rows[1::4]:  # a quarter of the calls are from when the spot was higher
        row[2:4] = row[2] + 9, row[3] + 9
    _, market = read(rows)
    np.testing.assert_allclose(zero_rates(market), chains.rate(YEARS), atol=1e-7)
    np.testing.assert_allclose(forwards(market), list(map(chains.forward, YEARS)), rtol=1e-9)
    np.testing.assert_allclose(market.spot, SPOT, rtol=3e-4)


def test_many_wide_quotes_do_not_outvote_the_tight_ones(read):
    rows = sided([(Option(364, k, "call"), Option(364, k, "put")) for k in range(1500, 2500, 20)])
    for row in rows[1:18] + rows[-17:]:
        row[2:4] = row[2] - 12, row[3] + 8
    np.testing.assert_allclose(
        forwards(read(rows)[1], YEARS[2:]), chains.forward(YEARS[2]), rtol=1e-9
    )


def noisy(days, seed):
    rows = sided(
        [(Option(d, k, "call"), Option(d, k, "put")) for d in days for k in range(1950, 2051, 10)]
    )
    for row, noise in zip(
        rows[1:], np.random.default_rng(seed).uniform(-0.3, 0.3, 99), strict=False
    ):
        row[2:] = row[2] + noise - 0.4, row[3] + noise + 0.4, row[4] - 0.4, row[5] + 0.4
    return rows


@pytest.mark.parametrize("seed", range(3))
def test_three_days_give_a_forward_but_no_rate(read, seed):
    _, alone = read(noisy([3], seed))
    assert alone.rate == 0
    assert "the quotes do not determine one" in read.notices
    _, market = read(noisy([3, 364, 728], seed))
    assert 0.02 < zero_rates(market, [3 / 365])[0] < 0.05  # its own slope errs by about 20%
    for found in alone, market:
        np.testing.assert_allclose(forwards(found, [3 / 365]), chains.forward(3 / 365), atol=0.2)


def test_what_is_given_is_respected(read):
    _, market = read(sided(), set={"spot": SPOT, "rate": "3.5%"})
    assert market.rate == 0.035
    np.testing.assert_allclose(forwards(market), list(map(chains.forward, YEARS)), rtol=2e-4)
    _, market = read(sided(), set={"spot": SPOT, "dividend": 0.01})
    np.testing.assert_allclose(
        [*zero_rates(market), market.dividend], [*chains.rate(YEARS), 0.01], atol=1e-7
    )
    _, market = read(sided(), set={"spot": SPOT, "rate": 0.05, "dividend": 0.02})
    assert (market.rate, market.dividend) == (0.05, 0.02)
    assert "% from those of put-call parity" in read.notices
    given = jb.Market(spot=2001, vol=0.3, rate=jb.Curve([0.5, 1], [0.03, 0.04]))
    assert jb.to_json(read(PRICE_LAYOUTS["repeated"], market=given)[1]) == jb.to_json(given)


def test_forwards_and_discount_factors_in_columns_or_in_a_matrix(read):
    levels, discounts = list(map(chains.forward, YEARS)), np.exp(-chains.rate(YEARS) * YEARS)
    matrix = [*VOL_LAYOUTS["dates across"], ["Forward", *levels], ["DF", *discounts]]
    turned = [matrix[0], *map(list, zip(*matrix[1:], strict=True))]
    turned[1][0] = "expiry"
    relative = [["spot", "days", "fwd", "discount factor", "ln(K/F)", "IV"]]
    for x, _ in PAIRS:
        level, discount = chains.forward(x.years), math.exp(-chains.rate(x.years) * x.years)
        relative.append([SPOT, x.days, level, discount, math.log(x.strike / level), x.vol])
    for rows in matrix, turned, relative:
        quotes, market = read(rows)
        check_vols(quotes, market)
        np.testing.assert_allclose(
            [forwards(market), zero_rates(market)], [levels, chains.rate(YEARS)]
        )


def test_a_stale_spot_leaves_the_forwards_right(read):
    for spot, kept, text in (2030, 2030, "It is kept"), (2150, SPOT, "the implied one is taken"):
        _, market = read(sided(), set={"spot": spot})
        assert text in read.notices
        np.testing.assert_allclose(market.spot, kept, rtol=3e-4)
        np.testing.assert_allclose(forwards(market), list(map(chains.forward, YEARS)), rtol=1e-9)
    with pytest.raises(ValueError, match=r"the spot is 200, but the forwards imply 1999\.\d+"):
        read(sided(), set={"spot": 200})


def test_two_roots_on_one_date_are_one_underlying_but_two_tickers_are_two(read):
    def rows(other):
        early = [[other, c.days, c.strike, *np.add(c.quote + p.quote, 1)] for c, p in PAIRS[7:14]]
        return [["root", *SIDED], *early, *(["ACMEW", *row] for row in sided()[1:])]

    check_prices(*read(rows("ACME"), underlying="acme", set={"spot": SPOT}))
    assert "14 of a second root on one date" in read.notices
    with pytest.raises(ValueError, match="the quotes are on 'BOLT', 'ACMEW': pass one"):
        read(rows("BOLT"))


@pytest.mark.parametrize("has_forward", [True, False])
def test_prices_in_coin(read, has_forward):
    rows = [
        ["instrument_name", "expiration_timestamp", "mark_price", "index_price", "underlying_price"]
    ]
    for x in OPTIONS:
        level, stamp = chains.forward(x.years), 1799020800_000 + x.days * 86_400_000
        price = chains.black(x.side, x.strike, x.years, x.vol, level, 1) / level
        rows.append([f"ETH-{x.expiry:%d%b%y}-{x.strike}-{x.side[0]}", stamp, price, SPOT, level])
    quotes, market = read([row[: 4 + has_forward] for row in rows], valuation_date=TODAY)
    assert "prices are in units of the underlying" in read.notices
    assert len(quotes) == len(FITTED)
    np.testing.assert_allclose(forwards(market), list(map(chains.forward, YEARS)))
    for years, strike, side, price in map(terms, quotes):
        level, vol = chains.forward(years), chains.smile(strike, years)
        assert price == pytest.approx(chains.black(side, strike, years, vol, level, SPOT / level))


def test_it_says_when_a_chain_may_be_american(read):
    calls = [row for row in PRICE_LAYOUTS["symbols"] if "P0" not in row[0]]
    read(calls)
    assert "may be American" in read.notices
    read(calls, set={"style": "European"})
    assert "American" not in read.notices
    read(calls, set={"style": "American"})
    assert "the options are American" in read.notices
    # Nobody offers an American put for less than it would pay today.
    read(
        sided(PAIRS + [(Option(364, k, "call"), Option(364, k, "put")) for k in (3500, 3600, 3700)])
    )
    assert "American" not in read.notices


def test_volatilities_beside_the_prices_show_a_wrong_date(read):
    read(PRICE_LAYOUTS["repeated"])
    assert "check the valuation date" not in read.notices
    read(PRICE_LAYOUTS["repeated"], valuation_date=TODAY + timedelta(21))
    assert "they are 2." in read.notices


def test_one_day_of_several(read):
    header, *rows = PRICE_LAYOUTS["prefixed"]
    both = [header, *([TODAY - timedelta(3), 1900, *row[2:]] for row in rows), *rows]
    check_prices(*read(both, valuation_date=TODAY))
    with pytest.raises(ValueError, match="--valuation-date"):
        read(both)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[*SIDED[:2], *SIDED[4:], *SIDED[2:4]], *sided()[1:]], "calls gain with the strike"),
        ([row[:4] for row in sided()], "no call has a put to imply it: pass --set spot=VALUE"),
        ([row[1:] for row in sided()], "column expiry: is missing.*--set expiry=VALUE"),
        ([*sided(), [91, 2400, 1, 2, 3]], "line 23: has 5 cells, but the header has 6"),
        ([*sided(), [91, "abc", 1, 2, 3, 4]], "line 23, column strike: 'abc' is not a number$"),
        ([*sided(), [91, 2400, -1, 2, 3, 4]], "line 23, column bid: must not be negative"),
        ([[*SIDED, "Barrier"], *([*row, 1500] for row in sided()[1:])], "Barrier: is unknown"),
        ([[*SIDED, "Borrow"], *([*row, 0.1] for row in sided()[1:])], "Borrow: is unknown"),
        (sided() + [[*row[:2], *np.add(row[2:], 1)] for row in sided()[1:]], "quoted again"),
        ("spot 9\nT,type,K,bid,ask\n1,C,9,0,0\n1,P,9,0,0", "no quote to fit: 2 with no bid"),
        (
            [SIDED, *([*row[:5], "x"] for row in sided()[1:])],
            r"line 11.*\(and 11 more bad cells.*$",
        ),
        ("", "has no header row"),
        ("T,bid,ask,K,bid\n1,1,2,9,1", "column ask: is there once, but calls and puts each need"),
        ("spot 9\nT,K,price\n1,9,1\n2,9,2", "is not said to be a call or a put"),
        ("spot 1\n,0.5,1\n0.9,0.2,0.2\n1.1,0.2,0.2", "does not show which way its strikes run"),
        ("spot 9\nstrike,30,60\n8,0.2,0.2\n9,0.2,0.2", "pass --column days=expiry"),
        ("spot 900\nstrike,1M,2M\n90,0.2,0.2\n110,0.2,0.2", "pass --column moneyness=strike"),
        ("spot 100\nstrike,1M,2M\n80,21,22\n100,8,9\n120,0.1,0.3", "seems a matrix of prices"),
        ("spot 1\n,10D,25D\n1M,0.2,0.2\n2M,0.2,0.2", "quotes by delta are not read"),
        ("spot 9\nstrike,1M,2M\n8,0.2,0.2\n9,0.2,oops", "line 4.*'oops' is not a number"),
    ],
)
def test_refusals(read, rows, message):
    with pytest.raises(ValueError, match=message):
        read(rows)


@pytest.mark.parametrize(
    ("name", "options", "count", "spot"),
    [
        (
            "files/nse_chain",
            {"valuation_date": "2026-07-31", "set": "expiry=2026-08-04"},
            93,
            24368.7,
        ),
        ("files/yahoo_chain", {"set": "spot=195.64"}, 18, 195.64),
        ("files/vol_matrix", {"valuation_date": "2025-12-22", "set": "spot=184"}, 256, 184),
        pytest.param("files/cboe_chain", {}, 7143, 3900.86, marks=pytest.mark.exhaustive),
        ("dax_implied_vols", {}, 104, 4468.17),
        ("sx5e_implied_vols", {}, 155, 2772.7),
        ("spx_1995_implied_vols", {}, 100, 590),
        ("jaeckel_smiles", {"underlying": "2"}, 21, 1),
    ],
)
def test_published_files(read, name, options, count, spot):
    quotes, market = read(published.path(f"{name}.csv"), **options)
    assert (len(quotes), market.spot) == (count, pytest.approx(spot, rel=1e-5))


def test_the_published_coin_chains_marks_are_at_the_exchanges_own_volatilities(read):
    options = {
        "valuation_date": "2026-03-01 13:30",
        "ignore_column": "best_bid_price,best_ask_price",
    }
    quotes, market = read(published.path("files/deribit_chain.csv"), **options)
    marks = {x["instrument_name"]: x["mark_iv"] for x in published.table("files/deribit_chain")}
    for name, quote in zip(quotes.ids, quotes, strict=True):
        years, strike, side, price = terms(quote)
        level, discount = forwards(market, [years])[0], math.exp(-total(market.rate, years))
        marked = chains.black(side, strike, years, float(marks[name]) / 100, level, discount)
        assert abs(marked - price) < 1e-4 * level  # the last digit of a mark


def test_the_published_index_chain_keeps_parity_within_its_spreads(read):
    _, market = read(published.path("spx_chain_2022_02_04.csv"), valuation_date="2022-02-04")
    chain = pd.read_csv(published.path("spx_chain_2022_02_04.csv")).query("call_bid > 0 < put_bid")
    times, index = np.unique(
        (pd.to_datetime(chain.expiry) - pd.Timestamp("2022-02-04")).dt.days / 365,
        return_inverse=True,
    )
    discounts = np.exp(-zero_rates(market, times) * times)[index]
    parity = discounts * (forwards(market, times)[index] - chain.strike)
    holds = parity.between(chain.call_bid - chain.put_ask, chain.call_ask - chain.put_bid)
    assert holds.mean() > 0.995
    assert np.all((zero_rates(market, times) > 0) & (zero_rates(market, times) < 0.025))
    assert market.spot == pytest.approx(4500.53, rel=2e-3)
