"""Lipton's exact case: barriers under `Heston` with no correlation, and equal rates.

The position `y = log(S / spot)` is then a Brownian motion with the drift -1/2, on a clock `I`,
the integral of the variance, of which it is independent. A wave `exp(y / 2 + i k y)` fades by
`exp(-(k**2 + 1/4) I / 2)`, whose mean is the price of a bond in Cox, Ingersoll and Ross's model.
Two barriers make a sine series of such waves, and one makes an integral, with its mirror image.
"""

from typing import NamedTuple

import numpy as np

import jaxbarrier as jb
from tests.heston_terms import HestonModel
from tests.local_vol_terms import _as_barrier, _or_open

NEGLIGIBLE = 1e-16
GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(20)


class Piece(NamedTuple):
    """Pays `amount * exp(power * y)` between two positions. The power is 0 or 1."""

    amount: float
    power: float
    start: float
    end: float


def lipton_price(contract, market):
    """A live `Barrier` with no rebate, a `NoTouch`, or a `OneTouch` that is paid at expiry."""
    model, barrier = HestonModel(market), _as_barrier(contract)
    assert model.correlation == 0, "Lipton's case has no correlation"
    assert float(market.rate) == float(market.dividend), "Lipton's case has no carry"
    life, knock, payoff = float(barrier.expiry) - model.now, barrier.knock, barrier.payoff
    if isinstance(contract, jb.OneTouch):
        assert contract.at == "expiry" or float(market.rate) == 0
        knock, payoff = "in", jb.Cash(contract.amount)
    else:
        assert barrier.rebate is None
    lower, upper = model.position(_or_open(barrier.lower, barrier.upper))
    pieces = _pieces(payoff, model)
    value = sum(_knock_out(model, life, piece, lower, upper) for piece in pieces)
    if knock == "in":
        value = sum(_plain(model, life, piece) for piece in pieces) - value
    return float(np.exp(-float(market.rate) * life) * value)


def _pieces(payoff, model):
    if isinstance(payoff, jb.Cash):
        return [Piece(float(payoff.amount), 0, -np.inf, np.inf)]
    if isinstance(payoff, jb.Digital):
        power, span = float(payoff.power), model.position(_or_open(payoff.above, payoff.below))
        assert power in (0, 1)
        return [Piece(float(payoff.amount) * model.spot**power, power, *span)]
    strike, sign = float(payoff.strike), 1 if isinstance(payoff, jb.Call) else -1
    span = sorted([model.position(strike), sign * np.inf])
    return [Piece(sign * model.spot, 1, *span), Piece(-sign * strike, 0, *span)]


def _fading(model, life, waves):
    """The mean of `exp(-(waves**2 + 1/4) I / 2)`."""
    rate, speed, squared = (waves**2 + 0.25) / 2, model.reversion, model.vol_of_vol**2
    root = np.sqrt(speed**2 + 2 * squared * rate)
    span, limit = -np.expm1(-root * life) / root, 2 * rate / (root + speed)
    bend = -squared * limit * span / 2
    pulled = speed * model.long_variance * (limit * life + 2 * np.log1p(bend) / squared)
    return np.exp(-pulled - model.variance * rate * span / (1 + bend))


def _shortest_wave(model, life):
    waves = np.geomspace(1, 1e7, 200)
    return waves[_fading(model, life, waves) < NEGLIGIBLE][0]


def _below(model, life, power, level):
    """The mean of `exp(power * y)` where `y < level`. A pole adds 1 to that of cash."""
    if not np.isfinite(level):
        return float(level > 0)
    edges, last = [0.0], _shortest_wave(model, life)
    while edges[-1] < last:
        edges.append(edges[-1] + min(0.3 + edges[-1] / 3, 8 / max(abs(level), 1e-9)))
    halves = np.diff(edges)[:, None] / 2
    waves = np.array(edges[:-1])[:, None] + halves * (1 + GAUSS_NODES)
    exponents = power - 0.5 + 1j * waves
    integrand = (np.exp(exponents * level) / exponents).real * _fading(model, life, waves)
    return (power == 0) + np.sum(halves * integrand @ GAUSS_WEIGHTS) / np.pi


def _plain(model, life, piece, origin=0.0):
    """The piece's mean, with no barrier, from the position `origin`."""
    start, end = (_below(model, life, piece.power, x - origin) for x in (piece.start, piece.end))
    return piece.amount * np.exp(piece.power * origin) * (end - start)


def _knock_out(model, life, piece, lower, upper):
    piece = piece._replace(start=max(piece.start, lower), end=min(piece.end, upper))
    if piece.start >= piece.end:
        return 0.0
    if np.isinf(lower) or np.isinf(upper):
        level = upper if np.isinf(lower) else lower
        image = _plain(model, life, piece, origin=2 * level)
        return _plain(model, life, piece) - np.exp(-level) * image
    width = upper - lower
    waves = np.pi / width * np.arange(1, _shortest_wave(model, life) * width / np.pi + 2)
    exponents = piece.power - 0.5 + 1j * waves
    rise = np.exp(exponents * piece.end) - np.exp(exponents * piece.start)
    weights = 2 / width * (rise / exponents * np.exp(-1j * waves * lower)).imag
    return piece.amount * np.sum(weights * np.sin(-waves * lower) * _fading(model, life, waves))
