"""A fit of Heston's model as a least-squares problem."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

import greeks
from calibration._heston.parameters import Parameters
from calibration._heston.pricing import Pricing, Trades
from calibration._quotes import Target, has_expired
from calibration._surface.options import is_option, options_among
from jaxbarrier import Call, European, Market, Put
from jaxbarrier._internal import Batch, Quote, method_for, with_fields

# As shares of a level: the error that is left in an integral, and in a barrier's passes.
_INTEGRAL_NOISE, _PASS_NOISE = 1e-11, 1e-5


def out_of_the_money(batch: Batch, market: Market) -> Batch | None:
    """Calls and puts that are quoted by volatility, each as the right whose price tells it best."""
    if (found := options_among([batch], market)) is None:
        return None
    rows, options = found
    expiry = market.time + options.life
    calls, puts = (
        Trades.of(European(right(options.strike), expiry), len(rows), market)
        for right in (Call, Put)
    )
    trades = jax.tree.map(lambda call, put: np.where(options.side > 0, call, put), calls, puts)
    return Batch(rows, trades._replace(strike=options.strike, right=options.side))


def flat_greeks(quotes: Quote, market: Market, *names: str) -> greeks.Greeks:
    """At the quoted volatilities."""
    return greeks.compute(quotes.contract, with_fields(market, {"vol": quotes.vol}), names)


def is_by_flat_price(quotes: Quote) -> bool:
    """Other kinds than calls and puts may have no implied volatility, or several. So such a quote
    stands for its price at that flat volatility, and its residual is the miss over its vega.
    """
    return quotes.vol is not None and not is_option(quotes)


class Value(NamedTuple):
    """At a `point`: the quotes' `residuals`, and their `slopes` in the parameters' values.

    `errors` are all the terms whose squares make the loss, and `jacobian` is theirs in the point.
    """

    point: np.ndarray
    residuals: np.ndarray
    slopes: np.ndarray
    errors: np.ndarray
    jacobian: np.ndarray

    @property
    def loss(self) -> float:
        """Infinite if a quote that counts has no price."""
        is_sound = np.isfinite(self.errors.sum() + self.jacobian.sum())
        return float(self.errors @ self.errors / 2) if is_sound else np.inf

    @property
    def gradient(self) -> np.ndarray:
        return self.errors @ self.jacobian


class Objective:
    """By quote, the residual is the model's level less the `target`, over the `unit`.

    Its `scale` multiplies it before it is squared. One that `is_idle` has expired, or is a
    volatility at a strike of 0, and has a residual of 0.
    """

    def __init__(
        self, batches: Sequence[Batch], count: int, parameters: Parameters, smoothness: float
    ) -> None:
        self.batches, self.parameters, market = batches, parameters, parameters.market
        self.smoothness, self.penalty = smoothness, np.sqrt(smoothness) * parameters.steps
        self.target, self.scale, self.allowance, self.noise = np.zeros((4, count))
        self.unit, self.is_idle = np.ones(count), np.ones(count, bool)
        priced = [trades for batch in batches if (trades := self._note(batch, market))]
        self.scale[self.is_idle] = 0
        self.pricing = Pricing(priced, count, parameters)

    def _note(self, batch: Batch, market: Market) -> Batch | None:
        """Fills in the batch's rows, and gives its trades."""
        rows, quotes = batch
        self.target[rows] = quotes._level
        if is_by_flat_price(quotes):
            flat = flat_greeks(quotes, market, "vega")
            self.target[rows], self.unit[rows] = flat.price, np.where(flat.vega, flat.vega, 1.0)
        target = Target(quotes, None, self.unit[rows], has_expired(quotes, market))
        self.scale[rows], self.allowance[rows] = target.scale, target.allowance
        noise = _INTEGRAL_NOISE if method_for(quotes.contract, market).closed_form else _PASS_NOISE
        self.noise[rows] = noise * abs(self.target[rows] / self.unit[rows])
        if quotes.vol is not None and is_option(quotes):
            if trades := out_of_the_money(batch, market):
                self.is_idle[trades.rows] = False
            return trades
        self.is_idle[rows] = target.expired
        return Batch(rows, Trades.of(quotes.contract, len(rows), market))

    def at(self, point: np.ndarray) -> Value:
        values = self.parameters.values_at(point)
        levels, slopes = self.pricing.levels(values, self.pricing.ways)
        residuals = np.where(self.is_idle, 0.0, (levels - self.target) / self.unit)
        counts = self.scale > 0
        slopes = np.where(counts[:, None], slopes / self.unit[:, None], 0.0)
        errors = np.append(np.where(counts, self.scale * residuals, 0.0), self.penalty @ values)
        jacobian = np.vstack([self.scale[:, None] * slopes, self.penalty])
        return Value(point, residuals, slopes, errors, jacobian * self.parameters.slopes_at(point))

    def is_exact(self, value: Value) -> bool:
        """Whether the residuals are too small for their curvature to matter."""
        negligible = self.noise + 1e-7 * abs(self.target / self.unit)
        return bool(np.all(abs(value.residuals) <= negligible, where=self.scale > 0))

    def missed(self, value: Value) -> np.ndarray:
        return ~(abs(value.residuals) <= self.allowance)
