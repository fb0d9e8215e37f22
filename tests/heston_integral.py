"""Plain options under Heston's model by brute force, and seeded trades that are hard for it.

It shares nothing with the library's method: the textbook characteristic function in extended
precision, Lewis's line, and thousands of Gauss's nodes. Far out the line bends, if it must.
"""

from typing import NamedTuple

import numpy as np

import jaxbarrier as jb

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


class Trade(NamedTuple):
    """On a spot of 100, with a rate of 3% and a dividend of 1%."""

    variance: np.ndarray
    long_variance: np.ndarray
    reversion: np.ndarray
    vol_of_vol: np.ndarray
    correlation: np.ndarray
    expiry: np.ndarray
    strike: np.ndarray

    @property
    def market(self):
        model = {name: getattr(self, name) for name in self._fields[:5]}
        return jb.Market(spot=100, vol=jb.Heston(**model), rate=0.03, dividend=0.01)

    @property
    def forward(self):
        return 100 * np.exp(0.02 * self.expiry)

    @property
    def total_variance(self):
        memory = -np.expm1(-self.reversion * self.expiry - 1e-9) / (
            self.reversion * self.expiry + 1e-9
        )
        return self.expiry * (memory * self.variance + (1 - memory) * self.long_variance)

    def each(self):
        return map(Trade._make, zip(*np.broadcast_arrays(*self), strict=True))


def draw(count, seed=0):
    """From an hour to 30 years, mostly against Feller's condition, and many at the edges."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    def sometimes(share, special, usual):
        return np.where(random.random(count) < share, special, usual)

    variance = sometimes(0.08, 0.0, between(1e-3, 1))
    edge = random.choice([-1, -0.99, -0.99, 0.99, 0.99, 1], count)
    trades = Trade(
        variance=variance,
        long_variance=between(2e-3, 0.5),
        reversion=sometimes(0.08 * (variance > 0), 0.0, between(0.05, 20)),
        vol_of_vol=between(0.02, 4),
        correlation=sometimes(0.3, edge, random.uniform(-1, 1, count)),
        expiry=sometimes(0.05, between(1e-4, 1 / 365), between(1 / 365, 30)),
        strike=100.0,
    )
    distance = sometimes(0.2, 6, 1.5) * random.normal(size=count) * np.sqrt(trades.total_variance)
    return trades._replace(strike=trades.forward * np.exp(distance.clip(-5, 3)))


def log_moment(trade, z):
    variance, long_variance, reversion, vol, correlation, time = map(np.longdouble, trade[:6])
    b = reversion - correlation * vol * z
    d = np.sqrt(b * b - vol * vol * z * (z - 1))
    g, decay = (b - d) / (b + d), np.exp(-d * time)
    drift = (b - d) * time - 2 * np.log((1 - g * decay) / (1 - g))
    return (
        reversion * long_variance * drift + variance * (b - d) * (1 - decay) / (1 - g * decay)
    ) / vol**2


def _panels(edges):
    middles, halves = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
    return (middles + halves * _NODES).ravel(), (halves * _WEIGHTS).ravel()


def above(trade, power, order=0):
    """The value of `S**power` above the strike, or its derivative of that `order` in `log(spot)`.

    The power must not be 1/2, and its moment must be finite.
    """
    level, top = np.log(trade.strike / trade.forward), 14 / np.sqrt(trade.total_variance)
    even = np.linspace(0, top, 30 + int(top * abs(level) / 4))
    heights, weights = _panels(np.union1d(even, np.geomspace(0.01, top, 60)))
    z, steps = 0.5 + 1j * heights.astype(np.longdouble), 1j * weights
    corner = np.clongdouble(0.5 + 1j * top)
    if log_moment(trade, corner).real > -60:
        mass = trade.variance + trade.reversion * trade.long_variance * trade.expiry
        way = np.exp(
            1j * np.pi / 2 - 0.4j * np.sign(level * trade.vol_of_vol + mass * trade.correlation)
        )
        lengths, weights = _panels(top * (np.geomspace(1, 1e6, 200) - 1))
        z, steps = np.append(z, corner + way * lengths), np.append(steps, way * weights)
    terms = np.exp(log_moment(trade, z) + (power - z) * level) * z**order / (z - power)
    value = (terms @ steps).imag / np.pi
    if power > 0.5:
        moment = 1 if power == 1 else np.exp(log_moment(trade, np.clongdouble(power)).real)
        value += moment * power**order
    return float(value * trade.forward**power * np.exp(-0.03 * trade.expiry))


def call(trade, order=0):
    return above(trade, 1, order) - trade.strike * above(trade, 0, order)
