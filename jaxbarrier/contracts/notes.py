"""Notes that pay for keeping inside a corridor (Altay, Gerhold, Haidinger and Hirhager)."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from jaxbarrier._checks import InputError, Numbers, Rule, finite, increasing, previous
from jaxbarrier._slips import warn
from jaxbarrier._terms import Names, unchecked
from jaxbarrier.contracts.barrier import level_rules
from jaxbarrier.contracts.base import FEWEST_DATES, SIDES, Contract, also_by_trade
from jaxbarrier.contracts.choices import EachTrade, as_number, each_choice, is_chosen
from jaxbarrier.contracts.path import Lived, Path
from jaxbarrier.contracts.schedule import SAME_DATE, SHORTEST_GAP, for_real_dates
from jaxbarrier.contracts.slips import UNSTATED, warn_of_terms_by_date
from jaxbarrier.contracts.stretches import Stretches
from jaxbarrier.markets.market import Market
from jaxbarrier.runtime.padding import padded_size, power_of_two, with_last_repeated
from jaxbarrier.runtime.unstable import is_traced

MOST_COUPONS = 1000
_FEWEST_COUNTS = 16
_COUNTS_STEP = 64


def _first(flags: np.ndarray) -> np.ndarray:
    """Of `flags` that stay set along the last axis, only the first that is."""
    return flags & ~previous(flags, False)


class Note(Contract):
    """What the two notes share: their periods, corridor and floor, and their history."""

    dates: Array
    lower: Array
    upper: Array
    floor: Array
    earned: Array
    lost: bool
    _dated = ("dates",)
    _choices: ClassVar[Names] = ("lost",)
    _is_earned_unstated = False

    def _fill(self, **fields: Any) -> None:
        for flag in each_choice(lost := fields["lost"]):
            if not isinstance(flag, bool | np.bool_):
                problem = f"is {flag!r}, but must be True or False"
                raise InputError(type(self).__name__, "lost", problem)
        super()._fill(**fields | {"lost": lost if isinstance(lost, EachTrade) else bool(lost)})
        self.__dict__["_is_earned_unstated"] = fields["earned"] is UNSTATED
        count = self.dates.shape[-1]
        warn_of_terms_by_date(type(self).__name__, vars(self), [count, count - 1])

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed: `note.replace(earned=2)`."""
        return super().replace(
            **({"earned": UNSTATED} if self._is_earned_unstated else {}) | changes
        )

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

    def _rules_in(self, market: Market) -> Iterator[Rule]:
        starts, ends = self.dates[..., :-1], self.dates[..., 1:]  # padding has no length
        past = ((starts < ends) & (ends < market.time[..., None] - SAME_DATE)).sum(axis=-1)
        demand = "must leave out today's coupon, and not exceed the periods of dates that are past"
        yield Rule("earned", self.earned, self.earned <= past, demand, past)
        first, demand = self.dates[..., 0], "must have begun if lost is true: market.time"
        holds = (first <= market.time + SAME_DATE) | is_chosen(self.lost, False)
        yield Rule("dates[0]", first, holds, demand, market.time)

    def _warn_of_slips_in(self, market: Market) -> None:
        super()._warn_of_slips_in(market)
        numbers = self.dates, self.floor, market.time
        if not self._is_earned_unstated or any(map(is_traced, numbers)):
            return
        dates, floor, time = map(np.asarray, numbers)
        is_running = (dates[..., 1] < time - SAME_DATE) & (time <= dates[..., -1] + SAME_DATE)
        if (is_running & (floor > 0)).any():
            warn(
                f"{type(self).__name__}: a coupon date is past and there is a floor, but earned is "
                "not given, so no coupon counts towards it: give those paid so far, or earned=0"
            )

    def _coupon_worth(self) -> tuple[Any, Any]:
        """What a coupon counts towards the floor, and what is handed out for it."""
        raise NotImplementedError

    def _through(self, path: Path) -> Lived:
        ends, (counted, coupon) = self._payment_dates(), self._coupon_worth()
        touch_times = np.minimum(*(path.touch_times(x.periods()) for x in self._stretches()))
        is_due, is_past = path.is_due(ends), path.is_past(ends)
        current_at_start, current_now = _first(is_due | ~is_past), _first(~is_past)
        was_lost = current_at_start & np.asarray(is_chosen(self.lost, True))[..., None]
        is_lost = was_lost | (touch_times < np.inf)
        won = (is_due & ~is_lost).sum(axis=-1)
        earned = np.asarray(self.earned) + won
        lost = np.where((is_lost & current_now).any(axis=-1), as_number(True), as_number(False))
        shortfall = np.maximum(np.asarray(self.floor) - counted * earned, 0)
        lived = self._settlement(path).pays(shortfall, earned=earned, lost=lost)
        losing_touch = np.where(current_now & (touch_times < np.inf), touch_times, np.nan)
        return lived._replace(
            paid=lived.paid + coupon * won, touch_time=np.fmin.reduce(losing_touch, axis=-1)
        )

    def _payment_dates(self) -> np.ndarray:
        return np.asarray(self.dates)[..., 1:]

    def _stretches(self) -> Iterator[Stretches]:
        dates = np.asarray(self.dates)
        for side in SIDES:
            whole = Stretches.flat(side, dates[..., :1], dates[..., -1:], getattr(self, side))
            yield whole._replace(cuts=dates)

    @property
    def _columns(self) -> int:
        """How many counts of further coupons, from 0 on, its pricer tells apart."""
        return self.dates.shape[-1]

    def _padded_columns(self) -> int:
        """Once the floor is reached further coupons are all alike, so most notes need few."""
        floor, earned, counted = map(np.asarray, (self.floor, self.earned, self._coupon_worth()[0]))
        with np.errstate(all="ignore"):
            to_floor = np.where(counted > 0, floor / counted - earned, np.inf)
        needed = int(np.fmin(np.ceil(np.max(to_floor, initial=0)) + 1, self._columns))
        # Each column costs time, so many of them are padded but little.
        return max(min(power_of_two(needed), needed + -needed % _COUNTS_STEP), _FEWEST_COUNTS)

    def _general(self, market: Market) -> "GeneralNote":
        count, (counted, paid) = self.dates.shape[-1], self._coupon_worth()
        return unchecked(
            GeneralNote,
            dates=with_last_repeated(self.dates, padded_size(count, FEWEST_DATES)),
            columns=self._padded_columns(),
            count=np.float64(count),
            **{name: getattr(self, name) for name in ("lower", "upper", "floor", "earned")},
            coupon=counted,
            paid=paid,
            lost=as_number(self.lost),
        )


@also_by_trade
class CouponNote(Note):
    """`n + 1` dates bound `n` periods. Each pays `coupon` at its end if the price kept inside.

    `(floor - total of the coupons)+` is paid on the last date. For a running note, `earned` counts
    the coupons paid before today, and `lost` says that the current period has had a touch.
    Each term holds for all periods. A list of them is a batch of notes.
    """

    coupon: Array
    _numbers: ClassVar[Names] = ("dates", "lower", "upper", "coupon", "floor", "earned")

    def __init__(
        self,
        dates: Numbers,
        *,
        lower: Numbers,
        upper: Numbers,
        coupon: Numbers = 1,
        floor: Numbers = 0,
        earned: Numbers = UNSTATED,
        lost: bool = False,
    ) -> None:
        history = {"earned": earned, "lost": lost}
        self._fill(dates=dates, lower=lower, upper=upper, coupon=coupon, floor=floor, **history)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from Note._rules(fields)
        yield finite("coupon", fields.coupon)

    def _coupon_worth(self) -> tuple[Array, Array]:
        return self.coupon, self.coupon


class GeneralNote(CouponNote):
    """It stands for a floor too. After its `count` of dates, the last is repeated."""

    paid: Array
    columns: int
    _numbers = (*CouponNote._numbers, "paid", "lost", "count")
    _choices = ("columns",)
    _is_general = True

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        return for_real_dates(CouponNote._rules(fields), fields.count)

    @property
    def _columns(self) -> int:
        return self.columns

    def _coupon_worth(self) -> tuple[Array, Array]:
        return self.coupon, self.paid


@also_by_trade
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
        earned: Numbers = UNSTATED,
        lost: bool = False,
    ) -> None:
        self._fill(dates=dates, lower=lower, upper=upper, floor=floor, earned=earned, lost=lost)

    def _coupon_worth(self) -> tuple[np.float64, np.float64]:
        return np.float64(1), np.float64(0)
