"""The columns that a book has for terms by date, and what a term sheet calls them."""

from jaxbarrier.files.vocabulary import Kind, Schema, choices

WATCH_WORDS = choices(
    expiry="""at expiry, maturity, at maturity, european, eu, e, eki, final, terminal,
        final valuation date, final observation, point to point""",
    always="continuous, continuously, cont, american, am, a, aki, intraday",
    daily="daily close, daily closing, close, closing, on close, end of day, eod",
    dates="observation dates, on dates, each date, bermudan",
)
TIMES_A_YEAR = choices(
    **{
        "252": "daily",
        "52": "weekly, week, w",
        "12": "monthly, month, m",
        "4": "quarterly, quarter, qtr, qtrly, q",
        "2": "semi-annual, semi-annually, half-yearly, semi, s, sa",
        "1": "annual, annually, yearly, year, a, y",
    }
)

SCHEDULE: Schema = {"frequency": Kind.SPAN, "observations": Kind.NUMBER}
"""Those that a `scheduled_barrier` may have too."""

NOTE: Schema = {
    **dict.fromkeys(("call_level", "coupon_level"), Kind.LEVEL),
    **dict.fromkeys(("redemption", "unharmed", "gearing", "owed"), Kind.AMOUNT),
    **dict.fromkeys(("call_coupon", "step_down"), Kind.AMOUNT),
    **dict.fromkeys(("watched", "no_call", "lag"), Kind.SPAN),
    "first_call": Kind.NUMBER,
    "final_date": Kind.TIME,
    "par": Kind.MONEY,
    "spread": Kind.RATE,
    "memory": choices(yes="y, true, t, 1, memory, with memory", no="n, false, f, 0, no memory"),
    "coupon_per": choices(
        date="observation, period, per date, per observation, per period",
        year="annum, annual, pa, per year, per annum",
    ),
    "levels": choices(prices="price, absolute", percent="%", shares="share, fraction, fractions"),
    "maturity_from": choices(start="issue, start date, issue date", today="now, valuation date"),
}
"""Those of an autocallable alone."""

DATED: Schema = {
    **SCHEDULE,
    **NOTE,
    "coupon": Kind.AMOUNT,
    "monitoring": choices(
        continuous="american, cont, always, intraday",
        discrete="""daily, weekly, monthly, european, quarterly, semi-annual, semi-annually, annual,
            annually, expiry, at expiry, maturity, at maturity, daily close""",
    ),
}

MARKS = ("call_level", "coupon_level", "call_coupon", "memory", "first_call", "no_call")
"""A row that fills one of these, and names no contract, is an autocallable."""

BY_DATE = (
    *("lower", "upper", "barrier", "in_level", "out_level"),
    *("call_level", "coupon_level", "coupon", "redemption"),
)

HEADINGS = {
    "id": "| note id, product id, note ref, note no",
    "vol": "atm iv, atm implied vol, atm volatility, vol atm, atm",
    "strike": "put strike, conversion price",
    "initial": """initial value, starting value, starting price, starting level,
        initial stock price, initial share price, initial underlying price,
        initial underlying level, initial underlying value, initial fixing level, initial ref""",
    "final_date": "final valuation date, final observation date, final fixing date",
    "dates": """call dates, autocall dates, review dates, determination dates, valuation dates,
        obs dates, observation schedule""",
    "frequency": """freq, observation frequency, obs frequency, obs freq, observation freq,
        coupon frequency, coupon freq, call frequency, autocall frequency, fixing frequency,
        observations per year, obs per year, periods per year""",
    "observations": """n obs, num obs, no of obs, obs count, n observations, num observations,
        number of observations, no of observations, observation count, number of fixings,
        n fixings, n periods, num periods, number of periods""",
    "call_level": """call levels, call trigger, call barrier, call threshold, autocall,
        autocall level, autocall levels, autocall trigger, autocall triggers, autocall barrier,
        autocall threshold, autocall trigger level, ac level, ac trigger, ac barrier,
        early redemption level, early redemption trigger, early redemption barrier""",
    "coupon_level": """coupon levels, coupon barrier, coupon barriers, coupon trigger,
        coupon threshold, coupon barrier level, coupon trigger level, cpn barrier, cpn trigger,
        interest barrier""",
    "in_level": """knock-in, ki trigger, knock-in trigger, knock-in price, ki barrier level,
        put barrier, protection barrier, capital barrier, principal barrier,
        downside barrier, downside threshold, downside threshold level""",
    "out_level": "knock-out, ko trigger, knock-out trigger, knock-out price",
    "coupon": """coupons, coupon rate, cpn, cpn rate, contingent coupon, contingent coupon rate,
        conditional coupon, contingent interest rate, annual coupon, annual coupon rate,
        annualised coupon, annualized coupon, periodic coupon, period coupon, periodic coupon rate,
        quarterly coupon, monthly coupon""",
    "memory": "memory coupon, coupon memory, has memory, memory feature, memory effect",
    "watched": """ki observation, ki monitoring, ki type, ki style, knock-in observation,
        knock-in monitoring, knock-in type, knock-in style, knock-in watch, ki dates,
        knock-in dates, barrier observation""",
    "touched": "knocked in, ki hit, ki event, knock-in event, barrier breached",
    "first_call": """first call obs, first call observation, first autocall, first autocall obs,
        first autocall observation, first callable observation, first call period""",
    "no_call": """no call period, non call, non call period, nc period, lockout, lockout period,
        lock up, lock up period, first call date, first autocall date""",
    "step_down": "autocall step down, call step down, trigger step down, step down rate",
    "par": "par value, par amount, denomination, face value, notional per note",
    "redemption": "redemptions, call redemption, early redemption amount",
    "gearing": "put gearing, downside gearing, downside leverage, downside participation",
    "owed": "coupons owed, missed coupons, unpaid coupons",
    "spread": "credit spread, issuer spread, funding spread",
    "lag": "payment lag, pay lag, settlement lag, payment delay",
}

IDLE = """estimated value, issuer estimated value, initial estimated value, issue price, outcome,
    realized payoff, realised payoff, realized return, realised return, holding period,
    holding period years, holding period days, note name, product name, guarantor"""
"""What a note was sold for, and what became of it."""
