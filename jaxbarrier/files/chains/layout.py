"""The columns of a chain, and which of a download's many others are idle."""

from functools import cached_property

from jaxbarrier.files.header import parsed_heading
from jaxbarrier.files.spelling import listed, words_of
from jaxbarrier.files.vocabulary import Kind, Layout, Meaning, choices

PRICES = ("bid", "ask", "price")
VOLS = ("bid_vol", "ask_vol", "implied_vol", "vol")
RELATIVE_STRIKES = ("moneyness", "forward_moneyness", "log_moneyness")

# A heading with one of these words is a statistic of the market, whatever else it says.
_STATISTICS = frozenset(
    listed(
        """change, chg, chng, net, volume, oi, open, size, sz, qty, quantity, delta, gamma, vega,
        theta, rho, high, low, prev, previous, tick, time, timestamp, exch, exchange, id, theo,
        theoretical, model, estimated, distance, currency, ccy, type, indicator, flag"""
    )
)
# Any other with one of these may bear on value, so it is not skipped unasked.
_TERMS = frozenset(
    listed(
        """ask, bid, borrow, carry, discount, div, dividend, expiration, expiry, forward, fwd,
        maturity, moneyness, rate, repo, spot, strike, tenor, weight, yield"""
    )
)
_EXOTIC = frozenset(listed("barrier, knock, ki, ko, rebate, touch, trigger, lower, upper, fixings"))


class _ChainLayout(Layout):
    @cached_property
    def headings(self) -> dict[str, Meaning]:
        """A chain's `Underlying Price` may be a forward, so it is no heading of `spot`."""
        found = dict(Layout(self.schema, self.usual, self.also).headings)
        for heading in listed("underlying px, und price"):
            found[heading] = found["underlyingprice"]
        return found

    def is_idle(self, heading: str) -> bool:
        words = set(words_of(heading))
        return not words & _EXOTIC and bool(words & _STATISTICS or not words & _TERMS)


CHAIN = _ChainLayout(
    {
        "id": Kind.LABEL,
        "symbol": Kind.LABEL,
        "root": Kind.NAME,
        "underlying": Kind.NAME,
        "currency": Kind.CURRENCY,
        **dict.fromkeys(("contract", "payoff"), Kind.WORDS),
        "exercise": choices(european="e, eu, euro", american="a, am, amer"),
        "strike": Kind.LEVEL,
        "moneyness": Kind.LEVEL,
        "forward_moneyness": Kind.LEVEL,
        "log_moneyness": Kind.SHARE,
        **dict.fromkeys(("expiry", "as_of"), Kind.TIME),
        "last_trade": Kind.LABEL,
        **dict.fromkeys(("days", "weight", "discount"), Kind.NUMBER),
        **dict.fromkeys((*PRICES, "spot", "underlying_price", "forward"), Kind.MONEY),
        **dict.fromkeys(VOLS, Kind.VOL),
        **dict.fromkeys(("rate", "dividend"), Kind.RATE),
    },
    also={
        "symbol": """| contract symbol, option symbol, occ symbol, osi symbol, instrument name,
            contract name, option ticker, option code""",
        "root": "option root, root symbol, trading class",
        "underlying": "| act symbol, base currency, case, surface",
        "payoff": "cp, pc, putcall indicator, option typ | side, flag",
        "strike": "strikes, strike pr",
        "moneyness": """strike over spot, k/s, k/s0, strike/spot, relative strike, spot moneyness,
            strike ratio, pct of spot, % of spot, % spot, strike % of spot""",
        "forward_moneyness": "strike over forward, k/f, strike/forward, fwd moneyness",
        "log_moneyness": "log strike, ln(k/f), log(k/f), log forward moneyness",
        "expiry": "expiries, expire date, exdate, expir date | years, yte, expiration timestamp",
        "as_of": "| date, data date, trade date, snapshot date, quote datetime, quote time",
        "last_trade": "last trade date, last trade time, last trade date time",
        "price": "| last sale, last traded price, last trade price, settlement price, settle price",
        "bid": "best bid price, bid prc",
        "ask": "best ask price, best offer, offer price, ask prc",
        "implied_vol": "| mark iv, mark vol, impl volatility, implied vols, black vol, market vol",
        "bid_vol": "bid iv, iv bid, vol bid, bid implied volatility, bid volatility",
        "ask_vol": "ask iv, iv ask, vol ask, ask implied volatility, ask volatility",
        "spot": "| index price, index level, underlying last, underlying value, underlying close",
        "forward": """fwd, f, forward price, fwd price, forward level, implied forward, future,
            futures, future price, futures price""",
        "discount": "discount factor, df",
        "rate": "zero rate",
    },
    usual=("strike", "expiry"),
)


def name_of(heading: str) -> str | None:
    """That of the column, whatever unit its heading has."""
    known = parsed_heading(heading, CHAIN)
    return CHAIN.name_of(known[0]) if known else None
