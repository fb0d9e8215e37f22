"""Autocallable notes on one asset: the phoenix, the Athena, the snowball and their like."""

from collections.abc import Collection, Iterator
from typing import Any, ClassVar, Literal, NoReturn

import numpy as np
from jax import Array

from jaxbarrier._checks import (
    InputError,
    Numbers,
    Rule,
    choose,
    finite,
    increasing,
    not_negative,
    on_host,
    positive,
)
from jaxbarrier._terms import MOST_DATES, Names, Word, unchecked, with_fields
from jaxbarrier.contracts.autocall_history import lived_note
from jaxbarrier.contracts.autocall_levels import named_levels
from jaxbarrier.contracts.base import FEWEST_DATES, Contract, also_by_trade
from jaxbarrier.contracts.choices import Flag, as_number, each_choice, is_chosen
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.path import Lived, Path
from jaxbarrier.contracts.schedule import SHORTEST_GAP
from jaxbarrier.contracts.slips import warn_of_shares_as_levels
from jaxbarrier.contracts.stretches import Stretches
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.percent import warn_of_percent
from jaxbarrier.runtime.padding import long_past, padded_size, with_filler_first

Watch = Literal["expiry", "always"]

_IDLE_DATE = {"upper": np.inf, "redemption": 1.0, "coupon": 0.0, "coupon_level": 0.0}
_WATCH_SIZES = (FEWEST_DATES, 320, 1600, MOST_DATES)  # the middle two hold 1 and 5 years of days
# From these sizes on, a share of the notional is more likely a percentage.
_SUSPECT = {
    "redemption": 10.0,
    "unharmed": 10.0,
    "gearing": 50.0,
    "coupon": 1.0,
    "call_coupon": 1.0,
    "spread": 0.5,
}


def _checked_watch(watched: Watch | Numbers) -> Word | Numbers:
    if not isinstance(watched, str):
        return watched
    if watched not in ("expiry", "always"):
        problem = f"is {watched!r}, but must be 'expiry', 'always' or a list of dates"
        raise InputError("Autocallable", "watched", problem)
    return Word(watched)


@also_by_trade
class Autocallable(Contract):
    """A note that pays coupons, may be called on each of its `dates`, and ends in a knock-in put.

    Levels are prices. Amounts are shares of `notional`, paid `lag` years after their date.

    1. On each date, `coupon` is paid if `S >= coupon_level`. With `memory`, so are those that were
       missed before it. `owed` is their sum so far.
    2. Then, if `S >= upper`, the note ends and pays `redemption`.
    3. It is knocked in by `S <= lower`, `watched` at `"expiry"`, `"always"` or on a list of dates;
       or earlier, with `touched="lower"`.
    4. Never called, it pays `unharmed` on the last date if it was never knocked in, and else
       `max(floor, 1 - gearing * max(1 - S / strike, 0))`.

    `upper`, `redemption`, `coupon` and `coupon_level` are one number, or one for each date. A
    `call_coupon` a year accrues from `start`, and is added to `redemption` and `unharmed`. The
    issuer's credit `spread` is added to the rate in the discounting alone.

    >>> import jaxbarrier as jb
    >>> terms = dict(upper=100, coupon=0.04, coupon_level=80, memory=True, lower=70)
    >>> phoenix = jb.Autocallable([0.5, 1, 1.5, 2], strike=100, notional=1000, **terms)
    """

    dates: Array
    strike: Array
    notional: Array
    upper: Array
    redemption: Array
    coupon: Array
    coupon_level: Array
    memory: bool
    lower: Array | None
    watched: Word | Array
    unharmed: Array
    gearing: Array
    floor: Array
    lag: Array
    touched: Literal["lower"] | None
    owed: Array
    call_coupon: Array
    start: Array
    spread: Array
    _dated = ("dates", *_IDLE_DATE)
    _numbers: ClassVar[Names] = (
        *_dated,
        *("strike", "notional", "watched", "unharmed", "gearing", "floor", "lag", "owed"),
        *("call_coupon", "start", "spread"),
    )
    _optional_numbers = ("lower",)
    _choices: ClassVar[Names] = ("memory", "touched")
    _price_fields = ("strike", "upper", "coupon_level", "lower")

    def __init__(
        self,
        dates: Numbers,
        *,
        strike: Numbers,
        notional: Numbers = 1,
        upper: Numbers = np.inf,
        redemption: Numbers = 1,
        coupon: Numbers = 0,
        coupon_level: Numbers = 0,
        memory: bool = False,
        lower: Numbers | None = None,
        watched: Watch | Numbers = "expiry",
        unharmed: Numbers = 1,
        gearing: Numbers = 1,
        floor: Numbers = 0,
        lag: Numbers = 0,
        touched: Literal["lower"] | None = None,
        owed: Numbers = 0,
        call_coupon: Numbers = 0,
        start: Numbers = 0,
        spread: Numbers = 0,
    ) -> None:
        if not isinstance(memory, bool | np.bool_):
            raise InputError("Autocallable", "memory", f"is {memory!r}, but must be True or False")
        for side in each_choice(touched):
            choose("Autocallable", "touched", side, (None, "lower"))
            if side is not None and lower is None:
                problem = "is 'lower', but there is no lower barrier: give its level too"
                raise InputError("Autocallable", "touched", problem)
        self._fill(
            dates=dates,
            strike=strike,
            notional=notional,
            upper=upper,
            redemption=redemption,
            coupon=coupon,
            coupon_level=coupon_level,
            memory=bool(memory),
            lower=lower,
            watched=_checked_watch(watched),
            unharmed=unharmed,
            gearing=gearing,
            floor=floor,
            lag=lag,
            touched=touched,
            owed=owed,
            call_coupon=call_coupon,
            start=start,
            spread=spread,
        )

    def _is_part(self, field: str, value: object) -> bool:
        return isinstance(value, Word) and field == "watched"

    def _own_axes(self, field: str) -> int:
        return 1 if field == "watched" else super()._own_axes(field)

    def _check_shapes(self, numbers: dict[str, Any]) -> None:
        if (watched := numbers.get("watched")) is not None:
            numbers["watched"] = watched = watched if np.ndim(watched) else watched[None]
            if not 0 < watched.shape[-1] <= MOST_DATES:
                problem = f"has {watched.shape[-1]:,} dates, but must have from 1 to {MOST_DATES:,}"
                raise InputError("Autocallable", "watched", problem)
        super()._check_shapes(numbers)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("dates", fields.dates)
        yield increasing("dates", fields.dates, SHORTEST_GAP)
        for name in "notional", "unharmed", "floor", "call_coupon", "start", "spread":
            yield finite(name, getattr(fields, name))
        for name in "gearing", "lag", "owed":
            yield not_negative(name, getattr(fields, name))
        yield positive("strike", fields.strike)
        owed, floor = fields.owed, fields.floor
        remembers = is_chosen(fields.memory, True)
        yield Rule("owed", owed, (owed == 0) | remembers, "must be 0 unless memory is true")
        demand = "must be a share of the notional, no more than 1 or unharmed"
        yield Rule("floor", floor, (floor <= 1) | (floor <= fields.unharmed), demand)
        if fields.lower is not None:
            yield not_negative("lower", fields.lower)
        for rule in _rules_by_date(fields):
            yield rule._replace(dates=fields.dates)
        if not isinstance(watched := fields.watched, Word):
            yield finite("watched", watched)
            yield increasing("watched", watched, SHORTEST_GAP)
            last, demand = fields.dates[..., -1:], "must not be after the last of the dates"
            yield Rule("watched", watched, watched <= last + SAME_DATE, demand, last)

    def _check_units(self, names: Collection[str]) -> None:
        for name in _SUSPECT.keys() & set(names):
            warn_of_percent(self, name, _SUSPECT[name])
        for name in {"upper", "coupon_level", "lower"} & set(names):
            warn_of_shares_as_levels(self, name, self.strike)

    @property
    def _watch_dates(self) -> Array | None:
        """The dates on which `lower` is looked at, or None if it is watched always."""
        if not isinstance(self.watched, Word):
            return self.watched
        return self.dates[..., -1:] if self.watched == "expiry" else None

    @property
    def _is_always_watched(self) -> Flag:
        return np.bool_(self._watch_dates is None)

    def _accrued(self) -> Array:
        """By date, what `call_coupon` has come to."""
        return self.call_coupon[..., None] * (self.dates - self.start[..., None])

    @property
    def _awaits_touch(self) -> Flag:
        return on_host(self.notional) != 0

    def _payment_dates(self) -> np.ndarray:
        return np.asarray(self.dates)

    def _knock_in(self) -> list[Stretches]:
        if self.lower is None:
            return []
        if (watched := self._watch_dates) is None:
            return [Stretches.flat("lower", -np.inf, self.dates[..., -1:], self.lower)]
        return [Stretches.flat("lower", watched, watched, self.lower)]

    def _stretches(self) -> Iterator[Stretches]:
        yield from self._knock_in()
        yield Stretches.of("upper", self.dates, self.dates, self.upper, self.upper)

    def _named_stretches(self) -> Iterator[tuple[str, Stretches]]:
        return named_levels(self, self._knock_in())

    def _through(self, path: Path) -> Lived:
        return lived_note(self, self._knock_in(), self._accrued(), path)

    def _voided(self, is_void: np.ndarray) -> "Autocallable":
        """A note that was called has no notional left."""
        return with_fields(self, {"notional": np.where(is_void, 0.0, self.notional)[()]})

    def _no_touch(self, market: Market) -> NoReturn:
        raise TypeError("autocall_breakdown gives an Autocallable's chances of a call or knock-in")

    def _general(self, market: Market) -> "GeneralAutocallable":
        count, watched = self.dates.shape[-1], self._watch_dates
        size = padded_size(count, FEWEST_DATES)
        idle = _IDLE_DATE | {"dates": long_past(self.dates, size - count)}
        padded = {x: with_filler_first(getattr(self, x), idle[x], count, size) for x in idle}
        listed = long_past(self.dates, 1) if watched is None else watched
        count = listed.shape[-1]
        size = next(size for size in _WATCH_SIZES if size >= count)
        changes = {
            "watched": with_filler_first(listed, long_past(listed, size - count), count, size),
            "always": as_number(watched is None),
            "lower": np.float64(0) if self.lower is None else self.lower,
            "memory": as_number(self.memory),
            "touched": as_number(self.touched),
        }
        return unchecked(GeneralAutocallable, **self._arguments() | padded | changes)


def _rules_by_date(fields: Any) -> Iterator[Rule]:
    upper, dates = fields.upper, fields.dates
    yield Rule("upper", upper, upper > 0, "must be positive, or inf for no call")
    yield finite("redemption", fields.redemption)
    yield finite("coupon", fields.coupon)
    yield Rule("coupon_level", fields.coupon_level, fields.coupon_level >= 0, "must be 0 or more")
    if fields.lower is not None:
        lower, demand = fields.lower[..., None], "a call level must not be below lower"
        yield Rule("upper", upper, upper >= lower, demand, lower)
    start, accrues = fields.start[..., None], (fields.call_coupon[..., None] != 0)
    is_paid = (upper < np.inf) | (dates == dates[..., -1:])
    holds = (start <= dates + SHORTEST_GAP) | ~(accrues & is_paid)
    yield Rule("start", start, holds, "call_coupon must start to accrue before it is paid")


class GeneralAutocallable(Autocallable):
    """Idle dates of long ago come first. A note that is watched `always` has only such."""

    always: Array
    _numbers = (*Autocallable._numbers, "memory", "touched", "always")
    _choices = ()
    _is_general = True

    @property
    def _is_always_watched(self) -> Flag:
        """A long list of dates is spared the cost of a window."""
        is_short = np.shape(self.watched)[-1] == FEWEST_DATES
        return is_chosen(self.always, True) if is_short else np.False_
