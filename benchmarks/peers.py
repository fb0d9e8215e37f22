"""The same trades in QuantLib and FinancePy, with all set-up done before any clock starts."""

import contextlib
import io

import QuantLib as ql

TODAY = ql.Date(1, 1, 2025)
QUOTES = ("spot", "vol", "rate", "dividend")
BUMP = 1e-4  # relative for spot and barriers, absolute for volatility and rate


class QuantLibTrade:
    """One trade on the analytic engine. Its objects are built once and its quotes set in place."""

    def __init__(self, terms):
        ql.Settings.instance().evaluationDate = TODAY
        self.quotes = [ql.SimpleQuote(float(terms[name])) for name in QUOTES]
        spot, vol, rate, dividend = map(ql.QuoteHandle, self.quotes)
        days = ql.Actual365Fixed()
        self.process = ql.BlackScholesMertonProcess(
            spot,
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, dividend, days)),
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, days)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, days)
            ),
        )
        self.single = ql.AnalyticBarrierEngine(self.process)
        self.double = ql.AnalyticDoubleBarrierEngine(self.process)
        self.become(terms)

    def become(self, terms):
        """Another trade, on the same market objects and engines."""
        self.values = [float(terms[name]) for name in QUOTES]
        self.settings = list(zip(self.quotes, self.values, strict=True))
        self.option = self._option(terms)

    def _option(self, terms):
        right = ql.Option.Call if terms["payoff"] == "call" else ql.Option.Put
        payoff = ql.PlainVanillaPayoff(right, terms["strike"])
        exercise = ql.EuropeanExercise(TODAY + round(terms["expiry"] * 365))
        knock, rebate = terms["knock"].title(), terms.get("rebate", 0.0)
        if "lower" in terms and "upper" in terms:
            kind, levels = (
                getattr(ql.DoubleBarrier, f"Knock{knock}"),
                (terms["lower"], terms["upper"]),
            )
            option = ql.DoubleBarrierOption(kind, *levels, rebate, payoff, exercise)
            option.setPricingEngine(self.double)
        else:
            way, level = ("Down", terms["lower"]) if "lower" in terms else ("Up", terms["upper"])
            option = ql.BarrierOption(
                getattr(ql.Barrier, way + knock), level, rebate, payoff, exercise
            )
            option.setPricingEngine(self.single)
        return option

    def unset(self):
        """Move the quotes away, so that the next price is computed and not recalled."""
        for quote, value in self.settings:
            quote.setValue(value + 1e-3)

    def price(self):
        for quote, value in self.settings:
            quote.setValue(value)
        return self.option.NPV()


class QuantLibLookback(QuantLibTrade):
    def _option(self, terms):
        style, right = terms["kind"].title().split()
        exercise = ql.EuropeanExercise(TODAY + round(terms["expiry"] * 365))
        payoff = ql.FloatingTypePayoff(getattr(ql.Option, right))
        if style == "Fixed":
            payoff = ql.PlainVanillaPayoff(getattr(ql.Option, right), terms["level"])
        option = getattr(ql, f"Continuous{style}LookbackOption")(terms["extreme"], payoff, exercise)
        option.setPricingEngine(
            getattr(ql, f"AnalyticContinuous{style}LookbackEngine")(self.process)
        )
        return option


class BumpedTrade(QuantLibTrade):
    """Central bumps. Dates and levels are not quotes, so their bumped options are built ahead."""

    def become(self, terms):
        super().become(terms)
        steps = {"theta": ("expiry", -1 / 365)}
        steps |= {f"{s}_barrier": (s, terms[s] * BUMP) for s in ("lower", "upper") if s in terms}
        self.neighbours = {
            name: (
                *(self._option(terms | {field: terms[field] + h}) for h in (step, -step)),
                abs(step),
            )
            for name, (field, step) in steps.items()
        }

    def _either_side(self, index, step):
        quote, value = self.quotes[index], self.values[index]
        quote.setValue(value + step)
        up = self.option.NPV()
        quote.setValue(value - step)
        down = self.option.NPV()
        quote.setValue(value)
        return up, down

    def greeks(self):
        price, step = self.price(), self.values[0] * BUMP
        up, down = self._either_side(0, step)
        found = {"price": price, "delta": (up - down) / (2 * step)}
        found["gamma"] = (up - 2 * price + down) / step**2
        for name, index in ("vega", 1), ("rho", 2):
            up, down = self._either_side(index, BUMP)
            found[name] = (up - down) / (2 * BUMP)
        for name, (above, below, step) in self.neighbours.items():
            found[name] = (above.NPV() - below.NPV()) / (2 * step)
        return found


def financepy_pricer(columns):
    """A call of FinancePy's compiled function on the whole batch, or None if it is absent."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints a banner
            from financepy.models.equity_barrier_option_bs import value_equity_barrier_option_bs
            from financepy.utils.global_types import BarrierTypes
    except ImportError:
        return None
    way, side = ("DOWN", "lower") if "lower" in columns else ("UP", "upper")
    kind = BarrierTypes[f"{way}_AND_{columns['knock']}_{columns['payoff']}".upper()].value
    inputs = [columns[n] for n in ("expiry", "strike", side, "spot", "rate", "dividend", "vol")]
    continuous = 10**18  # observations a year
    return lambda: value_equity_barrier_option_bs(*inputs, kind, continuous)
