"""How a fitted smile follows the strikes of its plain quotes, as well as their volatilities."""

from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from calibration._currency.forwards import implied_vols
from calibration._currency.options import PILLARS, are_quoted, options_of
from calibration._currency.result import SmileFit
from calibration._currency.risk import PlainRisk
from calibration._heston.risk import Following
from calibration._slopes import Padding
from calibration._surface.risk import through_surface
from jaxbarrier import Market
from jaxbarrier._internal import Batch, Program, with_fields

_SAME_STRIKE = 1e-12


def _strikes_of(fit: SmileFit) -> np.ndarray:
    return np.asarray(options_of(fit._tenors, fit._excess).strikes)[are_quoted(fit._tenors)]


def _lengthened(values: np.ndarray, count: int) -> np.ndarray:
    return np.pad(values, (0, count - len(values)))


class HestonRefit:
    """Its smile depends only on the strike over the spot, so slopes in one give those in the other."""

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


@Program
def _vol_slopes(strike: Array, expiry: Array, market: Market) -> tuple[Array, Array, Array]:
    """Of one implied volatility: in the strike, and in the surface's values and levels."""

    def vol(strike: Array, values: Array, levels: Array) -> Array:
        surface = with_fields(market.vol, {"values": values, "levels": levels})
        return implied_vols(strike, expiry, with_fields(market, {"vol": surface}), reversible=True)

    return jax.grad(vol, argnums=(0, 1, 2))(strike, market.vol.values, market.vol.levels)


class SurfaceRefit:
    """A pillar that is met stays so when its strike moves, as if its volatility had moved against
    the smile's slope. The same holds when a knot moves, which is at some pillar's strike.
    """

    def __init__(self, fit: SmileFit, kept: Sequence[Batch]) -> None:
        self._fit, self._kept, padding = fit, kept, Padding(fit.market)
        tenors, places = np.nonzero(are_quoted(fit._tenors))
        strikes, expiries = _strikes_of(fit), fit._tenors.expiry[tenors]
        general = jax.device_put(padding.general)
        slopes = [_vol_slopes(*option, general) for option in zip(strikes, expiries, strict=True)]
        in_strike, in_values, in_levels = zip(*slopes, strict=True)
        self._in_strike = np.array(in_strike)
        self._in_values, self._in_levels = (
            np.array([padding.by_knot("vol", own) for own in by_option])
            for by_option in (in_values, in_levels)
        )
        levels = np.ravel(fit.market.vol._grid()[0])
        is_there = abs(levels[:, None] / strikes - 1) < _SAME_STRIKE
        self._follows = is_there & (places < PILLARS.stop) & fit._has_own_knots
        """By knot and option, whether the one is at the other's strike."""

    def of_surface(
        self, in_values: np.ndarray, in_levels: np.ndarray, in_strikes: np.ndarray | float = 0.0
    ) -> tuple[PlainRisk, float]:
        """For a value with these slopes. With its slope in the spot through the refit."""
        fit = self._fit
        assert fit._start is not None
        by_quote, by_spot = through_surface(
            self._kept, fit._start, np.asarray(fit.values), float(fit.smoothness), in_values
        )
        hedges = by_quote[: len(self._in_strike)]
        by_knot = in_levels - hedges @ self._in_levels
        by_strike = in_strikes - hedges * self._in_strike + by_knot @ self._follows
        return PlainRisk(by_quote, _lengthened(by_strike, len(by_quote))), by_spot

    def of_vols(self, shares: np.ndarray) -> PlainRisk:
        in_values, in_levels = shares @ self._in_values, shares @ self._in_levels
        return self.of_surface(in_values, in_levels, shares * self._in_strike)[0]
