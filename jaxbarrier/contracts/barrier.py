"""Contracts with one or two flat barriers that are always monitored."""

from collections.abc import Collection, Iterator
from typing import Any, ClassVar, Literal

import numpy as np
from jax import Array

from jaxbarrier._checks import InputError, Numbers, Rule, choose, finite, not_negative, ordered
from jaxbarrier._slips import warn
from jaxbarrier._terms import Names, Terms, unchecked
from jaxbarrier.contracts.base import (
    SIDES,
    SWITCHED_OFF,
    Expiring,
    Expiry,
    also_by_trade,
    expiry_rules,
)
from jaxbarrier.contracts.choices import Flag, as_number, each_choice, is_chosen
from jaxbarrier.contracts.knocks import knocked
from jaxbarrier.contracts.path import Lived, Path, Touch
from jaxbarrier.contracts.payoffs import Cash, Payoff
from jaxbarrier.contracts.slips import warn_of_idle_rebate
from jaxbarrier.contracts.stretches import Side, Stretches
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import Lifetime
from jaxbarrier.runtime.unstable import is_traced

Timing = Literal["hit", "expiry"]
_FRESH_FIT = 2.0  # years


def both_sides(lower: Array | None, upper: Array | None) -> dict[str, Any]:
    """By side, its level, or the one that switches it off."""
    levels = {"lower": lower, "upper": upper}
    return {side: SWITCHED_OFF[side] if level is None else level for side, level in levels.items()}


def given_sides(lower: object, upper: object) -> list[Side]:
    return [side for side, level in zip(SIDES, (lower, upper), strict=True) if level is not None]


def check_sides(owner: str, sides: Collection[str], touched: str | None = None) -> None:
    if not sides:
        raise InputError(owner, "lower", "and upper are both missing: give at least one level")
    for side in each_choice(touched):
        choose(owner, "touched", side, (None, *SIDES))
        if side is not None and side not in sides:
            problem = f"is {side!r}, but there is no {side} barrier: give its level too"
            raise InputError(owner, "touched", problem)


def level_rules(lower: Any, upper: Any, suffix: str = "") -> Iterator[Rule]:
    if lower is not None:
        yield not_negative(f"lower{suffix}", lower)
    if upper is not None:
        yield Rule(f"upper{suffix}", upper, upper > 0, "must be positive")
    if lower is not None and upper is not None:
        yield ordered(f"lower{suffix}", lower, f"upper{suffix}", upper)


class Rebate(Terms):
    """Cash that depends on which barrier is touched first.

    `lower` or `upper` is paid for that side, at the `"hit"` or at `"expiry"`. `untouched` is paid
    at expiry if neither was touched: the usual rebate of a knock-in.
    """

    lower: Array
    upper: Array
    at: Timing
    untouched: Array
    _numbers: ClassVar[Names] = ("lower", "upper", "untouched")
    _choices: ClassVar[Names] = ("at",)

    def __init__(
        self, *, lower: Numbers = 0, upper: Numbers = 0, at: Timing = "hit", untouched: Numbers = 0
    ) -> None:
        choose("Rebate", "at", at, ("hit", "expiry"))
        self._fill(lower=lower, upper=upper, at=at, untouched=untouched)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("lower", fields.lower)
        yield finite("upper", fields.upper)
        yield finite("untouched", fields.untouched)


class GeneralRebate(Rebate):
    """Its `at` is `None` for a trade that has no rebate."""

    _numbers = (*Rebate._numbers, "at")
    _choices = ()

    @classmethod
    def of(cls, rebate: Rebate | None, *, is_costly: bool) -> "GeneralRebate | None":
        """Where a rebate `is_costly`, a trade that has none gets none.

        It doubles the time to compile windows, and slows a long row of fixings.
        """
        if rebate is None and is_costly:
            return None
        if rebate is None:
            return unchecked(
                cls, **dict.fromkeys(Rebate._numbers, np.float64(0)), at=as_number(None)
            )
        return unchecked(cls, **vars(rebate) | {"at": as_number(rebate.at)})


class FlatBarriers(Expiring):
    """What the contracts of this module share: an expiry, the levels and their history."""

    lower: Array | None
    upper: Array | None
    touched: Side | None
    _optional_numbers = ("lower", "upper")

    def _fill(self, **fields: Any) -> None:
        sides = given_sides(fields["lower"], fields["upper"])
        check_sides(type(self).__name__, sides, fields["touched"])
        super()._fill(**fields)

    def _fill_option(
        self, knock: str, rebate: Rebate | None, touched: Side | None, **terms: object
    ) -> None:
        """`_fill`, for an option that knocks in or out and may have a rebate."""
        name = type(self).__name__
        if rebate is not None:
            self._require("rebate", rebate, Rebate, "Rebate(lower=2)")
        choose(name, "knock", knock, ("out", "in"))
        self._fill(**terms, knock=knock, rebate=rebate, touched=touched)
        for side in SIDES if rebate is not None else ():
            warn_of_idle_rebate(name, side, getattr(rebate, side), [getattr(self, side)])

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)
        yield from level_rules(fields.lower, fields.upper)

    @property
    def _awaits_touch(self) -> Flag:
        return is_chosen(self.touched, None)

    def _warn_of_slips_in(self, market: Market) -> None:
        super()._warn_of_slips_in(market)
        is_fitted = isinstance(self.expiry, Lifetime) and self.expiry.until is not None
        if (
            is_fitted
            and not is_traced(market.time)
            and np.any(np.asarray(market.time) > _FRESH_FIT)
        ):
            warn(
                f"{type(self).__name__}: a lifetime is fitted best for its first years, so at a "
                "later market.time a barrier may be far off: fit again at the attained age"
            )

    def _through(self, path: Path) -> Lived:
        touch = Touch.first(self._stretches(), path).by(self._covered_until())
        return knocked(self._as_barrier(), touch, self._settlement(path))

    def _stretches(self) -> Iterator[Stretches]:
        for side in given_sides(self.lower, self.upper):
            yield Stretches.flat(side, -np.inf, self._payment_dates(), getattr(self, side))

    def _no_touch(self, market: Market) -> "NoTouch":
        return NoTouch(self.expiry, lower=self.lower, upper=self.upper, touched=self.touched)

    def _as_barrier(self) -> "Barrier":
        """The `Barrier` for which it is a shorthand."""
        raise NotImplementedError

    def _knock_out(self, payoff: Payoff, rebate: Rebate | None) -> "Barrier":
        """One with these barriers and this history."""
        shared = {name: getattr(self, name) for name in ("expiry", *SIDES, "touched")}
        kind = Barrier._class_for([self.touched])
        return unchecked(kind, payoff=payoff, knock="out", rebate=rebate, **shared)

    def _general(self, market: Market) -> "GeneralBarrier":
        barrier = self._as_barrier()
        return unchecked(
            GeneralBarrier,
            payoff=barrier.payoff._general(),
            expiry=self.expiry,
            **both_sides(self.lower, self.upper),
            knock=as_number(barrier.knock),
            rebate=GeneralRebate.of(barrier.rebate, is_costly=market._model == "Curve"),
            touched=as_number(self.touched),
        )


@also_by_trade
class Barrier(FlatBarriers):
    """Pays `payoff` at `expiry` if no barrier was touched (`knock="out"`), or if one was (`"in"`).

    A touch is `S <= lower` or `S >= upper`. Within a batch, `lower=0` or `upper=inf` switches a
    side off. `touched` names the side of an earlier touch. `rebate` is paid in either case.

    >>> import jaxbarrier as jb
    >>> jb.Barrier(jb.Put(100), 1, lower=80, knock="in")
    Barrier(payoff=Put(strike=100.0), expiry=1.0, lower=80.0, knock='in')
    """

    payoff: Payoff
    knock: Literal["out", "in"]
    rebate: Rebate | None
    _parts = ("payoff", "rebate")
    _numbers: ClassVar[Names] = ("expiry",)
    _choices: ClassVar[Names] = ("knock", "touched")

    def __init__(
        self,
        payoff: Payoff,
        expiry: Expiry,
        *,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        knock: Literal["out", "in"] = "out",
        rebate: Rebate | None = None,
        touched: Side | None = None,
    ) -> None:
        self._require("payoff", payoff, Payoff, "Call(100)")
        terms = {"payoff": payoff, "expiry": expiry, "lower": lower, "upper": upper}
        self._fill_option(knock, rebate, touched, **terms)

    def _convergence(self, lifetime: Lifetime, market: Market) -> Iterator[Rule]:
        yield from super()._convergence(lifetime, market)
        out, levels = is_chosen(self.knock, "out"), both_sides(self.lower, self.upper)
        floored, capped = out & (levels["lower"] > 0), out & (levels["upper"] < np.inf)
        yield from self.payoff._growth_rules(lifetime, market, floored=floored, capped=capped)

    @property
    def _holds_code(self) -> bool:
        return self.payoff._holds_code

    def _as_barrier(self) -> "Barrier":
        return self


class GeneralBarrier(Barrier):
    """It has both sides, and stands for the touch options too."""

    _numbers = ("expiry", "knock", "touched")
    _choices = ()
    _is_general = True


class _Touch(FlatBarriers):
    amount: Array
    _numbers = ("expiry", "amount")

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from FlatBarriers._rules(fields)
        yield finite("amount", fields.amount)


@also_by_trade
class NoTouch(_Touch):
    """Pays `amount` at `expiry` if no barrier was touched: a knock-out `Barrier` on `Cash`."""

    _choices = ("touched",)

    def __init__(
        self,
        expiry: Expiry,
        *,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        amount: Numbers = 1,
        touched: Side | None = None,
    ) -> None:
        self._fill(expiry=expiry, lower=lower, upper=upper, amount=amount, touched=touched)

    def _as_barrier(self) -> Barrier:
        return self._knock_out(unchecked(Cash, amount=self.amount), rebate=None)


@also_by_trade
class OneTouch(_Touch):
    """Pays `amount` if a barrier is touched by `expiry`: a `Barrier` with only a `Rebate`."""

    at: Timing
    _choices = ("at", "touched")

    def __init__(
        self,
        expiry: Expiry,
        *,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        amount: Numbers = 1,
        at: Timing = "hit",
        touched: Side | None = None,
    ) -> None:
        choose("OneTouch", "at", at, ("hit", "expiry"))
        self._fill(expiry=expiry, lower=lower, upper=upper, amount=amount, at=at, touched=touched)

    def _as_barrier(self) -> Barrier:
        amounts = {"lower": self.amount, "upper": self.amount, "untouched": np.float64(0)}
        return self._knock_out(Cash(0), unchecked(Rebate, **amounts, at=self.at))
