"""Markets."""

from collections.abc import Iterator
from typing import Any

from jax import Array

from jaxbarrier._checks import Numbers, Rule, finite, positive, volatility
from jaxbarrier.contracts.terms import Terms


class Market(Terms):
    """One asset under Black-Scholes, seen at the valuation time `time`.

    `dS / S = (rate - dividend) dt + vol dW`. Rates are continuous, and times are years on the
    same clock as the contract's dates. For a currency pair, `dividend` is the foreign rate.

    >>> Market(spot=100, vol=0.2, rate=0.05)
    Market(spot=100.0, vol=0.2, rate=0.05, dividend=0.0, time=0.0)
    """

    spot: Array
    vol: Array
    rate: Array
    dividend: Array
    time: Array
    _numbers = ("spot", "vol", "rate", "dividend", "time")

    def __init__(
        self,
        *,
        spot: Numbers,
        vol: Numbers,
        rate: Numbers = 0,
        dividend: Numbers = 0,
        time: Numbers = 0,
    ) -> None:
        self._fill(spot=spot, vol=vol, rate=rate, dividend=dividend, time=time)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield positive("spot", fields.spot)
        yield volatility(fields.vol)
        yield finite("rate", fields.rate)
        yield finite("dividend", fields.dividend)
        yield finite("time", fields.time)
