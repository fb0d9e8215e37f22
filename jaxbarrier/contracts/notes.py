"""Notes that pay for keeping inside a corridor (Altay, Gerhold, Haidinger and Hirhager)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jax import Array

from jaxbarrier._checks import InputError, Numbers, Rule, finite, increasing, not_negative
from jaxbarrier.contracts.barrier import check_sides, given_sides, level_rules
from jaxbarrier.contracts.european import Contract, expiry_rules
from jaxbarrier.contracts.payoffs import Call, Put
from jaxbarrier.contracts.schedule import SAME_DATE, SHORTEST_GAP

MOST_COUPONS = 1000


class Note(Contract):
    """What the two notes share: their periods, corridor and floor, and their history."""

    dates: Array
    lower: Array
    upper: Array
    floor: Array
    earned: Array
    lost: bool
    _dated = ("dates",)
    _choices = ("lost",)

    def _fill(self, **fields: Any) -> None:
        if not isinstance(lost := fields["lost"], bool | np.bool_):
            raise InputError(type(self).__name__, "lost", f"is {lost!r}, but must be True or False")
        super()._fill(**fields | {"lost": bool(lost)})

    def _check_shapes(self, numbers: dict[str, Any]) -> None:
        if not 2 <= (count := (np.shape(numbers["dates"]) or (1,))[-1]) <= MOST_COUPONS + 1:
            problem = f"has {count:,} entries, but must have from 2 to {MOST_COUPONS + 1:,}"
            raise InputError(type(self).__name__, "dates", f"{problem}: n + 1 bound n periods")
        super()._check_shapes(numbers)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("dates", fields.dates)
        yield increasing("dates", fields.dates, SHORTEST_GAP)
        yield from level_rules(fields.lower, fields.upper)
        yield finite("floor", fields.floor)
        whole = (fields.earned >= 0) & (fields.earned % 1 == 0)
        yield Rule("earned", fields.earned, whole, "must be a count of coupons: 0, 1, 2 and so on")

    def _rules_in(self, market: Any) -> Iterator[Rule]:
        past = (self.dates[..., 1:] < market.time[..., None] - SAME_DATE).sum(axis=-1)
        demand = "must leave out today's coupon, and not exceed the periods of dates that are past"
        yield Rule("earned", self.earned, self.earned <= past, demand, past)
        if self.lost:
            first, demand = self.dates[..., 0], "must have begun if lost is true: market.time"
            yield Rule("dates[0]", first, first <= market.time + SAME_DATE, demand, market.time)


class CouponNote(Note):
    """`n + 1` dates bound `n` periods. Each pays `coupon` at its end if the price kept inside.

    `(floor - total of the coupons)+` is paid on the last date. For a running note, `earned` counts
    the coupons paid before today, and `lost` says that the current period has had a touch.
    Each term holds for all periods. A list of them is a batch of notes.
    """

    coupon: Array
    _numbers = ("dates", "lower", "upper", "coupon", "floor", "earned")

    def __init__(
        self,
        dates: Numbers,
        *,
        lower: Numbers,
        upper: Numbers,
        coupon: Numbers = 1,
        floor: Numbers = 0,
        earned: Numbers = 0,
        lost: bool = False,
    ) -> None:
        history = {"earned": earned, "lost": lost}
        self._fill(dates=dates, lower=lower, upper=upper, coupon=coupon, floor=floor, **history)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from Note._rules(fields)
        yield finite("coupon", fields.coupon)


class StructuredFloor(Note):
    """The last payment of a `CouponNote` with unit coupons: `(floor - their count)+`."""

    _numbers = ("dates", "lower", "upper", "floor", "earned")

    def __init__(
        self,
        dates: Numbers,
        *,
        lower: Numbers,
        upper: Numbers,
        floor: Numbers,
        earned: Numbers = 0,
        lost: bool = False,
    ) -> None:
        self._fill(dates=dates, lower=lower, upper=upper, floor=floor, earned=earned, lost=lost)


class CorridorOption(Contract):
    """A call or put on the years spent between `lower` and `upper`, paid at `expiry`.

    `accrued` is the part of them that lies before `market.time`.
    """

    payoff: Call | Put
    expiry: Array
    lower: Array | None
    upper: Array | None
    accrued: Array
    _parts = ("payoff",)
    _numbers = ("expiry", "accrued")
    _optional_numbers = ("lower", "upper")

    def __init__(
        self,
        payoff: Call | Put,
        expiry: Numbers,
        *,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        accrued: Numbers = 0,
    ) -> None:
        self._require("payoff", payoff, Call | Put, "Put(0.5), struck in years")
        check_sides("CorridorOption", given_sides(lower, upper))
        self._fill(payoff=payoff, expiry=expiry, lower=lower, upper=upper, accrued=accrued)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)
        yield not_negative("accrued", fields.accrued)
        yield from level_rules(fields.lower, fields.upper)
