"""The loss that a surface minimises: squared errors, roughness, and a wall against wild values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration._surface.forward import OptionsPart
from calibration._surface.options import implied_now, is_option, options_among
from calibration._surface.others import OthersPart
from calibration._surface.part import Misses, Part, Turn, rounded
from calibration._surface.roughness import Roughness
from jaxbarrier import Market
from jaxbarrier._internal import Batch, with_fields

# The wall stands at these multiples of the lowest and of the highest quoted volatility.
_FLOOR, _CEILING = 1 / 8, 8.0
_WALL = 1e-4
ANCHOR = 1e-11  # with no smoothness, it holds a value that nothing determines at its start


def nothing_to_fit() -> ValueError:
    return ValueError(
        "no quote says anything of volatility: each has expired, has a weight of 0, has no time "
        "value, or has a price that no volatility gives"
    )


class Value(NamedTuple):
    """Half the `loss` at a `point`, the quotes' `errors`, and the penalty's gradient, `pull`."""

    point: np.ndarray
    loss: float
    errors: np.ndarray
    pull: np.ndarray


class Objective:
    """Of concrete quotes, on the knots of `market.vol`, whose values are the start.

    `unit` is about the loss that one quote makes if it is missed by 1 in volatility.
    """

    def __init__(self, batches: Sequence[Batch], market: Market) -> None:
        values = np.array(market.vol._grid()[1])
        market = with_fields(market, {"vol": with_fields(market.vol, {"values": values})})
        self.batches, self.market = batches, market
        self.count = sum(len(batch.rows) for batch in batches)
        self.start, self.anchor = np.log(values).ravel(), ANCHOR
        others = [OthersPart(batch, market) for batch in batches if not is_option(batch.terms)]
        leeways = np.concatenate([np.zeros(0), *(x.leeways[x.weights > 0] for x in others)])
        vols, options = np.exp(self.start), options_among(batches, market)
        if options:
            quoted = implied_now(options.terms, market, usual_leeway=np.nan)
            counts = (options.terms.weight > 0) & quoted.is_near
            vols = quoted.vol[counts] if counts.any() else vols
            leeways = np.append(leeways, quoted.leeway[counts])
        if not len(leeways):
            raise nothing_to_fit()
        # Among quotes with spreads, one with none is taken to have the usual one.
        self.has_spreads = bool(np.mean(leeways > 0) > 0.5)
        usual = float(rounded(np.median(leeways[leeways > 0]))) if any(leeways > 0) else 1.0
        for part in others:
            part.weigh(usual)
        self.parts: list[Part] = [OptionsPart(options, market, usual)] if options else []
        self.parts += others
        self.rows = np.concatenate([part.rows for part in self.parts])
        self.scales = np.concatenate([part.scales for part in self.parts])
        self.roots = np.sqrt(np.concatenate([part.weights for part in self.parts]))
        self.unit = float(rounded(np.median(self.scales[self.scales > 0]) ** 2, base=10.0))
        typical = float(rounded(np.exp(np.log(vols).mean())))
        self.roughness = Roughness(market.vol, float(market.time), typical)
        low, high = _FLOOR * rounded(vols.min()), _CEILING * rounded(vols.max())
        self._walls = min(np.log(low), self.start.min()), max(np.log(high), self.start.max())

    def market_at(self, point: np.ndarray) -> Market:
        values = np.exp(point).reshape(len(self.market.vol.times), -1)
        return with_fields(self.market, {"vol": with_fields(self.market.vol, {"values": values})})

    def _beyond(self, point: np.ndarray) -> np.ndarray:
        return point - point.clip(*self._walls)

    def anchoring(self, smoothness: float) -> float:
        """The weight of the squared distance from the start."""
        return max(self.unit * self.anchor - smoothness, 0.0)

    def _value(self, point: np.ndarray, errors: np.ndarray, smoothness: float) -> Value:
        roughness, product = self.roughness.value_and_product(point)
        beyond, moved = self._beyond(point), point - self.start
        wall, anchor = self.unit * _WALL, self.anchoring(smoothness)
        held = wall * np.sum(beyond**4) + anchor * moved @ moved
        pull = smoothness * product + 2 * wall * beyond**3 + anchor * moved
        loss = (errors @ errors + smoothness * roughness + held) / 2
        return Value(point, loss if np.isfinite(loss) else np.inf, errors, pull)

    def value(self, point: np.ndarray, smoothness: float) -> Value:
        errors = np.concatenate([part.errors(point) for part in self.parts])
        return self._value(point, errors, smoothness)

    def reweighed(self, value: Value, smoothness: float) -> Value:
        return self._value(value.point, value.errors, smoothness)

    def value_and_gradient(self, point: np.ndarray, smoothness: float) -> tuple[Value, np.ndarray]:
        errors, slopes = zip(*(part.errors_and_gradient(point) for part in self.parts), strict=True)
        value = self._value(point, np.concatenate(errors), smoothness)
        return value, sum(slopes, value.pull)

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """Of the errors."""
        blocks = [part.jacobian(point) for part in self.parts]
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks)

    def stiffness(self, point: np.ndarray, smoothness: float) -> np.ndarray:
        """The Hessian of the penalties' share in half the loss."""
        matrix = smoothness * self.roughness.matrix
        diagonal = 6 * self.unit * _WALL * self._beyond(point) ** 2 + self.anchoring(smoothness)
        matrix[np.diag_indices_from(matrix)] += diagonal
        return matrix

    def turn(self, point: np.ndarray, direction: np.ndarray) -> Turn:
        """That of all the errors, with a level for every quote."""
        in_point, in_level, in_spot = np.zeros(len(point)), np.zeros(self.count), 0.0
        for part in self.parts:
            turn = part.turn(point, direction)
            in_level[part.rows] = turn.level
            in_point, in_spot = in_point + turn.point, in_spot + turn.spot
        return Turn(in_point, in_level, in_spot)

    def misses(self, point: np.ndarray) -> Misses:
        """Of every quote. One that has expired has a residual of 0."""
        residuals, allowances = np.zeros((2, self.count))
        for part in self.parts:
            residuals[part.rows], allowances[part.rows] = part.misses(point)
        return Misses(residuals, allowances)
