"""Black's volatility of calls and puts that a flat volatility prices under cash dividends.

The two differ, since a dividend takes the same cash from a low price as from a high one. Passes of
the forward equation at a ladder of flat volatilities give the one from the other, also far out in
the tails, and a cubic interpolates between the rungs.
"""

from collections.abc import Callable

import numpy as np

from calibration._surface.forward import OptionsPart
from calibration._surface.options import Options, implied_now
from jaxbarrier import LocalVol, Market
from jaxbarrier._internal import Batch, with_fields

_RUNG = 0.04  # in the logarithm of volatility
_TO_POWERS = np.linalg.inv(np.vander(np.arange(-1.0, 3.0), increasing=True))


class FlatLadder:
    """For `options` whose `level` is a flat volatility. One too far out keeps that as Black's."""

    def __init__(self, options: Options, market: Market) -> None:
        self._flat, count = options.level, len(options.level)
        options = options._replace(is_price=np.zeros(count, bool), weight=np.ones(count))
        self._is_moved = (options.paid > 0) & implied_now(options, market).is_near
        options = options._replace(weight=1.0 * self._is_moved)
        market = with_fields(market, {"vol": LocalVol(1, 1, 0.2)})
        if self._is_moved.any():
            self._part = OptionsPart(Batch(np.arange(count), options), market, 1.0, fineness=2)

    def _interpolated(
        self, function: Callable[[OptionsPart, np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `function` of a point at each option's volatility, and its slope in that; or 0."""
        rungs, shares = np.divmod(np.log(self._flat) / _RUNG, 1)
        around, samples = rungs + np.arange(-1, 3)[:, None], np.zeros((4, len(rungs)))
        for rung in np.unique(around[:, self._is_moved]):
            found = function(self._part, np.array([rung * _RUNG]))
            samples = np.where((around == rung) & self._is_moved, found, samples)
        powers, polynomial = _TO_POWERS @ samples, np.polynomial.polynomial
        values = np.asarray(polynomial.polyval(shares, powers, tensor=False))
        slopes = polynomial.polyval(shares, polynomial.polyder(powers), tensor=False)
        return values, slopes / (_RUNG * self._flat)

    def black_vols(self) -> tuple[np.ndarray, np.ndarray]:
        """With their slopes in the flat ones."""
        vols, slopes = self._interpolated(OptionsPart.vols)
        return np.where(self._is_moved, vols, self._flat), np.where(self._is_moved, slopes, 1.0)

    def in_spot(self) -> np.ndarray:
        """The slopes of Black's volatilities, with the flat ones held."""
        return self._interpolated(lambda part, point: part.in_spot(point)[1])[0]
