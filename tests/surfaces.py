"""Quotes of whole surfaces, for the tests and the benchmark of their fits."""

from typing import NamedTuple

import numpy as np

import calibration
import jaxbarrier as jb
from calibration import Quote

MARKET = jb.Market(spot=100, vol=0.2, rate=0.03, dividend=0.01)
EXPIRIES = np.array([1 / 52, 1 / 12, 0.25, 0.5, 1, 2, 3, 4])[:, None]


class Grid(NamedTuple):
    """Implied `vols` by quote, in a `market` with a flat volatility."""

    strikes: np.ndarray
    expiries: np.ndarray
    vols: np.ndarray
    market: jb.Market = MARKET

    @classmethod
    def of(cls, strikes, expiries, vols, market=MARKET):
        return cls(*(x.flatten() for x in np.broadcast_arrays(strikes, expiries, vols)), market)

    @property
    def quotes(self):
        return Quote(jb.European(jb.Call(self.strikes), self.expiries), vol=self.vols)

    def fitted(self, **options):
        return calibration.fit_surface(self.quotes, self.market, **options)

    def moved(self, index, change):
        vols = self.vols.copy()
        vols[index] += change
        return self._replace(vols=vols)

    def misses(self, fitted):
        """In volatility, from `jb.price` in the `fitted` market of options out of the money."""
        is_put = self.strikes < self.market.spot
        puts, calls = (
            jb.price(jb.European(right(self.strikes), self.expiries), fitted)
            for right in (jb.Put, jb.Call)
        )
        options = jb.European(jb.Call(self.strikes), self.expiries)
        prices = np.where(is_put, puts, calls)
        vols = calibration.implied_vol(options, self.market, prices, is_put=is_put)
        return np.asarray(vols) - self.vols


def smooth_vols(strikes, expiries):
    """An invented surface with no arbitrage: Gatheral and Jacquier's SSVI, for `MARKET`."""
    variance, correlation = 0.04 * expiries, -0.7
    moneyness = (np.log(strikes / 100) - 0.02 * expiries) / np.sqrt(variance * (1 + variance))
    root = np.sqrt((moneyness + correlation) ** 2 + 1 - correlation**2)
    return np.sqrt(variance / 2 * (1 + correlation * moneyness + root) / expiries)


def smooth(count=16, expiries=EXPIRIES):
    """With `count` strikes an expiry, from 3 deviations below the forward to 2 above."""
    strikes = 100 * np.exp(0.02 * expiries + 0.2 * np.sqrt(expiries) * np.linspace(-3, 2, count))
    return Grid.of(strikes, expiries, smooth_vols(strikes, expiries))


def published(table):
    """By name. `table` reads the rows of one of the published tables."""

    def columns(name):
        rows = table(name)
        return {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}

    def relative(name, **rates):
        found = columns(name)
        market = jb.Market(spot=found["spot"][0], vol=0.2, **rates)
        strikes = found["strike_over_spot"] * found["spot"]
        return Grid(strikes, found["T"], found["implied_vol"], market)

    dax, smiles = columns("dax_implied_vols"), columns("jaeckel_smiles")
    days, first = np.unique(dax["days"], return_index=True)
    rate = jb.Curve.from_zero_rates(days / 365, dax["zero_rate"][first])
    market = jb.Market(spot=dax["spot"][0], vol=0.2, rate=rate)
    grids = {
        "DAX": Grid(dax["strike"], dax["days"] / 365, dax["implied_vol"], market),
        "SX5E": relative("sx5e_implied_vols"),
        "S&P 1995": relative("spx_1995_implied_vols", rate=0.06, dividend=0.0262),
    }
    for case in 1, 2:
        own = (smiles[key][smiles["case"] == case] for key in ("strike", "T", "implied_vol"))
        grids[f"Jaeckel {case}"] = Grid(*own, jb.Market(spot=1, vol=0.2))
    return grids


def root_mean_square(misses):
    return np.sqrt(np.mean(np.square(misses)))
