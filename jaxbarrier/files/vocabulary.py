"""The one vocabulary of headings: what a desk calls each column, and which columns are idle."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from jaxbarrier.files.currencies import CURRENCIES, SIGNS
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
    AMOUNT = auto()  # a plain number, or a percentage of a note's par
    VOL = auto()
    RATE = auto()
    SHARE = auto()
    TIME = auto()
    TIMES = auto()
    SPAN = auto()  # a word, a length of time or dates, which is read with the rest of its row


Choices = Mapping[str, str]
"""From each squeezed spelling to its word."""
Schema = Mapping[str, Kind | Choices]

FRACTIONS = (Kind.VOL, Kind.RATE, Kind.SHARE)
MARKED = (Kind.LEVEL, Kind.AMOUNT)
"""Those in which a percentage means something else than a plain number."""
NUMERIC = (Kind.NUMBER, Kind.SIZE, Kind.MONEY, *MARKED, *FRACTIONS)
TIMED = (Kind.TIME, Kind.TIMES, Kind.SPAN)


def choices(**spellings: str) -> Choices:
    """Each keyword is a word, and its text lists the other spellings of that."""
    return {x: word for word, others in spellings.items() for x in (word, *listed(others))}


# A heading takes the first name here that its file may have. One after the bar is second best, and
# is skipped if another column has that name. The earlier ones are preferred.
_HEADINGS = {
    "id": """| trade id, deal id, trade ref, deal ref, trade reference, deal reference, trade no,
        deal no, trade number, deal number, trade #, deal #, ticket, ticket id, ticket no,
        transaction id, order id, position id, quote id, option id, contract id, ref, reference,
        ref no, identifier, trade, deal, no, #, index""",
    "underlying": """| underlying ticker, underlying symbol, underlying name, underlying asset,
        underlying index, underlier, und, pair, cross, currency pair, ccy pair, fx pair, root,
        ticker, bloomberg ticker, symbol, ric, stock, security, asset, instrument""",
    "currency": "ccy, cur, curr, value currency, value ccy, domestic currency, domestic ccy",
    "contract": """product, product type, type, trade type, contract type, deal type,
        instrument type, structure, kind, option""",
    "payoff": """option type, opt type, c/p, p/c, call/put, put/call, cp flag, call or put, right,
        payoff type, option kind, call/put flag, put/call indicator, put or call, option right""",
    "knock": "barrier type, barrier kind, knock type, in/out, ki/ko, ko/ki",
    "side": """buy/sell, sell/buy, b/s, long/short, l/s, bought/sold, buy or sell, position type,
        action, way, trade side, trade direction, transaction type, buy/sell indicator,
        long or short""",
    "direction": "up/down, barrier direction, barrier side, dir",
    "exercise": "style, exercise style, exercise type, option style",
    "monitoring": "barrier style, barrier monitoring, observation, observation type",
    "status": "state, trade status",
    "quantity": """qty, notional, notional amount, notional amt, nominal, size, amount, units,
        shares, position size, number of options, contracts, lots, net position, holding,
        trade size, number of contracts, no of contracts, face, principal, amt, position""",
    "multiplier": "contract size, contract multiplier, lot size, mult",
    "notional_currency": """notional ccy, notional cur, nominal currency, nominal ccy, amount ccy,
        dealt ccy, dealt currency""",
    "strike": "strike price, strike level, strike rate, strike px, exercise price, k, stk, x",
    "expiry": """expiry date, expiration, expiration date, expires, exp, exp date, maturity,
        maturity date, exercise date, end date, expiry dt, mat date | tenor, term, t, ttm,
        time to expiry, time to maturity, years to expiry, time to expiration, years to maturity,
        tau""",
    "days": "| dte, days to expiry, days to expiration, days to maturity",
    "start": """start date, effective date | trade date, deal date, strike date,
        initial fixing date, initial valuation date, initial observation date, issue date,
        issuance date, inception, inception date""",
    "as_of": "as of date, valuation date, pricing date, quote date",
    "initial": """initial level, initial price, initial spot, initial fixing, reference level,
        reference price""",
    "barrier": """barrier level, barrier price, barrier rate, barrier 1, trigger, trigger level,
        knock level, touch level, barrier px, h""",
    "barrier_2": "barrier level 2, second barrier, trigger 2",
    "lower": """lower barrier, barrier lower, low barrier, barrier low, down barrier, lower level,
        barrier down, lower trigger, lower bound""",
    "upper": """upper barrier, barrier upper, high barrier, barrier high, up barrier, upper level,
        barrier up, upper trigger, upper bound""",
    "rebate": "rebate amount, cash rebate",
    "rebate_lower": "lower rebate",
    "rebate_upper": "upper rebate",
    "rebate_at": "rebate timing, rebate paid, pay at, paid at",
    "touched": "knocked, triggered, barrier hit, hit, breached",
    "fixings": "fixing dates, observation dates, monitoring dates",
    "window_starts": "window start, window start date, lookback start, lookback start date",
    "window_ends": "window end, window end date, lookback end, lookback end date",
    "extreme": "running extreme, extreme so far",
    "date": """dates, trade date, observation date, as of date, time period, datetime, timestamp,
        day, time""",
    "close": """closing price, close price, close/last, px last, last, last price, price, settle,
        fixing, spot, value, obs value, rate, adj close, adjusted close""",
    "high": "high price, px high, day high, max",
    "low": "low price, px low, day low, min",
    "price": """premium, option price, mid, mid price, market price | mark, mark price, last,
        last price, close, settle, ltp""",
    "bid": "bid price, bid px, best bid",
    "ask": "ask price, ask px, offer, best ask",
    "implied_vol": """iv, implied volatility, impl vol, mid vol, mid iv, volatility, sigma, imp vol,
        ivol""",
    "spot": """spot price, spot rate, spot level, spot px, fx spot, underlying price,
        underlying spot, stock price, current price, current spot, spot ref, underlying px,
        und price, share price, s, s0""",
    "vol": """volatility, sigma, implied vol, implied volatility, iv, atm vol, imp vol, impl vol,
        ivol""",
    "rate": """interest rate, risk free rate, risk free, r, domestic rate, rate domestic, dom rate,
        rate dom, rd, r dom, discount rate, domestic interest rate, int rate, rfr""",
    "dividend": """dividend yield, dividend rate, div yield, div yld, div, q, foreign rate,
        rate foreign, for rate, rate for, r for, foreign interest rate, rf""",
    "ex_date": """ex dates, ex dividend date, ex dividend dates, ex div date, ex div dates,
        ex dividend, ex div, ex/eff date, ex dt, dividend ex date, div ex date, xd date""",
    "cash_dividend": """cash dividends, dividends, dividend amount, dividend amounts, div amount,
        div amt, cash div, discrete dividend, discrete dividends, dividend per share, dps""",
    "correlation": "corr, correl",
    "age": "x, exact age, attained age, age (years)",
    "qx": """q, death probability, probability of death, probability of dying, mortality rate,
        probability of dying between ages x and x + 1""",
    "lx": "survivors, number of lives, number surviving to age x",
    "sex": "gender",
    "payout": "payout amount, cash amount, cash payout",
    "delivery": "delivery date | settlement date, settle date, payment date",
    "out_level": "ko level, ko barrier, knock-out level, knock-out barrier",
    "in_level": "ki level, ki barrier, knock-in level, knock-in barrier",
}
_BY_CONTENT: dict[str, dict[str, str | None]] = {
    "position": {"words": "side", "tickers": "side"},
    "barrier": {"words": "knock"},
    "trade": {"words": "contract"},
    "deal": {"words": "contract"},
    "index": {"tickers": "underlying", "text": "underlying"},
    "instrument": {"words": "contract", "text": None, "numbers": "id"},
}
"""Headings that mean something else, or nothing known, if their column has that content."""

_IDLE_WORDS = frozenset(
    listed(
        """account, analyst, book, broker, client, comment, comments, counterparty, country, cpty,
        ctpy, cusip, customer, dealer, desc, description, desk, entity, folder, fund, isin, issuer,
        manager, memo, notes, owner, portfolio, region, remark, remarks, sales, salesperson, sector,
        sedol, source, strategy, tag, tags, trader, user, venue, version, volume"""
    )
)
_NEUTRAL_WORDS = frozenset(listed("code, group, id, internal, legal, name, no, number, ref, trade"))
# Results, and facts of the deal that do not change what it pays.
_IDLE_HEADINGS = frozenset(
    listed(
        """note, name, counter party, asset class, exchange, booked by, booking date, trade time,
        timestamp, created, created by, updated, last updated, cut, expiry cut, settlement,
        settlement type, open interest, oi, change, percent change, last trade date, bid size,
        ask size, price, last price, avg price, trade price, entry price, option price, premium,
        net premium, premium paid, premium amount, premium ccy, premium currency, premium date,
        cost, fee, fees, commission, bid, ask, mid, mark, mtm, pv, npv, fair value, market value,
        book value, pnl, p&l, unrealized p&l, unrealised p&l, delta, gamma, vega, theta, rho"""
    )
)
_TERM_WORDS = frozenset(
    listed(
        """action, amount, average, averaging, barrier, basis, borrow, buy, buyer, call, cap, carry,
        ccy, coupon, currency, cut, date, dates, day, delivery, direction, div, dividend, event,
        exercise, exotic, expiry, factor, feature, fixing, flag, floor, forward, frequency, fx,
        gearing, hit, ki, knock, ko, lag, level, leverage, long, maturity, monitoring, multiplier,
        notional, participation, pay, payment, payoff, payout, position, price, put, px, qty,
        quantity, quanto, rate, ratio, rebate, repo, schedule, sell, seller, settle, settlement,
        short, side, sign, size, spot, spread, status, strike, style, tenor, touch, transaction,
        trigger, txn, type, underlying, unit, vol, way, weight, window, yield"""
    )
)


def sounds_like_a_term(heading: str) -> bool:
    return not _TERM_WORDS.isdisjoint(words_of(heading))


def is_a_name(name: str) -> bool:
    """Whether some kind of file has other headings for a column of this name."""
    return squeezed(name) in map(squeezed, _HEADINGS)


class Meaning(NamedTuple):
    """Of several headings for one `name`, that with the lowest `order` is preferred."""

    name: str
    order: int
    is_second_best: bool


@dataclass(frozen=True)
class Layout:
    """A kind of file. It has the columns of its `schema`, and `also` further headings for them.

    Further headings are `idle` in it; or if it `skips_others`, all are. `index` heads a first
    column that has no heading. Columns of numbers `by_date` may hold lists, and in those that are
    `optional` a dash is an empty cell.
    """

    schema: Schema
    usual: tuple[str, ...]
    also: Mapping[str, str] = field(default_factory=dict)
    idle: str = ""
    index: str = "index"
    skips_others: bool = False
    ignores_clocks: bool = False
    delimiters: str = ",;\t|"
    by_date: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()

    @cached_property
    def headings(self) -> dict[str, Meaning]:
        """By squeezed heading."""
        found = {squeezed(name): Meaning(name, 0, False) for name in self.schema}
        for name, text in (*_HEADINGS.items(), *self.also.items()):
            for rank, part in enumerate(text.split("|") if name in self.schema else ()):
                for heading in listed(part):
                    found.setdefault(heading, Meaning(name, len(found), rank > 0))
        return found

    def name_of(self, heading: str, content: str = "") -> str | None:
        if (meaning := self.headings.get(key := squeezed(heading))) is None:
            return None
        name = _BY_CONTENT.get(key, {}).get(content, meaning.name)
        return name if name in self.schema else None

    def is_idle(self, heading: str) -> bool:
        """Whether a column with this heading, which is not read, cannot bear on value."""
        words = [x for x in words_of(heading) if x not in CURRENCIES and x not in f"{SIGNS}%"]
        if self.skips_others or "".join(words) in (*_IDLE_HEADINGS, *listed(self.idle)):
            return True
        return not _IDLE_WORDS.isdisjoint(words) and set(words) <= _IDLE_WORDS | _NEUTRAL_WORDS
