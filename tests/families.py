"""Seeded trades of the families with no flat barrier or schedule, each against its own reference.

A family gives our prices and the reference's, for trades at a spot of 100.
"""

from functools import partial

import numpy as np
from mpmath import mp
from numpy.polynomial import legendre

import jaxbarrier as jb
from jaxbarrier import formulas
from tests import corridors, lookbacks, oracle, schedules
from tests.sampling import log_uniforms


def _quotes(rng, count, lowest_vol):
    ordinary = rng.random(count) < 0.6
    vol = np.where(
        ordinary, log_uniforms(rng, 0.05, 3, count), log_uniforms(rng, lowest_vol, 0.05, count)
    )
    rate = rng.uniform(-0.03, 0.2, count)
    dividend = np.where(rng.random(count) < 0.2, rate, rng.uniform(-0.03, 0.1, count))
    return {"vol": vol, "rate": rate, "dividend": dividend}


def _by_rows(formula, *columns):
    with mp.workdps(60):
        return np.array([float(formula(*map(mp.mpf, row))) for row in zip(*columns, strict=True)])


def lookback(kind, count, seed):
    columns = lookbacks.draw(kind, count, seed)
    return jb.price(*lookbacks.build(kind, columns)), lookbacks.exact(kind, columns, "price")


def exchange(count, seed):
    def margrabe(life, spot, vol, other_vol, correlation, dividend, other_dividend):
        spread = mp.sqrt((vol**2 + other_vol**2 - 2 * correlation * vol * other_vol) * life)
        gets, gives = 100 * mp.exp(-dividend * life), spot * mp.exp(-other_dividend * life)
        d1 = mp.log(gets / gives) / spread + spread / 2
        return gets * oracle.normal(d1) - gives * oracle.normal(d1 - spread)

    rng = np.random.default_rng(seed)
    life, vols = log_uniforms(rng, 2e-6, 50, count), log_uniforms(rng, 1e-7, 3, (2, count))
    vols[1] = np.where(rng.random(count) < 0.3, vols[0] * (1 + 1e-6), vols[1])
    correlation = rng.uniform(-1.2, 1.2, count).clip(-1, 1)
    dividends = rng.uniform(-0.05, 0.1, (2, count))
    apart = (vols.max(axis=0) * np.sqrt(life) * rng.normal(size=count)).clip(-3, 3)
    spot = 100 * np.exp(apart + (dividends[1] - dividends[0]) * life)
    market = jb.PairMarket(
        spots=(100, spot), vols=vols, correlation=correlation, dividends=dividends
    )
    exact = _by_rows(margrabe, life, spot, *vols, correlation, *dividends)
    return jb.price(jb.Exchange(life), market), exact


def kodi(count, seed):
    rng = np.random.default_rng(seed)
    quotes, dates = _quotes(rng, count, 1e-3), log_uniforms(rng, 0.01, 3, (count, 3)).cumsum(axis=1)
    quotes["rate"] = abs(quotes["rate"])  # as Wang's formula needs
    deviation = np.minimum(quotes["vol"] * np.sqrt(dates[:, -1]), 1)
    below, above = deviation * log_uniforms(rng, 0.01, 4, (2, count))
    terms = {"lower": 100 * np.exp(-below), "upper": 100 * np.exp(above)}
    terms |= {"rebate": rng.uniform(100, 130, count), "floor": rng.uniform(70, 120, count)}
    found = jb.price(jb.KODI(dates, **terms), jb.Market(spot=100, **quotes))
    return found, formulas.three_date_kodi(100, dates, **terms, **quotes)


def note(count, seed):
    trades = schedules.notes(count, 17, seed)
    return jb.price(*trades), jb.price(*trades, accuracy="fine")


def corridor(count, seed):
    years, time, drift, vol, lower, upper = cases = corridors.seeded(count, seed)
    levels = {"lower": 100 * np.exp(lower), "upper": 100 * np.exp(upper)}
    market = jb.Market(spot=100, vol=vol, dividend=-drift - vol**2 / 2)
    found = jb.price(jb.CorridorOption(jb.Call(years), time, **levels), market)
    return found, [corridors.plain_inversion(*case) for case in zip(*cases, strict=True)]


def _call_at_death(mortality, strike, lower, upper, vol, rate, dividend):
    """The call against the Green's function of the corridor, a sum of four exponentials a side."""
    half, drift = vol**2 / 2, rate - dividend - vol**2 / 2
    root = mp.sqrt(drift**2 + 4 * half * (mortality + rate))
    alpha, beta = (-drift - root) / (2 * half), (-drift + root) / (2 * half)
    low, high, start = (mp.log(level / 100) for level in (lower, upper, strike))

    def paid(power, level, left, right):
        """The integral of the payoff times `exp(-power (x - level))`."""
        ends = max(left, start), max(right, start)
        rise = [100 * mp.exp(x) / (1 - power) + strike / power for x in ends]
        return mp.fdot(
            [-mp.exp(-power * (ends[0] - level)), mp.exp(-power * (ends[1] - level))], rise
        )

    up, down = mp.exp((alpha - beta) * high), mp.exp((beta - alpha) * low)
    below = (1 - up) * (paid(alpha, 0, low, 0) - mp.exp(-alpha * low) * paid(beta, low, low, 0))
    above = (1 - down) * (
        paid(beta, 0, 0, high) - mp.exp(-beta * high) * paid(alpha, high, 0, high)
    )
    return mortality / root * (below + above) / (1 - up * down)


def lifetime(count, seed):
    rng = np.random.default_rng(seed)
    quotes, mortality = _quotes(rng, count, 1e-7), log_uniforms(rng, 0.031, 10, count)
    below, above = log_uniforms(rng, 5e-4, 2.3, (2, count))
    lower, upper = 100 * np.exp(-below), 100 * np.exp(above)
    strike = np.where(rng.random(count) < 0.2, 100, rng.uniform(0.9 * lower, upper))
    option = jb.Barrier(jb.Call(strike), jb.Lifetime(mortality[:, None]), lower=lower, upper=upper)
    exact = _by_rows(_call_at_death, mortality, strike, lower, upper, *quotes.values())
    return jb.price(option, jb.Market(spot=100, **quotes)), exact


def over_time(contract, market, edges, density):
    """The fixed-expiry prices, integrated in the root of time on panels between `edges`."""
    nodes, weights = legendre.leggauss(24)
    left, half = np.sqrt(edges[:-1]), np.diff(np.sqrt(edges)) / 2
    root, weights = (left + np.outer(1 + nodes, half)).ravel(), np.outer(weights, half).ravel()
    prices = np.asarray(jb.price(contract(market.time + root[:, None] ** 2), market))
    return (2 * root * weights * density(root**2)) @ prices


def life_table(count, seed):
    rng, qx = np.random.default_rng(seed), np.minimum(0.01 * 1.28 ** np.arange(20), 1)
    market = jb.Market(spot=100, **_quotes(rng, count, 1e-3))
    strike, lower = rng.uniform(80, 150, count), 100 * np.exp(-log_uniforms(rng, 1e-3, 2, count))

    def option(expiry):
        return jb.Barrier(jb.Put(strike), expiry, lower=lower, rebate=jb.Rebate(lower=10))

    deaths = qx * np.append(1, np.cumprod(1 - qx)[:-1])
    edges = np.concatenate([[0], np.geomspace(1e-12, 1, 150), np.arange(33, 641) / 32])
    dense = over_time(option, market, edges, lambda wait: deaths[wait.astype(int)])
    return jb.price(option(jb.LifeTable(qx, 0)), market), dense


# The sampler, its reference, the trades in a full sweep, and the target over spot.
FAMILIES = {
    **{
        f"{kind} lookback": (partial(lookback, kind), "mpmath", 2500, 1e-9)
        for kind in lookbacks.KINDS
    },
    "exchange": (exchange, "mpmath", 10_000, 1e-9),
    "double barrier at a lifetime": (lifetime, "mpmath", 10_000, 1e-9),
    "barrier at a life table": (life_table, "18,000 nodes in time", 300, 1e-9),
    "KODI": (kodi, "Wang's formula", 300, 1e-9),
    "note of 17 coupons": (note, "the fine mesh", 300, 1e-9),
    "corridor option": (corridor, "a plain, dense inversion", 300, 1e-8),
}
