"""Markets."""

from collections.abc import Iterator
from typing import Any

from jax import Array

from jaxbarrier._checks import Numbers, Rule, finite, on_host, positive, volatility
from jaxbarrier.contracts.curve import Curve
from jaxbarrier.contracts.terms import Terms

CURVED = ("vol", "rate", "dividend")


class Market(Terms):
    """One asset under Black-Scholes, seen at the valuation time `time`.

    `dS / S = (rate - dividend) dt + vol dW`. Rates are continuous, and times are years on the
    same clock as the contract's dates. For a currency pair, `dividend` is the foreign rate.
    `vol`, `rate` and `dividend` may each be a `Curve`.

    >>> Market(spot=100, vol=0.2, rate=0.05)
    Market(spot=100.0, vol=0.2, rate=0.05, dividend=0.0, time=0.0)
    """

    spot: Array
    vol: Any  # an array or a `Curve`, as are the next two
    rate: Any
    dividend: Any
    time: Array
    _numbers = ("spot", "vol", "rate", "dividend", "time")

    def __init__(
        self,
        *,
        spot: Numbers,
        vol: Numbers | Curve,
        rate: Numbers | Curve = 0,
        dividend: Numbers | Curve = 0,
        time: Numbers = 0,
    ) -> None:
        self._fill(spot=spot, vol=vol, rate=rate, dividend=dividend, time=time)

    def _is_part(self, field: str, value: object) -> bool:
        return field in CURVED and isinstance(value, Curve)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        vol, rate, dividend = (getattr(fields, name) for name in CURVED)
        yield positive("spot", fields.spot)
        yield volatility(_levels(vol))
        yield finite("rate", _levels(rate))
        yield finite("dividend", _levels(dividend))
        yield finite("time", fields.time)


def _levels(value: Any) -> Any:
    return on_host(value.values) if isinstance(value, Curve) else value


def curves(market: Terms) -> list[Curve]:
    return [value for name in CURVED if isinstance(value := getattr(market, name, None), Curve)]
