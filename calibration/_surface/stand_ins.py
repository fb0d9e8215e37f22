"""Fits a surface to quotes that the forward equation cannot price, through others that it can.

A flat volatility under cash dividends has Black's as its stand-in. A plain American with the price
`P` has a European, whose price is to be

    E - k (A - P),

where `E` and `A` are the two options' prices under the fitted surface, and the gearing `k` is the
ratio of their vegas. That is `P` less the premium for early exercise, with a miss counted in the
American's own volatility. Fit and stand-ins are renewed in turn until they settle.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import jax
import numpy as np

from calibration._flat_vols import flat_vols, has_time_value, least_values_of, prices_and_vegas
from calibration._quotes import has_expired
from calibration._result import Fit, Links
from calibration._surface.flat import FlatLadder
from calibration._surface.options import implied_now, is_option, options_among, prices_at
from calibration._surface.part import CLOSE
from jaxbarrier import American, Contract, European, Market
from jaxbarrier._internal import Batch, Quote, method_for, unchecked_price, warn, with_fields

PlainFit = Callable[[Sequence[Batch], Sequence[Fit]], Fit]
"""Fits stand-ins. It is also given its earlier results."""

_MOST_ROUNDS, _FEWEST_ROUNDS = 12, 4
_NOISE = 1e-7  # in an American's price, as a share of the spot
_SETTLED = 0.01  # the share of a quote's allowance by which its stand-in may still move
_GOOD_ENOUGH = 50  # times that
_REACH = 10.0  # the factor by which a stand-in's time value may leave its first
_USUAL_VOL = 0.2


def prices_of(contract: Contract, market: Market) -> np.ndarray:
    """NaN where the pricer cannot resolve a trade."""
    method = method_for(contract, market)
    return np.asarray(unchecked_price(method, contract, market, "standard", may_share=True))


def as_european(quotes: Quote) -> European:
    option = cast(American, quotes.contract)
    return European(option.payoff, option.expiry)


def has_flat_vols(quotes: Quote, market: Market) -> bool:
    """Whether they are volatilities of calls or puts, but not Black's."""
    return is_option(quotes) and quotes.vol is not None and market.cash_dividends is not None


def _black_vols(quotes: Quote, market: Market) -> tuple[np.ndarray, np.ndarray]:
    """For a batch of flat ones, with their slopes in those."""
    vols, slopes = np.array(quotes.vol), np.ones(len(quotes.weight))
    if found := options_among([Batch(np.arange(len(vols)), quotes)], market):
        vols[found.rows], slopes[found.rows] = FlatLadder(found.terms, market).black_vols()
    return vols, slopes


def _in_place_of(quotes: Quote, changes: dict[str, object], slopes: np.ndarray) -> Quote:
    spread = None if quotes.spread is None else quotes.spread * slopes
    return with_fields(quotes, changes | {"spread": spread})


class _Americans:
    """A batch of plain ones. Only those with a time value that tells of volatility `count`."""

    def __init__(self, batch: Batch, market: Market) -> None:
        self.rows, quotes = batch
        self._given, self._is_live = quotes, ~has_expired(quotes, market)
        if quotes.vol is None:
            self._prices, (vols, vegas) = quotes.price, flat_vols(quotes, market, quotes.price)
        else:
            vols = quotes.vol
            self._prices, vegas = prices_and_vegas(quotes.contract, market, vols)
        self.count = has_time_value(quotes, market, self._prices) & (vegas > 0)
        vols, vegas = np.where(self.count, vols, _USUAL_VOL), np.where(self.count, vegas, 1.0)
        self._units = np.ones(len(vols)) if quotes.vol is None else vegas
        self._first, self.gearing = self._flat_stand_ins(vols, vegas, market)
        self.slopes = self.gearing * self._units
        close = (CLOSE * vegas * self.count + 10 * _NOISE * market.spot) / self._units
        self.allowances = close if quotes.spread is None else quotes.spread / 2
        self._tolerances = _SETTLED * self.allowances * self._units + _NOISE * market.spot
        self.levels = self._first
        self._least = least_values_of(self.stand_ins.terms, market)

    def _flat_stand_ins(
        self, vols: np.ndarray, vegas: np.ndarray, market: Market
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Europeans' prices at the Americans' flat volatilities, and the gearing."""
        prices, gearing = np.zeros(len(vols)), np.ones(len(vols))
        quotes = with_fields(self._given, {"contract": as_european(self._given), "price": None})
        black, slopes = _black_vols(with_fields(quotes, {"vol": vols}), market)
        quotes = with_fields(quotes, {"vol": black})
        if found := options_among([Batch(np.arange(len(vols)), quotes)], market):
            own, options = found
            prices[own] = prices_at(options, market, options.level)
            by_price = options._replace(level=prices[own], is_price=np.ones(len(own), bool))
            quoted = implied_now(by_price, market)
            self.count[own] &= quoted.is_near
            gearing[own] = np.where(self.count[own], quoted.vega * slopes[own] / vegas[own], 1.0)
        return prices, gearing

    @property
    def left_out(self) -> np.ndarray:
        return self.rows[(self._given.weight > 0) & self._is_live & ~self.count]

    @property
    def stand_ins(self) -> Batch:
        changes = {"contract": as_european(self._given), "price": self.levels, "vol": None}
        changes["weight"] = self._given.weight * self.count
        return Batch(self.rows, _in_place_of(self._given, changes, self.slopes))

    def renew(self, fit: Fit) -> tuple[np.ndarray, float]:
        """Gives the Americans' residuals, and the most that a stand-in moves, in tolerances."""
        misses = prices_of(self._given.contract, fit.market) - self._prices
        wanted = self.levels + np.asarray(fit.residuals)[self.rows] - self.gearing * misses
        time_values = self._first - self._least
        wanted = wanted.clip(self._least + time_values / _REACH, self._least + time_values * _REACH)
        moves = np.where(self.count & np.isfinite(misses), wanted - self.levels, 0.0)
        self.levels = self.levels + moves
        is_fitted = self._given.weight > 0
        if fit._set_aside is not None:
            is_fitted &= ~np.asarray(fit._set_aside)[self.rows]
        tolerances = self._tolerances + _SETTLED * abs(np.nan_to_num(misses))
        gap = np.max(abs(moves) / self.gearing / tolerances, where=is_fitted, initial=0)
        return np.where(self._is_live, misses / self._units, 0.0), float(gap)


class _Round(NamedTuple):
    """A `fit` of stand-ins, the `residuals` of each batch of Americans, and the largest `gap`."""

    fit: Fit
    residuals: Sequence[np.ndarray]
    gap: float


def _best_round(others: list[Batch], americans: list[_Americans], fit_plain: PlainFit) -> _Round:
    rounds: list[_Round] = []
    while len(rounds) < _MOST_ROUNDS:
        fit = fit_plain([*others, *(x.stand_ins for x in americans)], [x.fit for x in rounds])
        renewed = [own.renew(fit) for own in americans]
        gap = max((gap for _, gap in renewed), default=0.0)
        rounds.append(_Round(fit, [residuals for residuals, _ in renewed], gap))
        if gap <= 1 or (len(rounds) > _FEWEST_ROUNDS and rounds[-2].gap <= gap <= _GOOD_ENOUGH):
            break
    best, steps = min(rounds, key=lambda x: x.gap), np.sum([x.fit.steps for x in rounds])
    return best._replace(fit=replace(best.fit, steps=jax.device_put(steps)))


def _warn_of_left_out(americans: Sequence[_Americans]) -> None:
    if len(rows := np.concatenate([np.zeros(0, int), *(own.left_out for own in americans)])):
        warn(
            f"fit: {len(rows)} of the Americans, from quote {rows.min()} on, are worth no more "
            "than exercise to speak of, or have a price that no volatility gives, and so are "
            "left out"
        )


def fit_by_stand_ins(batches: Sequence[Batch], market: Market, fit_plain: PlainFit) -> Fit:
    """The residuals are those of the concrete quotes themselves."""
    count = sum(len(batch.rows) for batch in batches)
    slopes, gearing = np.ones(count), np.zeros(count)
    given, others, americans = list[Batch](), list[Batch](), list[_Americans]()
    for batch in batches:
        rows, quotes = batch
        if quotes.contract._is_plain_american:
            americans.append(own := _Americans(batch, market))
            slopes[rows], gearing[rows] = own.slopes, own.gearing * own.count
            given.append(batch)
        elif has_flat_vols(quotes, market):
            vols, slopes[rows] = _black_vols(quotes, market)
            others.append(Batch(rows, _in_place_of(quotes, {"vol": vols}, slopes[rows])))
            given.append(batch)
        else:
            others.append(batch)
    if not given:
        return fit_plain(batches, [])
    _warn_of_left_out(americans)
    fit, by_batch, gap = _best_round(others, americans, fit_plain)
    residuals, missed = np.asarray(fit.residuals) / slopes, np.array(fit.missed)
    for own, found in zip(americans, by_batch, strict=True):
        residuals[own.rows], missed[own.rows] = found, ~(abs(found) <= own.allowances)
    converged = np.bool_(fit.converged and gap <= _GOOD_ENOUGH)
    changes = {"residuals": residuals, "missed": missed, "converged": converged}
    return replace(fit, _links=Links(tuple(given), slopes, gearing), **jax.device_put(changes))
