"""QuantLib's barriers under Heston's model and by the vanna-volga rule. Objects are reused."""

import QuantLib as ql

from benchmarks.peers import TODAY

_DELTAS = {
    "spot": ql.DeltaVolQuote.Spot,
    "forward": ql.DeltaVolQuote.Fwd,
    "spot_premium": ql.DeltaVolQuote.PaSpot,
    "forward_premium": ql.DeltaVolQuote.PaFwd,
}


class _Trade:
    """`terms` are those of `tests.oracle`. The expiry must be a whole number of days."""

    def __init__(self, terms):
        ql.Settings.instance().evaluationDate = TODAY
        self.spot = ql.QuoteHandle(ql.SimpleQuote(terms["spot"]))
        self.rate, self.dividend = (
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, terms[name], ql.Actual365Fixed()))
            for name in ("rate", "dividend")
        )
        right = ql.Option.Call if terms["payoff"] == "call" else ql.Option.Put
        payoff = ql.PlainVanillaPayoff(right, terms["strike"])
        exercise = ql.EuropeanExercise(TODAY + round(365 * terms["expiry"]))
        lower, upper, knock = terms.get("lower"), terms.get("upper"), terms["knock"].title()
        self.is_double = bool(lower and upper)
        if self.is_double:
            kind = getattr(ql.DoubleBarrier, f"Knock{knock}")
            self.option = ql.DoubleBarrierOption(kind, lower, upper, 0, payoff, exercise)
        else:
            kind = getattr(ql.Barrier, ("Down" if lower else "Up") + knock)
            self.option = ql.BarrierOption(kind, lower or upper, 0, payoff, exercise)

    def price(self):
        self.option.recalculate()
        return self.option.NPV()


class VannaVolgaTrade(_Trade):
    def __init__(self, terms):
        super().__init__(terms)
        convention, expiry = _DELTAS[terms["convention"]], terms["expiry"]
        put, atm, call = (ql.makeQuoteHandle(terms[name]) for name in ("put", "atm", "call"))
        quotes = (
            ql.DeltaVolQuote(atm, convention, expiry, ql.DeltaVolQuote.AtmDeltaNeutral),
            ql.DeltaVolQuote(-0.25, put, expiry, convention),
            ql.DeltaVolQuote(0.25, call, expiry, convention),
        )
        kind = ql.VannaVolgaIKDoubleBarrierEngine if self.is_double else ql.VannaVolgaBarrierEngine
        handles = map(ql.DeltaVolQuoteHandle, quotes)
        self.option.setPricingEngine(kind(*handles, self.spot, self.rate, self.dividend))


class HestonTrade(_Trade):
    """By finite differences on 200 times, 400 prices and 100 variances."""

    def __init__(self, terms):
        super().__init__(terms)
        names = "variance", "reversion", "long_variance", "vol_of_vol", "correlation"
        process = ql.HestonProcess(self.rate, self.dividend, self.spot, *map(terms.get, names))
        kind = ql.FdHestonDoubleBarrierEngine if self.is_double else ql.FdHestonBarrierEngine
        self.option.setPricingEngine(kind(ql.HestonModel(process), 200, 400, 100))
