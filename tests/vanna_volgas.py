"""The vanna-volga rule as it is written, on the textbook formulas of `tests.oracle`.

It finds the three strikes by search, solves for the weights of the three options, and takes every
derivative by tiny differences in 90 digits. Its only bounds are those of a knock-out.
"""

import numpy as np
from mpmath import mp

import jaxbarrier as jb
from tests import oracle

PILLARS = "put", "atm", "call"
_MATCHED = ["vol"], ["spot", "vol"], ["vol", "vol"]
_NO_REBATE = {"rebate_lower": 0, "rebate_upper": 0, "untouched": 0}
_PLAIN = _NO_REBATE | {"lower": None, "upper": None, "knock": "out"}


def _delta(sign, strike, vol, terms):
    life = terms["expiry"] - terms["time"]
    forward = terms["spot"] * mp.exp((terms["rate"] - terms["dividend"]) * life)
    deviation = vol * mp.sqrt(life)
    d1 = mp.log(forward / strike) / deviation + deviation / 2
    delta = sign * oracle.normal(sign * d1)
    if "premium" in terms["convention"]:
        delta = sign * strike / forward * oracle.normal(sign * (d1 - deviation))
    return delta * (mp.exp(-terms["dividend"] * life) if "spot" in terms["convention"] else 1)


def _strikes(terms):
    put, atm, call = (terms[name] for name in PILLARS)
    life = terms["expiry"] - terms["time"]
    forward = terms["spot"] * mp.exp((terms["rate"] - terms["dividend"]) * life)

    def root(gap, deviations):
        def strike(score):
            return forward * mp.exp(score * atm * mp.sqrt(life))

        return strike(mp.findroot(lambda score: gap(strike(score)), (deviations, deviations + 0.1)))

    return (
        root(lambda strike: _delta(-1, strike, put, terms) + 0.25, -0.6),
        root(lambda strike: _delta(-1, strike, atm, terms) + _delta(1, strike, atm, terms), 0),
        root(lambda strike: _delta(1, strike, call, terms) - 0.25, 0.7),
    )


def strikes(**terms):
    with mp.workdps(oracle.DIGITS):
        return np.array(_strikes(oracle.exactly(terms)), float)


def _price(terms):
    flat = terms | {"vol": terms["atm"]}
    options = [flat | _PLAIN | {"payoff": "call", "strike": x} for x in _strikes(terms)]
    hedges = mp.matrix([[oracle.derivative(x, greek) for x in options] for greek in _MATCHED])
    costs = [
        oracle.derivative(option | {"vol": terms[name]}, []) - oracle.derivative(option, [])
        for name, option in zip(PILLARS, options, strict=True)
    ]

    def smiled(claim, share):
        weights = mp.lu_solve(hedges, [oracle.derivative(claim, greek) for greek in _MATCHED])
        return oracle.derivative(claim, []) + share * mp.fdot(weights, costs)

    plain = smiled(flat | _PLAIN, 1)
    if terms["lower"] is None and terms["upper"] is None:
        return plain
    out = flat | _NO_REBATE | {"knock": "out"}
    discount = mp.exp(-terms["rate"] * (terms["expiry"] - terms["time"]))
    survival = oracle.derivative(out | {"payoff": "cash"}, []) / discount
    knock_out = min(max(smiled(out, survival), 0), plain)
    rebates = smiled(flat | {"payoff": "nothing", "knock": "out"}, survival)
    return rebates + (knock_out if terms["knock"] == "out" else plain - knock_out)


def _derivative(terms, fields):
    if not fields:
        return _price(terms)
    field, *rest = fields
    moved, step = PILLARS if field == "vol" else [field], mp.mpf("1e-9")
    if terms[moved[0]] is None:
        return mp.zero
    up, down = (_derivative(terms | {x: terms[x] + h for x in moved}, rest) for h in (step, -step))
    return (up - down) / (2 * step)


def value(name="price", **terms):
    """The price of a live trade, a Greek by its name, or the derivative in one of the `PILLARS`."""
    with mp.workdps(oracle.DIGITS):
        fields = [] if name == "price" else oracle.DERIVATIVES.get(name, [name])
        return float(_derivative(oracle.exactly(terms), fields))


def market_of(terms):
    smile = jb.VannaVolga(**{name: terms[name] for name in (*PILLARS, "convention")})
    return jb.Market(vol=smile, **{x: terms[x] for x in ("spot", "rate", "dividend", "time")})


def contract_of(terms):
    terms = oracle.DEFAULTS | terms
    strike, power = terms["strike"], terms["power"]
    payoff = {
        "call": jb.Call(strike),
        "put": jb.Put(strike),
        "above": jb.Digital(above=strike, power=power),
        "below": jb.Digital(below=strike, power=power),
        "cash": jb.Cash(1),
        "nothing": jb.Cash(0),
    }[terms["payoff"]]
    if terms["lower"] is None and terms["upper"] is None:
        return jb.European(payoff, terms["expiry"])
    amounts = {x.removeprefix("rebate_"): terms[x] for x in _NO_REBATE}
    rebate = jb.Rebate(**amounts, at=terms["at"]) if any(amounts.values()) else None
    barriers = {name: terms[name] for name in ("lower", "upper", "knock")}
    return jb.Barrier(payoff, terms["expiry"], **barriers, rebate=rebate)
