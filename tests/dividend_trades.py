"""Seeded trades on stocks that pay cash: those of `local_vol_trades`, with dividends."""

import warnings

import numpy as np

import jaxbarrier as jb
from tests import local_vol_trades
from tests.local_vol_trades import DAY, SPOT, Draws

PAYERS = "usual", "usual", "usual", "rich", "special"


class _Payer(Draws):
    def __init__(self, rng):
        self.rng = rng

    def dividends(self, kind, now, dates):
        """A few a year. One may fall tomorrow, or on one of the trade's `dates`."""
        life, gap = dates[-1] - now, self.pick(1 / 12, 0.25, 0.25, 0.25, 0.5, 1)
        gap = max(gap, life / 40)
        times = now + np.arange(self.rng.uniform(0, min(gap, life)) - gap, life + gap, gap)
        if self.chance(0.2):
            times[1] = now + min(DAY, life)
        if self.chance(0.3):
            times[-2] = self.rng.choice(dates)
        yearly = self.rng.uniform(0.06, 0.12) if kind == "rich" else self.rng.uniform(0.005, 0.05)
        amounts = SPOT * yearly * gap * self.rng.uniform(0.8, 1.2, len(times))
        if kind == "special":
            amounts[self.rng.integers(1, len(times) - 1)] = SPOT * self.rng.uniform(0.1, 0.4)
        return jb.Dividends(times, amounts)


def _dates(contract):
    if hasattr(contract, "dates"):
        return np.asarray(contract.dates)
    parts = getattr(contract, "fixings", None), getattr(contract, "windows", None)
    dates = [getattr(part, name, []) for part in parts for name in ("times", "starts", "ends")]
    return np.sort(np.concatenate([*dates, [contract.expiry]]))


def trade(index, seed=0, family=None):
    """Two in three have a volatility that does not depend on the price."""
    drawn, payer = (
        local_vol_trades.trade(index, seed, family),
        _Payer(np.random.default_rng([seed, index, 1])),
    )
    market, kind = drawn.market, payer.pick(*PAYERS)
    at_spot = market.vol.at(market.vol.times, SPOT)
    vol = payer.pick(market.vol, float(at_spot[0]), jb.Curve(market.vol.times[:12], at_spot[:12]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jb.InputWarning)
        paid = payer.dividends(kind, float(market.time), _dates(drawn.contract))
        return drawn._replace(market=market.replace(vol=vol, cash_dividends=paid))
