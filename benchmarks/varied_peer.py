"""Any flat trade of a varied book in QuantLib, as a sum of what its analytic engines price."""

import QuantLib as ql

from benchmarks.peers import TODAY, BumpedTrade

SPREAD = 1e-3  # half the width of the call spread that stands for a digital between two barriers


class VariedTrade(BumpedTrade):
    """QuantLib's double barrier is wrong for a strike outside the corridor, and is used anyway."""

    def __init__(self, terms):
        self.engines = {}
        super().__init__(terms)

    def _with_engine(self, option, kind):
        if kind not in self.engines:
            self.engines[kind] = kind(self.process)
        option.setPricingEngine(self.engines[kind])
        return option

    def _plain(self, payoff, expiry):
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(expiry))
        return self._with_engine(option, ql.AnalyticEuropeanEngine)

    def _cash(self, expiry):
        return self._plain(ql.CashOrNothingPayoff(ql.Option.Call, 1e-9, 1), expiry)

    def _between(self, kind, terms, exercise):
        cash = ql.CashOrNothingPayoff(ql.Option.Call, 0, 1)
        option = ql.DoubleBarrierOption(kind, terms["lower"], terms["upper"], 0, cash, exercise)
        return self._with_engine(option, ql.AnalyticDoubleBarrierBinaryEngine)

    def _touch(self, terms, expiry, deferred):
        """The legs that pay 1 for a touch."""
        if "touched" in terms:
            return [(1, self._cash(expiry))] if deferred else []
        exercise = ql.AmericanExercise(TODAY, expiry, deferred)
        if "lower" not in terms or "upper" not in terms:
            right, side = (
                (ql.Option.Put, "lower") if "lower" in terms else (ql.Option.Call, "upper")
            )
            option = ql.VanillaOption(ql.CashOrNothingPayoff(right, terms[side], 1), exercise)
            return [(1, self._with_engine(option, ql.AnalyticDigitalAmericanEngine))]
        if deferred:
            return [
                (1, self._between(ql.DoubleBarrier.KnockIn, terms, ql.EuropeanExercise(expiry)))
            ]
        firsts = ql.DoubleBarrier.KIKO, ql.DoubleBarrier.KOKI
        return [(1, self._between(kind, terms, exercise)) for kind in firsts]

    def _payoff(self, terms, expiry):
        right = terms["payoff"].removeprefix("digital_")
        is_digital, sign = right != terms["payoff"], 1 if right == "call" else -1
        kind, strike = getattr(ql.Option, right.title()), terms["strike"]
        payoff = (
            ql.CashOrNothingPayoff(kind, strike, 1)
            if is_digital
            else ql.PlainVanillaPayoff(kind, strike)
        )
        if "touched" in terms:
            return [(1, self._plain(payoff, expiry))] if terms["knock"] == "in" else []
        if not is_digital:
            return [(1, super()._option(terms))]
        if "lower" in terms and "upper" in terms:
            spread = [terms | {"payoff": right, "strike": strike + h} for h in (-SPREAD, SPREAD)]
            low, high = map(super()._option, spread)
            return [(sign / (2 * SPREAD), low), (-sign / (2 * SPREAD), high)]
        way, side = ("Down", "lower") if "lower" in terms else ("Up", "upper")
        barrier = getattr(ql.Barrier, way + terms["knock"].title())
        exercise = ql.AmericanExercise(TODAY, expiry, True)
        option = ql.BarrierOption(barrier, terms[side], 0, payoff, exercise)
        return [(1, self._with_engine(option, ql.AnalyticBinaryBarrierEngine))]

    def _legs(self, terms):
        expiry = TODAY + round(terms["expiry"] * 365)
        if terms["contract"] == "one_touch":
            return self._touch(terms, expiry, deferred=False)
        if terms["contract"] == "no_touch":
            touch = self._touch(terms, expiry, deferred=True)
            return [(1, self._cash(expiry)), *((-weight, leg) for weight, leg in touch)]
        legs = self._payoff(terms, expiry)
        if rebate := terms.get("rebate_lower") or terms.get("rebate_upper"):  # they are equal
            touch = self._touch(terms, expiry, deferred=terms["rebate_at"] == "expiry")
            legs += [(rebate * weight, leg) for weight, leg in touch]
        return legs

    def _option(self, terms):
        legs = self._legs(terms) or [(0, self._cash(TODAY + 1))]
        if len(legs) == 1 and legs[0][0] == 1:
            return legs[0][1]
        whole = ql.CompositeInstrument()
        for weight, leg in legs:
            whole.add(leg, weight)
        return whole
