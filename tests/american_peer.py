"""Plain American puts in QuantLib, by the method of Andersen, Lake and Offengenden."""

import QuantLib as ql

from tests.american_trades import SPOT

TODAY = ql.Date(1, 1, 2025)
ACCURATE = ql.QdFpAmericanEngine.accurateScheme()
EXACT = ql.QdFpLegendreTanhSinhScheme(48, 14, 28, 1e-11)  # but off by 2e-6 under years of drift
SLOWEST = ql.QdFpAmericanEngine.highPrecisionScheme()
NOISE = 2e-6 * SPOT  # a put that is exercised may seem to have this much time value


def put(scheme, *, strike, days, vol, rate, dividend, spot=SPOT):
    ql.Settings.instance().evaluationDate = TODAY
    count = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, dividend, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, count)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + int(days)))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
    return option


def puts(scheme, numbers):
    rows = zip(*numbers.values(), strict=True)
    return [put(scheme, **dict(zip(numbers, row, strict=True))) for row in rows]


def exact_greeks(terms):
    """Central differences, for one put that is not within a step of its exercise boundary."""

    def price(name, step):
        return put(EXACT, **terms | {name: terms.get(name, SPOT) + step}).NPV()

    step = 2e-3 * SPOT * terms["vol"] * (terms["days"] / 365) ** 0.5
    down, here, up = (price("spot", way * step) for way in (-1, 0, 1))
    found = {"delta": (up - down) / (2 * step), "gamma": (up - 2 * here + down) / step**2}
    if here < terms["strike"] - SPOT + NOISE and abs(found["gamma"]) < 1e-5:
        return {"delta": -1.0} | dict.fromkeys(("gamma", "vega", "rho", "theta"), 0.0)
    steps = {"vol": 1e-3 * terms["vol"], "rate": 1e-3 * terms["rate"]}
    for greek, name in ("vega", "vol"), ("rho", "rate"):
        found[greek] = (price(name, steps[name]) - price(name, -steps[name])) / (2 * steps[name])
    # Its dates are whole days, so theta comes from the equation of Black and Scholes.
    carried = (terms["rate"] - terms["dividend"]) * SPOT * found["delta"]
    theta = terms["rate"] * here - carried - (terms["vol"] * SPOT) ** 2 / 2 * found["gamma"]
    return found | {"theta": theta}
