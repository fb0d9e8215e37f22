"""Contracts on the highest and the lowest price. A spot beyond a running extreme replaces it."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal

import numpy as np
from jax import Array

from jaxbarrier._checks import Numbers, Rule, choose, positive
from jaxbarrier._terms import Names, unchecked
from jaxbarrier.contracts.base import Expiring, Expiry, expiry_rules
from jaxbarrier.contracts.choices import Flag, as_number, is_chosen
from jaxbarrier.contracts.path import Lived, Path, payout
from jaxbarrier.contracts.payoffs import Call, Put
from jaxbarrier.contracts.stretches import Side
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import Lifetime


def _or_spot(extreme: Array | None, market: Market) -> Array:
    return market.spot if extreme is None else extreme


class _Lookback(Expiring):
    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)
        for name in "fraction", "extreme", "high", "low":
            if (level := getattr(fields, name, None)) is not None:
                yield positive(name, level)

    def _convergence(self, lifetime: Lifetime, market: Any) -> Iterator[Rule]:
        yield from super()._convergence(lifetime, market)
        rule = lifetime._outlasts("market.dividend", market.dividend)
        yield rule._replace(holds=rule.holds | self._pays_bounded_amount)

    @property
    def _pays_bounded_amount(self) -> Flag:
        return np.False_

    def _reached(self, side: Side, so_far: Array | None, path: Path) -> np.ndarray:
        """The extreme on that `side` after the `path`. It is NaN if neither holds a price."""
        found = path.extreme(side, until=self._payment_dates()[..., 0])
        further = np.fmin if side == "lower" else np.fmax
        return found if so_far is None else further(found, np.asarray(so_far))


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

    @property
    def _pays_bounded_amount(self) -> Flag:
        return is_chosen(self.payoff._right, "put")

    def _through(self, path: Path) -> Lived:
        side: Side = "upper" if self.payoff._right == "call" else "lower"
        end, extreme = self._settlement(path), self._reached(side, self.extreme, path)
        return end.pays(payout(self.payoff, extreme, end.is_due), extreme=extreme)

    def _general(self, market: Market) -> "GeneralFixedLookback":
        payoff, extreme = self.payoff._general_struck(), _or_spot(self.extreme, market)
        return unchecked(GeneralFixedLookback, payoff=payoff, expiry=self.expiry, extreme=extreme)


class GeneralFixedLookback(FixedLookback):
    _is_general = True


class FloatingLookback(_Lookback):
    """A `"put"` pays `(fraction * highest - S)+`, and a `"call"` pays `(S - fraction * lowest)+`.

    `extreme` is that highest or lowest price so far; by default, the spot.
    """

    kind: Literal["call", "put"]
    fraction: Array
    extreme: Array | None
    _numbers: ClassVar[Names] = ("expiry", "fraction")
    _optional_numbers = ("extreme",)
    _choices: ClassVar[Names] = ("kind",)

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

    def _through(self, path: Path) -> Lived:
        is_call, end = self.kind == "call", self._settlement(path)
        extreme = self._reached("lower" if is_call else "upper", self.extreme, path)
        excess = end.price() - np.asarray(self.fraction) * extreme
        return end.pays(np.maximum(excess if is_call else -excess, 0), extreme=extreme)

    def _general(self, market: Market) -> "GeneralFloatingLookback":
        changes = {"kind": as_number(self.kind), "extreme": _or_spot(self.extreme, market)}
        return unchecked(GeneralFloatingLookback, **vars(self) | changes)


class GeneralFloatingLookback(FloatingLookback):
    _numbers = (*FloatingLookback._numbers, "kind")
    _choices = ()
    _is_general = True


class HighLow(_Lookback):
    """Pays the highest price less the lowest. `high` and `low` are those so far."""

    high: Array | None
    low: Array | None
    _numbers: ClassVar[Names] = ("expiry",)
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

    def _through(self, path: Path) -> Lived:
        high, low = self._reached("upper", self.high, path), self._reached("lower", self.low, path)
        return self._settlement(path).pays(high - low, high=high, low=low)

    def _general(self, market: Market) -> "GeneralHighLow":
        return unchecked(
            GeneralHighLow,
            expiry=self.expiry,
            high=_or_spot(self.high, market),
            low=_or_spot(self.low, market),
            both_given=np.float64(self.high is not None and self.low is not None),
        )


class GeneralHighLow(HighLow):
    _numbers = ("expiry", "both_given")
    _is_general = True

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from _Lookback._rules(fields)
        in_order = (fields.low <= fields.high) | (fields.both_given == 0)
        yield Rule("low", fields.low, in_order, "must not exceed high", fields.high)
