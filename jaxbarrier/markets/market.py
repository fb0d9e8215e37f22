"""The market of one asset."""

from collections.abc import Collection, Iterator
from typing import Any, Self

from jax import Array

from jaxbarrier._checks import Numbers, Rule, finite, on_host, positive, volatility
from jaxbarrier._terms import Terms, with_fields
from jaxbarrier.markets.curve import Curve, padded_curve
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.markets.percent import SUSPECT_RATE, SUSPECT_VOL, warn_of_percent
from jaxbarrier.markets.vanna_volga import VannaVolga
from jaxbarrier.runtime.padding import padded_size

CURVED = ("vol", "rate", "dividend")
RULE_UNDER_CURVES = "VannaVolga with a Curve"
_FEWEST_KNOTS = 16


class Market(Terms):
    """One asset, seen at the valuation time `time`.

    `dS / S = (rate - dividend) dt + vol dW`. Rates are continuous, and times are years on the
    same clock as the contract's dates. For a currency pair, `dividend` is the foreign rate.
    `vol`, `rate` and `dividend` may each be a `Curve`. `vol` may also be a model of the smile:
    a `LocalVol`, a `Heston` or a `VannaVolga`.

    >>> Market(spot=100, vol=0.2, rate=0.05)
    Market(spot=100.0, vol=0.2, rate=0.05, dividend=0.0, time=0.0)
    """

    spot: Array
    vol: Any  # an array or a `Curve`, as are the next two; or a `SmileModel`
    rate: Any
    dividend: Any
    time: Array
    _numbers = ("spot", "vol", "rate", "dividend", "time")
    _is_pair = False

    def __init__(
        self,
        *,
        spot: Numbers,
        vol: Numbers | Curve | SmileModel,
        rate: Numbers | Curve = 0,
        dividend: Numbers | Curve = 0,
        time: Numbers = 0,
    ) -> None:
        self._fill(spot=spot, vol=vol, rate=rate, dividend=dividend, time=time)

    def _is_part(self, field: str, value: object) -> bool:
        if isinstance(value, SmileModel):
            return field == "vol"
        return field in CURVED and isinstance(value, Curve)

    def _check_units(self, names: Collection[str]) -> None:
        for name in CURVED:
            if name in names:
                warn_of_percent(self, name, SUSPECT_VOL if name == "vol" else SUSPECT_RATE)

    def _curves(self) -> list[Curve]:
        return [value for value in (self.vol, self.rate, self.dividend) if isinstance(value, Curve)]

    @property
    def _model(self) -> str:
        """Its name in the table of methods."""
        if isinstance(self.vol, VannaVolga) and self._curves():
            return RULE_UNDER_CURVES
        if isinstance(self.vol, SmileModel):
            return type(self.vol).__name__
        return "Curve" if self._curves() else "flat"

    def _general(self) -> Self:
        """Under a method for curves, all that can be one is, padded to one number of knots."""
        if self._model in ("flat", "VannaVolga"):
            return self
        most = max((curve.times.shape[-1] for curve in self._curves()), default=1)
        size = padded_size(most, _FEWEST_KNOTS)

        def padded(value: Any) -> Curve | SmileModel:
            return value._general() if isinstance(value, SmileModel) else padded_curve(value, size)

        return with_fields(self, {name: padded(getattr(self, name)) for name in CURVED})

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        vol, rate, dividend = (getattr(fields, name) for name in CURVED)
        yield positive("spot", fields.spot)
        if not isinstance(vol, SmileModel):  # which has rules of its own
            yield volatility(_levels(vol))
        yield finite("rate", _levels(rate))
        yield finite("dividend", _levels(dividend))
        yield finite("time", fields.time)


def _levels(value: Any) -> Any:
    return on_host(value.values) if isinstance(value, Curve) else value
