"""An invented chain, priced by Black's formula, and the layouts in which people have such."""

import csv
import io
import math
from datetime import date, timedelta
from statistics import NormalDist
from typing import NamedTuple

TODAY = date(2027, 1, 4)
SPOT = 2000.0
DAYS = (28, 91, 364)
STRIKES = tuple(range(1700, 2301, 100))
HALF_SPREAD = 0.05


def rate(years):
    return 0.03 + 0.01 * years


def forward(years):
    return SPOT * math.exp((rate(years) - 0.01) * years)


def smile(strike, years):
    position = math.log(strike / SPOT)
    return round(0.3 + 0.02 * years - 0.2 * position + 0.3 * position**2, 6)


def black(side, strike, years, vol, level, discount):
    deviation, sign, normal = vol * math.sqrt(years), 1 if side == "call" else -1, NormalDist().cdf
    upper = math.log(level / strike) / deviation + deviation / 2
    return (
        sign
        * discount
        * (level * normal(sign * upper) - strike * normal(sign * (upper - deviation)))
    )


class Option(NamedTuple):
    days: int
    strike: int
    side: str

    @property
    def years(self):
        return self.days / 365

    @property
    def expiry(self):
        return TODAY + timedelta(self.days)

    @property
    def vol(self):
        return smile(self.strike, self.years)

    @property
    def price(self):
        discount = math.exp(-rate(self.years) * self.years)
        return black(self.side, self.strike, self.years, self.vol, forward(self.years), discount)

    @property
    def quote(self):
        return [round(self.price + side * HALF_SPREAD, 8) for side in (-1, 1)]

    @property
    def symbol(self):
        return f"ACME{self.expiry:%y%m%d}{self.side[0].upper()}{self.strike * 1000:08d}"

    @property
    def is_out_of_the_money(self):
        return (self.strike >= forward(self.years)) == (self.side == "call")


PAIRS = [(Option(d, k, "call"), Option(d, k, "put")) for d in DAYS for k in STRIKES]
OPTIONS = [option for pair in PAIRS for option in pair]
TITLE = ["Invented ACME index", "Last: 2000", "Date: January 4, 2027, 4:15 PM EST"]


def text_of(rows, delimiter=","):
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _sections(label, header, rows):
    found, last = [["Spot: 2000", "As of 04-Jan-2027"]], None
    for option, row in sorted(rows, key=lambda pair: label(pair[0])):
        found += [[label(option)], header] * (label(option) != last) + [row]
        last = label(option)
    return found


PRICE_LAYOUTS = {
    "list": [TITLE, ["Expiry", "Strike", "C/P", "Bid", "Ask", "Open Int"]]
    + [[x.expiry, x.strike, x.side[0].upper(), *x.quote, 7] for x in OPTIONS],
    "repeated": [
        TITLE,
        [
            "Expiration Date",
            *["Calls", "Last Sale", "Bid", "Ask", "IV", "Strike"],
            *["Puts", "Last Sale", "Bid", "Ask", "IV"],
        ],
    ]
    + [
        [
            f"{c.expiry:%a %b %d %Y}",
            c.symbol,
            1,
            *c.quote,
            c.vol,
            c.strike,
            p.symbol,
            1,
            *p.quote,
            p.vol,
        ]
        for c, p in PAIRS
    ],
    "mirrored, puts first": [
        TITLE,
        ["PUTS", "", "CALLS"],
        ["", "OI", "BID", "ASK", "EXPIRY", "STRIKE", "ASK", "BID", "OI", ""],
    ]
    + [
        ["", "-", *p.quote, c.expiry, f"{c.strike:,.2f}", *c.quote[::-1], "1,07,458", ""]
        for c, p in PAIRS
    ],
    "unnamed sides": [TITLE, ["Bid", "Ask", "DTE", "Strike", "Bid.1", "Ask.1"]]
    + [[*p.quote, c.days, c.strike, *c.quote] for c, p in PAIRS],
    "prefixed": [
        [
            "[QUOTE_DATE]",
            "[UNDERLYING_LAST]",
            "[EXPIRE_DATE]",
            "[DTE]",
            "[C_BID]",
            "[C_ASK]",
            "[C_SIZE]",
            "[STRIKE]",
            "[P_BID]",
            "[P_ASK]",
        ]
    ]
    + [[TODAY, SPOT, c.expiry, c.days, *c.quote, "1 x 2", c.strike, *p.quote] for c, p in PAIRS],
    "suffixed": [TITLE, ["ASKPUT", "bidPut", "K", "T", "bidCall", "askCall"]]
    + [[*p.quote[::-1], c.strike, c.years, *c.quote] for c, p in PAIRS],
    "two rows": [
        TITLE,
        ["expiry", "strike", "call", "call", "put", "put"],
        ["", "", "bid", "ask", "bid", "ask"],
    ]
    + [[c.expiry, c.strike, *c.quote, *p.quote] for c, p in PAIRS],
    "symbols": [["contractSymbol", "lastTradeDate", "bid", "ask", "inTheMoney", "underlyingPrice"]]
    + [
        [x.symbol, f"{TODAY - timedelta(x.strike % 3)} 19:59:57+00:00", *x.quote, True, SPOT]
        for x in OPTIONS
    ],
    "dashed symbols": [TITLE, ["Instrument", "best_bid_price", "best_ask_price"]]
    + [
        [f"ACME-{x.expiry.day}{x.expiry:%b%y}-{x.strike}-{x.side[0]}".upper(), *x.quote]
        for x in OPTIONS
    ],
    "sections by side": _sections(
        lambda x: f"{x.side.title()}s",
        ["Expiry", "Strike", "Bid", "Ask"],
        [(x, [x.expiry, x.strike, *x.quote]) for x in OPTIONS],
    ),
    "sections by expiry": _sections(
        lambda x: f"{x.expiry:%B %d, %Y}",
        ["Call Bid", "Call Ask", "Strike", "Put Bid", "Put Ask"],
        [(c, [*c.quote, c.strike, *p.quote]) for c, p in PAIRS],
    ),
}


def _matrix(corner, strike, expiry, vol=lambda x: x):
    rows = [[strike(k), *(vol(smile(k, days / 365)) for days in DAYS)] for k in STRIKES]
    return [[corner, *map(expiry, DAYS)], *rows]


def _turned(rows):
    return [list(row) for row in zip(*rows, strict=True)]


def _dated(days):
    return TODAY + timedelta(days)


VOL_LAYOUTS = {
    "dates across": [TITLE, *_matrix("strike", int, _dated)],
    "dates down, in percent": [
        TITLE,
        *_turned(_matrix("", int, _dated, lambda x: round(100 * x, 4))),
    ],
    "years across": [TITLE, *_matrix("", int, lambda days: days / 365, "{:.4%}".format)],
    "years down": [TITLE, *_turned(_matrix("vols", "K={}".format, lambda days: days / 365))],
    "days across": [TITLE, *_matrix("Strike \\ Days", int, int)],
    "tenors down, by share": [
        ["Spot", "2000"],
        *_turned(
            _matrix(
                "Tenor", lambda k: "ATM" if k == SPOT else f"{k / SPOT:.0%}", lambda d: f"{d // 7}W"
            )
        ),
    ],
    "moneyness down": [TITLE, *_matrix("Moneyness", lambda k: 100 * k / SPOT, _dated)],
    "row numbers first": [["Vols", TODAY, "Spot", 2000]]
    + [[place - 1 if place else "", *row] for place, row in enumerate(_matrix("K", int, _dated))],
    "list by moneyness": [["spot", "T", "K/S", "vol"]]
    + [[SPOT, c.years, c.strike / SPOT, c.vol] for c, _ in PAIRS],
}
