"""The errors of quotes that are not plain calls or puts, from the pricer itself.

Such a price need not have an implied volatility. So with no spread, its miss is divided by the most
that it can move when the starting surface moves by 1 at each knot.
"""

from typing import NamedTuple

import jax
import numpy as np

import greeks
import jaxbarrier as jb
from calibration._quotes import has_expired, in_general_form
from calibration._slopes import Padding, slopes_of, turn_of
from calibration._surface.part import CLOSE, Misses, Turn, rounded
from jaxbarrier._internal import Batch, Quote, method_for, refuse_unresolved, with_fields

_ONE = np.ones(1)


class _Priced(NamedTuple):
    """By quote: the `prices` at a `point`, their `slopes` in it, and their `deltas`."""

    point: np.ndarray
    prices: np.ndarray
    slopes: np.ndarray
    deltas: np.ndarray


class _Quoted(NamedTuple):
    """By quote: its `price`, and that price's derivatives in the quote's level and in the spot."""

    price: np.ndarray
    by_level: np.ndarray
    by_spot: np.ndarray
    by_level_twice: np.ndarray
    by_both: np.ndarray


def _quoted(quotes: Quote, market: jb.Market) -> _Quoted:
    """A quoted volatility stands for the price at that flat volatility."""
    nothing = np.zeros(len(quotes.weight))
    if quotes.vol is None:
        return _Quoted(np.asarray(quotes.price), nothing + 1, nothing, nothing, nothing)
    names = "price", "vega", "delta", "volga", "vanna"
    found = greeks.compute(quotes.contract, with_fields(market, {"vol": quotes.vol}), names)
    return _Quoted(*(np.asarray(getattr(found, name)) for name in names))


class OthersPart:
    """The `Part` of one batch of quotes. `market` has the starting surface.

    `leeways` are half the spreads, as volatilities. Call `weigh` before all else.
    """

    def __init__(self, batch: Batch, market: jb.Market) -> None:
        self.rows, self._quotes = batch
        self._padding, self._spot = Padding(market), float(market.spot)
        self._is_live = ~has_expired(batch.terms, market)
        general = batch if batch.terms.contract._holds_code else in_general_form(batch, market)
        # One trade a call gives each quote its own gradient, and any count of them one program.
        self._contracts = [
            jax.tree.map(lambda x, i=i: x[i : i + 1], general.terms.contract)
            for i in range(len(self.rows))
        ]
        self._quoted, start = _quoted(batch.terms, market), np.log(market.vol.values).ravel()
        self._last = self._evaluated(start)
        contract = batch.terms.contract
        refuse_unresolved(method_for(contract, market), contract, jax.device_put(self._last.prices))
        reach = abs(self._last.slopes) @ np.exp(-start)
        answers = reach > 1e-9 * abs(self._last.prices) + 1e-300
        answers &= self._is_live & (self._quoted.by_level != 0)
        self.weights = self._quotes.weight * answers
        self._reach = rounded(np.where(answers, reach, 1.0))
        self._unit = np.where(self._quoted.by_level != 0, self._quoted.by_level, 1.0)
        spread = 0.0 if self._quotes.spread is None else self._quotes.spread
        self.leeways = spread / 2 * abs(self._unit) / self._reach

    def weigh(self, usual_leeway: float) -> None:
        self.scales = np.sqrt(self.weights) / np.where(self.leeways > 0, self.leeways, usual_leeway)
        self._factors = self.scales / self._reach

    def _market_at(self, point: np.ndarray) -> jb.Market:
        general, values = self._padding.general, self._padding.padded("vol", np.exp(point))
        return with_fields(general, {"vol": with_fields(general.vol, {"values": values})})

    def _evaluated(self, point: np.ndarray) -> _Priced:
        market = self._market_at(point)
        found = [slopes_of(contract, _ONE, market) for contract in self._contracts]
        return _Priced(
            point=point,
            prices=np.concatenate([prices for _, prices in found]),
            slopes=np.array([np.exp(point) * self._padding.summed("vol", x) for x, _ in found]),
            deltas=np.array([slopes.spot for slopes, _ in found]),
        )

    def _priced(self, point: np.ndarray) -> _Priced:
        if not np.array_equal(point, self._last.point):
            self._last = self._evaluated(point)
        return self._last

    def errors(self, point: np.ndarray) -> np.ndarray:
        return self._factors * (self._priced(point).prices - self._quoted.price)

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        return self._factors[:, None] * self._priced(point).slopes

    def errors_and_gradient(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        errors = self.errors(point)
        return errors, errors @ self.jacobian(point)

    def turn(self, point: np.ndarray, direction: np.ndarray) -> Turn:
        """By the chain rule on `errors @ moves`, from the pricer's own derivatives."""
        errors, jacobian, quoted = self.errors(point), self.jacobian(point), self._quoted
        moves, values, market = jacobian @ direction, np.exp(point), self._market_at(point)
        change = self._padding.padded("vol", values * direction)
        in_point = moves @ jacobian + direction * (errors @ jacobian)
        in_level = -moves * self._factors * quoted.by_level
        in_spot = (moves * self._factors) @ (self._priced(point).deltas - quoted.by_spot)
        for contract, quantity in zip(self._contracts, errors * self._factors, strict=True):
            turned = turn_of(contract, quantity * _ONE, market, change)
            in_point += values * self._padding.summed("vol", turned)
            in_spot += float(turned.spot)
        if self._quotes.spread is not None:  # one in volatility is worth the quote's vega in price
            in_level -= 2 * errors * moves * quoted.by_level_twice / self._unit
            in_spot -= 2 * (errors * moves) @ (quoted.by_both / self._unit)
        return Turn(in_point, in_level, float(in_spot))

    def misses(self, point: np.ndarray) -> Misses:
        """With no spread, a quote is met within what a basis point of volatility can move it."""
        residuals = (self._priced(point).prices - self._quoted.price) / self._unit
        close = np.where(self.weights > 0, CLOSE * self._reach, 1e-6 * abs(self._quoted.price))
        spread = self._quotes.spread
        allowances = close / abs(self._unit) if spread is None else spread / 2
        return Misses(np.where(self._is_live, residuals, 0.0), allowances)
