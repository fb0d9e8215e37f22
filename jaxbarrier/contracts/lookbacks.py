"""Contracts on the highest and the lowest price.

Whenever the price is watched, one beyond a running extreme replaces it.
"""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from jax import Array

from jaxbarrier._checks import Numbers, Rule, choose, positive
from jaxbarrier._terms import Names, unchecked
from jaxbarrier.contracts.base import Expiring, Expiry, expiry_rules
from jaxbarrier.contracts.choices import Flag, as_number, is_chosen
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.path import Lived, Path, payout
from jaxbarrier.contracts.payoffs import Call, Put
from jaxbarrier.contracts.stretches import Side, Stretches
from jaxbarrier.contracts.watching import (
    ON_FIXINGS,
    OVER_A_WINDOW,
    Seen,
    Watching,
    Window,
    check_watching,
    is_a_price,
    none_so_far,
)
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import Lifetime, Mortality


class Extreme(NamedTuple):
    """The argument of that `name`, which holds the highest or the lowest price `so_far`."""

    name: str
    on_highest: Flag
    so_far: Array | None

    @property
    def or_none_so_far(self) -> Any:
        return none_so_far(self.on_highest) if self.so_far is None else self.so_far


class _Lookback(Expiring):
    fixings: Array | None
    window: tuple[Array, Array] | None
    _sequences = _optional_sequences = ("window",)
    _dated = ("fixings",)

    def _fill(self, **fields: Any) -> None:
        check_watching(type(self).__name__, fields["fixings"], fields["window"])
        super()._fill(**fields)

    @staticmethod
    def _extremes(fields: Any) -> list[Extreme]:
        raise NotImplementedError

    @classmethod
    def _rules(cls, fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)
        watching = Watching.of(fields)
        yield from watching.rules(fields.expiry)
        for name, on_highest, so_far in cls._extremes(fields):
            if so_far is not None and watching.is_always:
                yield positive(name, so_far)
            elif so_far is not None:
                holds = is_a_price(so_far) | (so_far == none_so_far(on_highest))
                demand = "must be a price. For none so far, a highest is 0 and a lowest is inf"
                yield Rule(name, so_far, holds, demand)

    def _rules_in(self, market: Market) -> Iterator[Rule]:
        yield from super()._rules_in(market)
        if (watching := Watching.of(self)).is_always:
            return
        first, last = watching.first_date, self.expiry
        is_over = np.False_ if isinstance(last, Mortality) else market.time - last > SAME_DATE
        needs_none = (market.time - first <= SAME_DATE) | is_over
        for extreme in self._extremes(self):
            demand = (
                f"{extreme.name} is missing: give that of the prices watched so far, or let "
                "advance find it. It is needed after the first date that is watched"
            )
            holds = needs_none | is_a_price(extreme.or_none_so_far)
            yield Rule("market.time", market.time, holds, demand, first)

    def _convergence(self, lifetime: Lifetime, market: Market) -> Iterator[Rule]:
        yield from super()._convergence(lifetime, market)
        rule = lifetime._outlasts("market.dividend", market.dividend)
        yield rule._replace(holds=rule.holds | self._pays_bounded_amount)

    @property
    def _pays_bounded_amount(self) -> Flag:
        return np.False_

    @property
    def _variant(self) -> str:
        if self.fixings is not None:
            return ON_FIXINGS
        return "" if self.window is None else OVER_A_WINDOW

    def _stretches(self) -> Iterable[Stretches]:
        """Its fixings have no level, but a history must not skip them."""
        if self.fixings is None:
            return ()
        return [Stretches.of("lower", self.fixings, self.fixings, 0.0, 0.0)]

    def _named_stretches(self) -> Iterable[tuple[str, Stretches]]:
        return ()

    def _reached(self, extreme: Extreme, path: Path) -> Seen:
        """That `extreme` after the `path`. It is NaN if it is not known."""
        side: Side = "upper" if extreme.on_highest else "lower"
        further, last = np.fmax if extreme.on_highest else np.fmin, self._payment_dates()
        given = np.asarray(extreme.or_none_so_far)
        given = np.where(given == none_so_far(extreme.on_highest), np.nan, given)
        if (watching := Watching.of(self)).is_always:
            found = path.extreme(side, since=np.array(-np.inf), until=last[..., 0])
            return Seen(further(found, given), missing_date=np.array(np.nan))
        seen, first = watching.seen_on(path, side), np.asarray(watching.first_date)
        began_earlier = (~path.has_begun_by(first[..., None]) & path.has_begun_by(last))[..., 0]
        is_unknown = began_earlier & np.isnan(given)
        return Seen(
            np.where(is_unknown, np.nan, further(seen.extreme, given)),
            missing_date=np.where(is_unknown, first, seen.missing_date),
        )

    def _amount(self, path: Path, *extremes: np.ndarray) -> np.ndarray:
        """What it pays for those final `extremes`."""
        raise NotImplementedError

    def _through(self, path: Path) -> Lived:
        extremes = self._extremes(self)
        reached = [self._reached(extreme, path) for extreme in extremes]
        lived = self._settlement(path).pays(self._amount(path, *(x.extreme for x in reached)))
        terms, missing = {}, lived.missing_date
        for (name, on_highest, _), (found, unpriced) in zip(extremes, reached, strict=True):
            is_none = np.isnan(found) & (not Watching.of(self).is_always)
            terms[name] = np.where(is_none, none_so_far(on_highest), found)
            missing = np.where(np.isnan(unpriced), missing, unpriced)
        return lived._replace(terms=terms, missing_date=missing)

    def _general_fields(self, market: Market) -> dict[str, Any]:
        """Off a flat market, the spots of a ladder share a pass, so none stands for an extreme."""
        watching = Watching.of(self)
        fields = {"expiry": self.expiry, **watching.padded()._asdict()}
        for extreme in self._extremes(self):
            if not watching.is_always:
                fields[extreme.name] = extreme.or_none_so_far
            elif extreme.so_far is None and market._model == "flat":
                fields[extreme.name] = market.spot
            else:
                fields[extreme.name] = extreme.so_far
        return fields


class FixedLookback(_Lookback):
    """A call on the highest price, or a put on the lowest, paid at `expiry`.

    The price is watched on `fixings`, over a `window` `(start, end)`, or else always. `extreme` is
    the highest or lowest so far. If the price is always watched, it is by default the spot. Else it
    is needed once the first fixing, or the window's start, has passed.

    >>> import jaxbarrier as jb
    >>> quarterly = jb.FixedLookback(jb.Call(100), 1, fixings=[0.25, 0.5, 0.75, 1])
    >>> last_month = jb.FixedLookback(jb.Call(100), 1, window=(11 / 12, 1))
    """

    payoff: Call | Put
    extreme: Array | None
    _parts = ("payoff",)
    _numbers = ("expiry",)
    _optional_numbers = ("extreme", "fixings")

    def __init__(
        self,
        payoff: Call | Put,
        expiry: Expiry,
        *,
        extreme: Numbers | None = None,
        fixings: Numbers | None = None,
        window: Window | None = None,
    ) -> None:
        self._require("payoff", payoff, Call | Put, "Call(100)")
        self._fill(payoff=payoff, expiry=expiry, extreme=extreme, fixings=fixings, window=window)

    @staticmethod
    def _extremes(fields: Any) -> list[Extreme]:
        return [Extreme("extreme", is_chosen(fields.payoff._right, "call"), fields.extreme)]

    @property
    def _pays_bounded_amount(self) -> Flag:
        return is_chosen(self.payoff._right, "put")

    def _amount(self, path: Path, *extremes: np.ndarray) -> np.ndarray:
        return payout(self.payoff, extremes[0], self._settlement(path).is_due)

    def _general(self, market: Market) -> "GeneralFixedLookback":
        payoff = self.payoff._general_struck()
        return unchecked(GeneralFixedLookback, payoff=payoff, **self._general_fields(market))


class GeneralFixedLookback(FixedLookback):
    _is_general = True


class FloatingLookback(_Lookback):
    """A `"put"` pays `(fraction * highest - S)+`, and a `"call"` pays `(S - fraction * lowest)+`.

    `S` is the price at `expiry`. `extreme`, `fixings` and `window` are as for a `FixedLookback`.
    """

    kind: Literal["call", "put"]
    fraction: Array
    extreme: Array | None
    _numbers: ClassVar[Names] = ("expiry", "fraction")
    _optional_numbers = ("extreme", "fixings")
    _choices: ClassVar[Names] = ("kind",)

    def __init__(
        self,
        kind: Literal["call", "put"],
        expiry: Expiry,
        *,
        fraction: Numbers = 1,
        extreme: Numbers | None = None,
        fixings: Numbers | None = None,
        window: Window | None = None,
    ) -> None:
        choose("FloatingLookback", "kind", kind, ("call", "put"))
        watching = {"fixings": fixings, "window": window}
        self._fill(kind=kind, expiry=expiry, fraction=fraction, extreme=extreme, **watching)

    @staticmethod
    def _extremes(fields: Any) -> list[Extreme]:
        return [Extreme("extreme", is_chosen(fields.kind, "put"), fields.extreme)]

    @classmethod
    def _rules(cls, fields: Any) -> Iterator[Rule]:
        yield from super()._rules(fields)
        yield positive("fraction", fields.fraction)

    def _amount(self, path: Path, *extremes: np.ndarray) -> np.ndarray:
        excess = self._settlement(path).price() - np.asarray(self.fraction) * extremes[0]
        return np.maximum(excess if self.kind == "call" else -excess, 0)

    def _general(self, market: Market) -> "GeneralFloatingLookback":
        terms = {"kind": as_number(self.kind), "fraction": self.fraction}
        return unchecked(GeneralFloatingLookback, **terms, **self._general_fields(market))


class GeneralFloatingLookback(FloatingLookback):
    _numbers = (*FloatingLookback._numbers, "kind")
    _choices = ()
    _is_general = True


class HighLow(_Lookback):
    """Pays the highest price less the lowest. `high` and `low` are those so far.

    `fixings` and `window` are as for a `FixedLookback`.
    """

    high: Array | None
    low: Array | None
    _numbers: ClassVar[Names] = ("expiry",)
    _optional_numbers = ("high", "low", "fixings")

    def __init__(
        self,
        expiry: Expiry,
        *,
        high: Numbers | None = None,
        low: Numbers | None = None,
        fixings: Numbers | None = None,
        window: Window | None = None,
    ) -> None:
        self._fill(expiry=expiry, high=high, low=low, fixings=fixings, window=window)

    @staticmethod
    def _extremes(fields: Any) -> list[Extreme]:
        return [Extreme("high", np.True_, fields.high), Extreme("low", np.False_, fields.low)]

    @classmethod
    def _rules(cls, fields: Any) -> Iterator[Rule]:
        yield from super()._rules(fields)
        if fields.low is not None and fields.high is not None:
            holds = (fields.low <= fields.high) | (fields.low == np.inf) | (fields.high == 0)
            if cls._is_general:
                holds |= fields.both_given == 0
            yield Rule("low", fields.low, holds, "must not exceed high", fields.high)

    def _amount(self, path: Path, *extremes: np.ndarray) -> np.ndarray:
        high, low = extremes
        return high - low

    def _general(self, market: Market) -> "GeneralHighLow":
        both_given = np.float64(self.high is not None and self.low is not None)
        return unchecked(GeneralHighLow, both_given=both_given, **self._general_fields(market))


class GeneralHighLow(HighLow):
    _numbers = ("expiry", "both_given")
    _is_general = True


Lookback = FixedLookback | FloatingLookback | HighLow
