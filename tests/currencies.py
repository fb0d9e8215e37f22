"""A currency market's quotes, worked back from its prices with nothing of `calibration`."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

import jaxbarrier as jb
from jaxbarrier._internal import discounts_in, forwards_in


class Expiry(NamedTuple):
    market: jb.Market
    life: float
    convention: str

    @property
    def forward(self):
        return forwards_in(self.market, np.array([self.life]))[0]

    @property
    def discount(self):
        return discounts_in(self.market, np.array([self.life]))[0]

    def scores(self, strike, vol):
        deviation = vol * math.sqrt(self.life)
        d1 = math.log(self.forward / strike) / deviation + deviation / 2
        return d1, d1 - deviation

    def call(self, strike, vol):
        d1, d2 = self.scores(strike, vol)
        return self.discount * (self.forward * ndtr(d1) - strike * ndtr(d2))

    def delta(self, strike, vol, right):
        d1, d2 = self.scores(strike, vol)
        size = ndtr(right * d1)
        if "premium" in self.convention:
            size = strike / self.forward * ndtr(right * d2)
        foreign = self.discount * self.forward / float(self.market.spot)
        return right * size * (foreign if "spot" in self.convention else 1)

    def model_call(self, strike):
        return float(jb.price(jb.European(jb.Call(strike), self.life), self.market))

    def vol(self, strike):
        price = self.model_call(strike)
        return brentq(lambda vol: self.call(strike, vol) - price, 1e-3, 3, xtol=1e-13)

    def strike(self, delta, vol_at, level):
        """Out of the money, under the smile `vol_at`, whose volatility is about `level`."""
        right, width = math.copysign(1, delta), level * math.sqrt(self.life)
        ends = self.forward * np.exp(right * width * np.array([0, 3.5]))
        return brentq(lambda x: self.delta(x, vol_at(x), right) - delta, *ends, xtol=1e-10)

    def quotes(self, quote):
        """The market's own, for a `SmileQuote`'s points, and at its brokers' strikes."""

        def straddle(strike):
            vol = self.vol(strike)
            return self.delta(strike, vol, 1) + self.delta(strike, vol, -1)

        level = float(quote.atm)
        ends = self.forward * np.exp(level * math.sqrt(self.life) * np.array([-0.5, 0.5]))
        at = self.forward if quote.at_the_money == "forward" else brentq(straddle, *ends, xtol=1e-9)
        found = {"atm": self.vol(at)}
        for size in (x for x in (25, 10) if f"rr{x}" in quote._points):
            deltas = size / 100, -size / 100
            call, put = (self.vol(self.strike(delta, self.vol, level)) for delta in deltas)
            wings = (call + put) / 2
            if quote.strangle == "market":
                wings = self.strangle_vol(deltas, level + quote._points[f"bf{size}"])
            found |= {f"rr{size}": call - put, f"bf{size}": wings - found["atm"]}
        return found

    def strangle_vol(self, deltas, quoted):
        """By parity, two calls serve as well as a call and a put."""
        strikes = [self.strike(delta, lambda _: quoted, quoted) for delta in deltas]
        price = sum(map(self.model_call, strikes))
        return brentq(lambda x: sum(self.call(k, x) for k in strikes) - price, 1e-3, 3, xtol=1e-13)


def worst_miss(market, quotes):
    """In volatility, over `SmileQuote`s that each hold all of one expiry."""
    return max(
        abs(value - quote._points[point])
        for quote in quotes
        for point, value in Expiry(market, float(quote.expiry), quote.convention)
        .quotes(quote)
        .items()
    )
