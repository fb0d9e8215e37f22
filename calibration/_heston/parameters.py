"""What a fit of Heston's model moves, and the coordinates in which an optimizer moves it."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from calibration._problem import RATE_UNIT, labels
from jaxbarrier import Curve, Heston, Market
from jaxbarrier._internal import HESTON_PARAMETERS, with_fields

RATES = ("rate", "dividend")


class _Range(NamedTuple):
    """A value stays from `least` to `most`. Its coordinate is `log(value + offset)`, which unlike
    a plain logarithm keeps its slope near 0; or, with no offset, the value over a `unit`.
    """

    least: float
    most: float
    offset: float = 0.0
    unit: float = 1.0


_RANGES = {
    "variance": _Range(1e-8, 25, offset=1e-3),
    "long_variance": _Range(1e-6, 25, offset=1e-3),
    "reversion": _Range(1e-6, 200, offset=0.2),
    "vol_of_vol": _Range(1e-4, 20, offset=0.1),
    "correlation": _Range(-0.999, 0.999, unit=0.5),
}
_RATE = _Range(-np.inf, np.inf, unit=RATE_UNIT)


def at_limits(names: Sequence[str], values: np.ndarray) -> np.ndarray:
    """By parameter, whether it is at an end of the range that a fit allows."""
    ends = np.array([_RANGES.get(name, _RATE)[:2] for name in names])
    return np.isclose(values[:, None], ends, rtol=1e-9, atol=0).any(axis=1)


def _own_values(market: Market, name: str) -> np.ndarray:
    value = getattr(market.vol if name in HESTON_PARAMETERS else market, name)
    if isinstance(value, Curve):
        return np.broadcast_to(value.values, value.times.shape)
    return np.reshape(value, 1)


class Parameters:
    """The `names` of a concrete `market` as one vector: a value a knot, and five for `"vol"`."""

    def __init__(self, market: Market, names: tuple[str, ...]) -> None:
        spelled = (HESTON_PARAMETERS if name == "vol" else (name,) for name in names)
        names = tuple(dict.fromkeys(chain.from_iterable(spelled)))
        self.market, self.names = market, names
        self.labels = tuple(
            label
            for name in names
            for label in (labels(market, (name,)) if name in RATES else [name])
        )
        ranges = np.array([_RANGES.get(label, _RATE) for label in self.labels])
        self._least, self._most, self._offset, self._unit = ranges.T
        self._is_log = self._offset > 0
        self.lowest, self.highest = self.point_of(self._least), self.point_of(self._most)
        owners = np.array([label.partition("[")[0] for label in self.labels])
        self.steps = np.diff(np.eye(len(owners)), axis=0)[owners[1:] == owners[:-1]]
        """The matrix that takes the values to the steps between neighbouring knots."""

    def values_in(self, market: Market) -> np.ndarray:
        return np.concatenate([_own_values(market, name) for name in self.names])

    def point_of(self, values: np.ndarray) -> np.ndarray:
        """The nearest point in range."""
        values = np.clip(values, self._least, self._most)
        logarithms = np.log(np.where(self._is_log, values + self._offset, 1.0))
        return np.where(self._is_log, logarithms, values / self._unit)

    def values_at(self, point: np.ndarray) -> np.ndarray:
        values = np.where(self._is_log, self.slopes_at(point) - self._offset, point * self._unit)
        values = np.where(point <= self.lowest, self._least, values)
        return np.where(point >= self.highest, self._most, values)

    def slopes_at(self, point: np.ndarray) -> np.ndarray:
        """Of each value in its coordinate."""
        return np.where(self._is_log, np.exp(point * self._is_log), self._unit)

    def market_with(self, values: np.ndarray) -> Market:
        model: dict[str, np.float64] = {}
        changes: dict[str, Curve | Heston | np.float64] = {}
        for name in self.names:
            own, values = np.split(values, [len(_own_values(self.market, name))])
            if name not in RATES:
                model[name] = own[0]
            elif isinstance(curve := getattr(self.market, name), Curve):
                changes[name] = with_fields(curve, {"values": own})
            else:
                changes[name] = own[0]
        return with_fields(self.market, changes | {"vol": with_fields(self.market.vol, model)})
