"""The one vocabulary of headings: what a desk calls each column, and which columns are idle."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

from jaxbarrier.files.spelling import listed, squeezed, words_of


class Kind(Enum):
    """What a column holds, if not one of a few choices."""

    LABEL = auto()  # text that tells a row from the others
    NAME = auto()  # text that rows share
    CURRENCY = auto()
    WORDS = auto()  # a desk's words for a trade, such as `Down-and-Out`; several columns may be
    NUMBER = auto()
    SIZE = auto()  # it may be `10k`
    MONEY = auto()  # it may have a currency sign
    LEVEL = auto()  # a price, or a percentage of the initial one; it may be infinite
    VOL = auto()
    RATE = auto()
    SHARE = auto()
    TIME = auto()
    TIMES = auto()


Choices = Mapping[str, str]
"""From each squeezed spelling to its word."""
Schema = Mapping[str, Kind | Choices]

FRACTIONS = (Kind.VOL, Kind.RATE, Kind.SHARE)
NUMERIC = (Kind.NUMBER, Kind.SIZE, Kind.MONEY, Kind.LEVEL, *FRACTIONS)
TIMED = (Kind.TIME, Kind.TIMES)


def choices(**spellings: str) -> Choices:
    """Each keyword is a word, and its text lists the other spellings of that."""
    return {x: word for word, others in spellings.items() for x in (word, *listed(others))}


# A heading takes the first name here that its file may have. One after the bar is second best, and
# is skipped if another column has that name.
_HEADINGS = {
    "id": """| trade id, trade, trade ref, trade no, trade number, trade #, ref, reference, ref no,
        deal, deal id, deal no, deal number, deal ref, ticket, ticket id, position id, quote id,
        option id, contract id, identifier, no, #""",
    "underlying": """| ticker, symbol, pair, cross, currency pair, ccy pair, fx pair, asset, stock,
        underlier, underlying asset, underlying name, underlying ticker, underlying symbol, und,
        ric""",
    "currency": "ccy, cur, curr, value currency, value ccy, domestic currency, domestic ccy",
    "contract": """product, product type, type, trade type, contract type, deal type,
        instrument type, structure, kind | instrument, option""",
    "payoff": """option type, opt type, c/p, p/c, call/put, put/call, cp flag, call or put, right,
        payoff type, option kind""",
    "knock": "barrier type, barrier kind, knock type, in/out, ki/ko, ko/ki",
    "side": "buy/sell, sell/buy, b/s, long/short, l/s, bought/sold, buy or sell, position type",
    "direction": "up/down, barrier direction, barrier side, dir",
    "exercise": "style, exercise style, exercise type, option style",
    "monitoring": "barrier style, barrier monitoring, observation, observation type",
    "status": "state, trade status",
    "quantity": """qty, notional, notional amount, notional amt, nominal, size, amount, units,
        shares, position size, number of options, contracts, lots""",
    "multiplier": "contract size, contract multiplier, lot size, mult",
    "notional_currency": "notional ccy, notional cur, nominal currency, nominal ccy, amount ccy",
    "strike": "strike price, strike level, strike rate, strike px, exercise price, k",
    "expiry": """expiry date, expiration, expiration date, expires, exp, exp date, maturity,
        maturity date, exercise date, end date | tenor, term, t, ttm, time to expiry,
        time to maturity, years to expiry""",
    "days": "| dte, days to expiry, days to expiration, days to maturity",
    "start": """start date, effective date | trade date, deal date, strike date, issue date,
        inception, inception date""",
    "as_of": "as of date, valuation date, pricing date, quote date",
    "initial": """initial level, initial price, initial spot, initial fixing, reference level,
        reference price""",
    "barrier": """barrier level, barrier price, barrier rate, barrier 1, trigger, trigger level,
        knock level, touch level""",
    "barrier_2": "barrier level 2, second barrier, trigger 2",
    "lower": "lower barrier, barrier lower, low barrier, barrier low, down barrier, lower level",
    "upper": "upper barrier, barrier upper, high barrier, barrier high, up barrier, upper level",
    "rebate": "rebate amount, cash rebate",
    "rebate_lower": "lower rebate",
    "rebate_upper": "upper rebate",
    "rebate_at": "rebate timing, rebate paid, pay at, paid at",
    "touched": "knocked, triggered, barrier hit, hit, breached",
    "fixings": "fixing dates, observation dates, monitoring dates",
    "date": "day, time, datetime, timestamp, observation date, trade date, as of date",
    "close": """closing price, close price, close/last, last, last price, px last | price, settle,
        fixing, spot, value, rate, adj close, adjusted close""",
    "high": "high price, px high",
    "low": "low price, px low",
    "price": """premium, option price, mid, mid price, market price | mark, mark price, last,
        last price""",
    "bid": "bid price, bid px",
    "ask": "ask price, ask px, offer",
    "implied_vol": "iv, implied volatility, impl vol, mid vol, mid iv, volatility, sigma",
    "spot": """spot price, spot rate, spot level, spot px, fx spot, underlying price,
        underlying spot, stock price, current price, current spot""",
    "vol": "volatility, sigma, implied vol, implied volatility, iv, atm vol",
    "rate": """interest rate, risk free rate, risk free, r, domestic rate, rate domestic, dom rate,
        rate dom, rd, r dom, discount rate""",
    "dividend": """dividend yield, dividend rate, div yield, div yld, div, q, foreign rate,
        rate foreign, for rate, rate for, r for""",
    "correlation": "corr, correl",
    "age": "x, exact age, attained age",
    "qx": "q, death probability, probability of death, probability of dying, mortality rate",
    "lx": "survivors, number of lives",
    "sex": "gender",
}
_EITHER = {"position": ("quantity", "side"), "barrier": ("barrier", "knock")}
"""Headings whose column holds either numbers or words."""

_IDLE_WORDS = frozenset(
    listed(
        """account, analyst, book, broker, client, comment, comments, counterparty, country, cpty,
        ctpy, cusip, customer, desc, description, desk, entity, folder, fund, isin, issuer, manager,
        memo, notes, owner, portfolio, region, remark, remarks, sales, salesperson, sector, sedol,
        source, strategy, tag, tags, trader, user, venue, volume"""
    )
)
# Results, and facts of the deal that do not change what it pays.
_IDLE_HEADINGS = frozenset(
    listed(
        """note, name, asset class, exchange, booked by, created, created by, updated, last updated,
        open interest, oi, change, percent change, last trade date, bid size, ask size, price,
        trade price, entry price, option price, premium, premium amount, premium ccy,
        premium currency, premium date, premium %, cost, fee, fees, commission, bid, ask, mid, mark,
        mtm, pv, npv, market value, book value, pnl, p&l, delta, gamma, vega, theta, rho"""
    )
)
_TERM_WORDS = frozenset(
    listed(
        """amount, average, averaging, barrier, basis, borrow, buy, call, cap, carry, ccy, coupon,
        currency, cut, date, dates, day, delivery, direction, div, dividend, exercise, expiry,
        factor, fixing, flag, floor, forward, frequency, fx, gearing, hit, ki, knock, ko, lag,
        level, leverage, long, maturity, monitoring, multiplier, notional, participation, pay,
        payment, payoff, payout, position, price, put, px, qty, quantity, quanto, rate, ratio,
        rebate, repo, schedule, sell, settle, settlement, short, side, sign, size, spot, spread,
        status, strike, style, tenor, touch, trigger, type, underlying, unit, vol, way, weight,
        window, yield"""
    )
)


def sounds_like_a_term(heading: str) -> bool:
    return not _TERM_WORDS.isdisjoint(words_of(heading))


def is_idle(heading: str) -> bool:
    """Whether a column with this heading cannot bear on value."""
    if squeezed(heading) in _IDLE_HEADINGS:
        return True
    return not _IDLE_WORDS.isdisjoint(words_of(heading)) and not sounds_like_a_term(heading)


def is_a_name(name: str) -> bool:
    """Whether some kind of file has other headings for a column of this name."""
    return squeezed(name) in map(squeezed, _HEADINGS)


@dataclass(frozen=True)
class Layout:
    """A kind of file. It has the columns of its `schema`, and `also` further headings for them.

    If it `skips_others`, no other column can bear on what is read from it.
    """

    schema: Schema
    also: Mapping[str, str] = field(default_factory=dict)
    usual: tuple[str, ...] = ()
    skips_others: bool = False
    ignores_clocks: bool = False
    delimiters: str = ",;\t|"

    @cached_property
    def headings(self) -> dict[str, tuple[str, bool]]:
        """From each squeezed heading to its name, and whether it is second best for that."""
        found = {squeezed(name): (name, False) for name in self.schema}
        for name, text in (*self.also.items(), *_HEADINGS.items()):
            for rank, part in enumerate(text.split("|") if name in self.schema else ()):
                for heading in listed(part):
                    found.setdefault(heading, (name, rank > 0))
        return found

    def name_of(self, heading: str, *, has_numbers: bool = True) -> str | None:
        key = squeezed(heading)
        if key in _EITHER and (name := _EITHER[key][not has_numbers]) in self.schema:
            return name
        return self.headings[key][0] if key in self.headings else None

    def is_second_best(self, heading: str) -> bool:
        return self.headings.get(squeezed(heading), ("", False))[1]
