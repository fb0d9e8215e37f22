"""Term structures of volatility, rate and dividend."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from jax import Array

from jaxbarrier._checks import (
    Numbers,
    Rule,
    array_library,
    enforce,
    finite,
    increasing,
    on_host,
    positive,
    previous,
)
from jaxbarrier._terms import Terms, unchecked
from jaxbarrier.runtime.padding import long_past, with_filler_first


class Curve(Terms):
    """An instantaneous, piecewise constant quantity. Knots lie on the last axis.

    `values[i]` holds up to `times[i]`, and the last value holds for ever.
    """

    times: Array
    values: Array
    _numbers = _dated = ("times", "values")

    def __init__(self, times: Numbers, values: Numbers) -> None:
        self._fill(times=times, values=values)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("times", fields.times)
        yield increasing("times", fields.times)
        yield finite("values", fields.values)

    @classmethod
    def from_zero_rates(cls, times: Numbers, rates: Numbers) -> Self:
        """The forward rates under which 1 paid at `times[i]` is worth `exp(-rates[i] times[i])`.

        >>> Curve.from_zero_rates([1, 2], [0.02, 0.03]).values
        array([0.02, 0.04])
        """
        times, rates = cls._quotes("from_zero_rates", times, rates)
        return cls(times, _forwards(times, rates))

    @classmethod
    def from_implied_vols(cls, times: Numbers, vols: Numbers) -> Self:
        """The forward volatilities whose variance from 0 to `times[i]` is `vols[i]**2 times[i]`.

        >>> Curve.from_implied_vols([1, 2], [0.1, 0.5]).values
        array([0.1, 0.7])
        """
        times, vols = cls._quotes("from_implied_vols", times, vols)
        variances = _forwards(times, vols * vols)
        demand = "gives a forward variance that is not positive: vol**2 * time must rise"
        rules = positive("vols", vols), Rule("vols", vols, variances > 0, demand)
        enforce("Curve.from_implied_vols", rules)
        library = array_library(variances)
        return cls(times, library.sqrt(variances) * library.sign(vols))

    @classmethod
    def _quotes(cls, method: str, times: Numbers, averages: Numbers) -> tuple[Any, Any]:
        quoted = cls(times, averages)
        enforce(f"Curve.{method}", [positive("times", on_host(quoted.times))])
        return on_host(quoted.times), on_host(quoted.values)


def padded_curve(value: Curve | Array, size: int) -> Curve:
    """The same concrete curve or flat number, on `size` knots."""
    if isinstance(value, Curve):
        times, values = np.asarray(value.times), np.atleast_1d(value.values)
    else:
        times, values = np.zeros(1), np.asarray(value)[..., None]
    count = times.shape[-1]
    return unchecked(
        Curve,
        times=with_filler_first(times, long_past(times, size - count), count, size),
        values=with_filler_first(values, values[..., :1], count, size),
    )


def _forwards(times: Any, averages: Any) -> Any:
    totals = averages * times
    return (totals - previous(totals, 0)) / (times - previous(times, 0))
