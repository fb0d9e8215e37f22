"""Contracts on the highest and the lowest price. A spot beyond a running extreme replaces it."""

from collections.abc import Iterator
from typing import Any, Literal

from jax import Array

from jaxbarrier._checks import Numbers, Rule, choose, positive
from jaxbarrier.contracts.european import Expiring, Expiry, expiry_rules
from jaxbarrier.contracts.mortality import Lifetime
from jaxbarrier.contracts.payoffs import Call, Put


class _Lookback(Expiring):
    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)
        for name in "fraction", "extreme", "high", "low":
            if (level := getattr(fields, name, None)) is not None:
                yield positive(name, level)

    def _convergence(self, lifetime: Lifetime, market: Any) -> Iterator[Rule]:
        yield from super()._convergence(lifetime, market)
        if not isinstance(getattr(self, "payoff", None), Put):
            yield lifetime._outlasts("market.dividend", market.dividend)


class FixedLookback(_Lookback):
    """A call on the highest price until `expiry`, or a put on the lowest.

    `extreme` is that price so far; by default, the spot.
    """

    payoff: Call | Put
    extreme: Array | None
    _parts = ("payoff",)
    _numbers = ("expiry",)
    _optional_numbers = ("extreme",)

    def __init__(
        self, payoff: Call | Put, expiry: Expiry, *, extreme: Numbers | None = None
    ) -> None:
        self._require("payoff", payoff, Call | Put, "Call(100)")
        self._fill(payoff=payoff, expiry=expiry, extreme=extreme)


class FloatingLookback(_Lookback):
    """A `"put"` pays `(fraction * highest - S)+`, and a `"call"` pays `(S - fraction * lowest)+`.

    `extreme` is that highest or lowest price so far; by default, the spot.
    """

    kind: Literal["call", "put"]
    fraction: Array
    extreme: Array | None
    _numbers = ("expiry", "fraction")
    _optional_numbers = ("extreme",)
    _choices = ("kind",)

    def __init__(
        self,
        kind: Literal["call", "put"],
        expiry: Expiry,
        *,
        fraction: Numbers = 1,
        extreme: Numbers | None = None,
    ) -> None:
        choose("FloatingLookback", "kind", kind, ("call", "put"))
        self._fill(kind=kind, expiry=expiry, fraction=fraction, extreme=extreme)


class HighLow(_Lookback):
    """Pays the highest price less the lowest. `high` and `low` are those so far."""

    high: Array | None
    low: Array | None
    _numbers = ("expiry",)
    _optional_numbers = ("high", "low")

    def __init__(
        self, expiry: Expiry, *, high: Numbers | None = None, low: Numbers | None = None
    ) -> None:
        self._fill(expiry=expiry, high=high, low=low)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from _Lookback._rules(fields)
        if fields.low is not None and fields.high is not None:
            holds = fields.low <= fields.high
            yield Rule("low", fields.low, holds, "must not exceed high", fields.high)
