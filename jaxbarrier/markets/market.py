"""The market of one asset."""

from collections.abc import Collection, Iterator
from typing import Any, Self

import numpy as np
from jax import Array

from jaxbarrier._checks import Numbers, Rule, finite, on_host, positive, volatility
from jaxbarrier._slips import is_built_by_user, warn
from jaxbarrier._terms import Terms, with_fields
from jaxbarrier.markets.curve import Curve, padded_curve
from jaxbarrier.markets.dividends import Dividends
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.markets.percent import SUSPECT_RATE, SUSPECT_VOL, warn_of_percent
from jaxbarrier.markets.vanna_volga import VannaVolga
from jaxbarrier.runtime.padding import padded_size
from jaxbarrier.runtime.unstable import is_traced

CURVED = ("vol", "rate", "dividend")
RULE_UNDER_CURVES = "VannaVolga with a Curve"
_FEWEST_KNOTS = 16


class Market(Terms):
    """One asset, seen at the valuation time `time`.

    `dS / S = (rate - dividend) dt + vol dW`. Rates are continuous, and times are years on the
    same clock as the contract's dates. For a currency pair, `dividend` is the foreign rate.
    `vol`, `rate` and `dividend` may each be a `Curve`. `vol` may also be a model of the smile:
    a `LocalVol`, a `Heston` or a `VannaVolga`. `cash_dividends` come on top of `dividend`.

    >>> Market(spot=100, vol=0.2, rate=0.05)
    Market(spot=100.0, vol=0.2, rate=0.05, dividend=0.0, time=0.0)
    """

    spot: Array
    vol: Any  # an array or a `Curve`, as are the next two; or a `SmileModel`
    rate: Any
    dividend: Any
    time: Array
    cash_dividends: Dividends | None
    _numbers = ("spot", "vol", "rate", "dividend", "time")
    _optional_numbers = ("cash_dividends",)  # not among the `_parts`, whose leaves would come first
    _is_pair = False

    def __init__(
        self,
        *,
        spot: Numbers,
        vol: Numbers | Curve | SmileModel,
        rate: Numbers | Curve = 0,
        dividend: Numbers | Curve = 0,
        time: Numbers = 0,
        cash_dividends: Dividends | None = None,
    ) -> None:
        if cash_dividends is not None:
            example = "Dividends(times, amounts)"
            self._require("cash_dividends", cash_dividends, Dividends, example)
            cash_dividends = cash_dividends if cash_dividends.times.shape[-1] else None
        self._fill(
            spot=spot,
            vol=vol,
            rate=rate,
            dividend=dividend,
            time=time,
            cash_dividends=cash_dividends,
        )

    def _is_part(self, field: str, value: object) -> bool:
        if isinstance(value, SmileModel):
            return field == "vol"
        return field == "cash_dividends" or (field in CURVED and isinstance(value, Curve))

    def _check_units(self, names: Collection[str]) -> None:
        for name in CURVED:
            if name in names:
                warn_of_percent(self, name, SUSPECT_VOL if name == "vol" else SUSPECT_RATE)
        if "cash_dividends" in names and self.cash_dividends is not None:
            _warn_of_vast_dividend(self.cash_dividends.amounts, self.spot)

    def _curves(self) -> list[Curve]:
        return [value for value in (self.vol, self.rate, self.dividend) if isinstance(value, Curve)]

    @property
    def _model(self) -> str:
        """Its name in the table of methods."""
        if self.cash_dividends is not None:
            has_smile = isinstance(self.vol, SmileModel)
            return f"{type(self.vol).__name__} with Dividends" if has_smile else "Dividends"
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

        changes: dict[str, Terms] = {name: padded(getattr(self, name)) for name in CURVED}
        if self.cash_dividends is not None:
            changes["cash_dividends"] = self.cash_dividends._general()
        return with_fields(self, changes)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        vol, rate, dividend = (getattr(fields, name) for name in CURVED)
        yield positive("spot", fields.spot)
        if not isinstance(vol, SmileModel):  # which has rules of its own
            yield volatility(_levels(vol))
        yield finite("rate", _levels(rate))
        yield finite("dividend", _levels(dividend))
        yield finite("time", fields.time)


def _warn_of_vast_dividend(amounts: Array, spot: Array) -> None:
    if is_traced(amounts) or is_traced(spot) or not np.size(amounts) or not np.size(spot):
        return
    largest, highest = np.max(on_host(amounts)), np.max(on_host(spot))
    if largest >= highest and is_built_by_user():
        warn(
            f"Market: cash_dividends has the amount {largest:g}, which would take a spot of "
            f"{highest:g} to 0. Give amounts per share, in the spot's unit: not cents for dollars"
        )


def _levels(value: Any) -> Any:
    return on_host(value.values) if isinstance(value, Curve) else value
