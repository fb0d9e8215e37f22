"""How a fitted smile follows the strikes of its plain quotes, as well as their volatilities."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

import greeks
from calibration._currency.options import PILLARS, are_quoted, options_of
from calibration._currency.result import SmileFit, model_vols_of
from calibration._currency.risk import PlainRisk
from calibration._heston.objective import flat_greeks
from calibration._heston.risk import Following
from calibration._surface.risk import through_surface
from jaxbarrier import Barrier, Call, European, Market
from jaxbarrier._internal import Batch, one_of

MarketSlopes = Callable[[Sequence[Batch]], dict[str, np.ndarray]]
"""From batches of contracts and quantities, to their value's slopes: `spot`, `vol` and `levels`."""

_SAME_STRIKE = 1e-12


def _strikes_of(fit: SmileFit) -> np.ndarray:
    return np.asarray(options_of(fit._tenors, fit._excess).strikes)[are_quoted(fit._tenors)]


def _lengthened(values: np.ndarray, count: int) -> np.ndarray:
    return np.pad(values, (0, count - len(values)))


class HestonRefit:
    """Its smile depends only on strike over spot, so slopes in the one give those in the other."""

    def __init__(self, fit: SmileFit, following: Following) -> None:
        self._following, self._count = following, len(fit._plain.residuals)
        self._spots_a_strike = -fit.market.spot / _strikes_of(fit)
        pricing, count = following.objective.pricing, len(self._spots_a_strike)
        ways = np.vstack([pricing.ways, pricing.spot_way])
        self._vol_slopes = pricing.levels(np.asarray(fit.values), ways)[1][:count]

    def of_parameters(self, slopes: np.ndarray, by_spot: np.ndarray | float = 0.0) -> PlainRisk:
        """For a value with these `slopes`, to which each option adds its own slope `by_spot`."""
        by_quote, through_spot = self._following.pulled_back(slopes)
        in_spot = through_spot[: len(self._spots_a_strike)] + by_spot
        return PlainRisk(by_quote, _lengthened(in_spot * self._spots_a_strike, self._count))

    def of_vols(self, shares: np.ndarray) -> PlainRisk:
        in_parameters, in_spot = self._vol_slopes[:, :-1], self._vol_slopes[:, -1]
        return self.of_parameters(shares @ in_parameters, shares * in_spot)


class _VolSlopes(NamedTuple):
    """By option, those of its implied volatility: in its strike, and in a surface's numbers."""

    strike: np.ndarray
    values: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, fit: SmileFit, slopes_of: MarketSlopes, *, as_barriers: bool) -> "_VolSlopes":
        """A call is also a barrier that is never touched, and so can share a book's program."""
        tenors, is_quoted = fit._tenors, are_quoted(fit._tenors)
        own, options = np.nonzero(is_quoted)[0], options_of(tenors, fit._excess)
        strikes, vols = _strikes_of(fit), model_vols_of(tenors, options, fit._plain)[is_quoted]
        kind = partial(Barrier, lower=0) if as_barriers else European
        calls = map(kind, map(Call, strikes), tenors.expiry[own])
        found = [slopes_of([Batch(np.zeros(1, int), (call, np.ones(1)))]) for call in calls]
        in_spot, in_values, in_levels = (
            np.array([slopes[name] for slopes in found]) for name in ("spot", "vol", "levels")
        )
        forward, discount = tenors.forward[own], tenors.discount[own]
        on_forward = Market(spot=forward, vol=vols)
        flat = greeks.compute(European(Call(strikes), tenors.life[own]), on_forward)
        vega = discount * np.asarray(flat.vega)
        beyond_black = fit.market.spot * in_spot - discount * forward * np.asarray(flat.delta)
        # The volatility stays if the spot, the levels and the strike all grow in proportion.
        in_strike = -(beyond_black + in_levels @ np.ravel(fit.market.vol._grid()[0])) / strikes
        return cls(in_strike / vega, in_values / vega[:, None], in_levels / vega[:, None])


class SurfaceRefit:
    """A pillar that is met stays so when its strike moves, as if its volatility had moved against
    the smile's slope. The same holds when a knot moves, which is at some pillar's strike.
    """

    def __init__(
        self, fit: SmileFit, kept: Sequence[Batch], slopes_of: MarketSlopes, *, as_barriers: bool
    ) -> None:
        self._fit, self._kept, self._slopes_of = fit, kept, slopes_of
        self._vols = _VolSlopes.of(fit, slopes_of, as_barriers=as_barriers)
        strikes, places = _strikes_of(fit), np.nonzero(are_quoted(fit._tenors))[1]
        levels = np.ravel(fit.market.vol._grid()[0])
        is_there = abs(levels[:, None] / strikes - 1) < _SAME_STRIKE
        self._follows = is_there & (places < PILLARS.stop) & fit._has_own_knots
        """By knot and option, whether the one is at the other's strike."""

    def _other_hedges(self, by_quote: np.ndarray) -> list[Batch]:
        """The contracts of the quotes that are not by delta, in the quantities of that risk."""
        hedges = []
        for rows, quotes in self._kept:
            if (is_other := rows >= len(self._vols.strike)).any():
                own, quantity = one_of(quotes, is_other), by_quote[rows[is_other]]
                if own.vol is not None:
                    vega = np.asarray(flat_greeks(own, self._fit.market, "vega").vega)
                    quantity = quantity / np.where(vega, vega, 1.0)
                hedges.append(Batch(rows[is_other], (own.contract, quantity)))
        return hedges

    def of_surface(
        self, in_values: np.ndarray, in_levels: np.ndarray, in_strikes: np.ndarray | float = 0.0
    ) -> tuple[PlainRisk, float]:
        """For a value with these slopes. With its slope in the spot through the refit."""
        fit = self._fit
        assert fit._start is not None
        by_quote, by_spot = through_surface(
            self._kept, fit._start, np.asarray(fit.values), float(fit.smoothness), in_values
        )
        hedges = by_quote[: len(self._vols.strike)]
        by_knot = in_levels - hedges @ self._vols.levels
        if fit._has_own_knots and len(fit._others):
            by_knot = by_knot - self._slopes_of(self._other_hedges(by_quote))["levels"]
        by_strike = in_strikes - hedges * self._vols.strike + by_knot @ self._follows
        return PlainRisk(by_quote, _lengthened(by_strike, len(by_quote))), by_spot

    def of_vols(self, shares: np.ndarray) -> PlainRisk:
        in_values, in_levels = shares @ self._vols.values, shares @ self._vols.levels
        return self.of_surface(in_values, in_levels, shares * self._vols.strike)[0]
