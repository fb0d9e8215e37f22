"""The bases of all contracts: what each answers for itself."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, TypeVar

import jax
import numpy as np
from jax import Array

from jaxbarrier._checks import Numbers, Rule
from jaxbarrier._slips import warn
from jaxbarrier._terms import Names, Terms
from jaxbarrier.contracts.choices import EachTrade, Flag
from jaxbarrier.contracts.dates import SAME_DATE, from_time_zero
from jaxbarrier.contracts.path import Lived, Path, Settlement
from jaxbarrier.contracts.stretches import Side, Stretches
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import LifeTable, Lifetime, Mortality
from jaxbarrier.runtime.unstable import is_traced

Expiry = Numbers | Mortality
SIDES: tuple[Side, Side] = ("lower", "upper")
SWITCHED_OFF = {"lower": np.float64(0), "upper": np.float64(np.inf)}
_PAYOFF_LEVELS = ("strike", "above", "below", "kinks")

FEWEST_DATES = 64
"""Dates are padded to at least this many, which holds five years of months."""


class Contract(Terms):
    """The base of everything that `jaxbarrier.price` values."""

    _kind: ClassVar[str]
    """Its name in the table of methods. A general form has that of the class that it extends."""
    _price_fields: ClassVar[Names] = (*_PAYOFF_LEVELS, *SIDES, "extreme", "high", "low")
    """The names of those numbers that are prices of the asset."""
    _is_general: ClassVar[bool] = False
    _is_european: ClassVar[bool] = False
    """Whether it pays by the final price alone."""
    _assets: ClassVar[int] = 1
    _one_choice_class: ClassVar[type[Any] | None] = None
    _each_trade_class: ClassVar[type[Any] | None] = None
    """See `also_by_trade`."""
    _observed_until: float | None = None
    """The last time that `advance` took it through. It is no term, and `replace` drops it."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not cls._is_general:
            cls._kind = cls.__name__

    @classmethod
    def _class_for(cls, values: Iterable[object]) -> type[Any]:
        """The class of this kind that can hold these `values` of its fields."""
        by_trade = any(isinstance(value, EachTrade) for value in values)
        return (cls._each_trade_class if by_trade else cls._one_choice_class) or cls

    def _fill(self, **fields: Any) -> None:
        super()._fill(**fields)
        self.__dict__.pop("_observed_until", None)  # other terms may have had another history
        object.__setattr__(self, "__class__", self._class_for(fields.values()))

    def _rules_in(self, market: Any) -> Iterable[Rule]:
        """What these terms and their `market` must satisfy together."""
        return ()

    def _warn_of_slips_in(self, market: Any) -> None:
        """Of what is valid in this `market`, but likely not what was meant."""
        until = self._observed_until
        if until is not None and not any(map(is_traced, jax.tree.leaves((self, market.time)))):
            self._warn_of_stale_history(until, np.asarray(market.time))

    def _warn_of_stale_history(self, until: float, time: np.ndarray) -> None:
        owner = f"{type(self).__name__}: its history ends at {until:g}"
        if (time < until - SAME_DATE).any():
            warn(f"{owner}, but market.time is {time.min():g}: set that to the valuation time")
            return
        ends = [x.end for x in self._stretches() if x.are_fixings]
        is_running = time[..., None] <= self._payment_dates()[..., -1:] + SAME_DATE
        is_running = is_running & np.asarray(self._awaits_touch)[..., None]
        for dates in self._payment_dates(), *ends:
            is_skipped = is_running & (until < dates) & (dates < time[..., None] - SAME_DATE)
            if is_skipped.any():
                date = np.broadcast_to(dates, is_skipped.shape)[is_skipped].min()
                warn(f"{owner}, but market.time is past its date {date:g}: advance it further")
                return

    def _through(self, path: Path) -> Lived:
        """What a `path` of prices does to it, and what it pays on the way. It works in NumPy."""
        raise NotImplementedError

    def _voided(self, is_void: np.ndarray) -> "Contract":
        """With terms worth nothing for the trades that `_through` found void."""
        raise NotImplementedError

    def _general(self, market: Any) -> "Contract":
        """The same concrete trades with their choices as numbers and their dates padded.

        So all trades of a family take one program. It is not asked of one that `_holds_code`.
        """
        return self

    @property
    def _horizon(self) -> str:
        """What ends it, as the table of methods names that."""
        return "date"

    @property
    def _variant(self) -> str:
        """What follows its kind's name in the table of methods, such as `" on fixings"`."""
        return ""

    @property
    def _holds_code(self) -> bool:
        """Whether it has a function of the user's, and so can share no program."""
        return False

    @property
    def _is_plain(self) -> bool:
        """Whether it is a call or a put with no barrier, whose price rises with volatility."""
        return False

    @property
    def _is_plain_american(self) -> bool:
        """Whether it is such a call or put, but may be exercised early."""
        return self._has_no_barrier

    @property
    def _has_no_barrier(self) -> bool:
        """Whether it is of a kind that may have barriers or not, and has none."""
        return False

    @property
    def _awaits_touch(self) -> Flag:
        """Whether a touch could still change it."""
        return np.True_

    def _payment_dates(self) -> np.ndarray:
        """On the last axis, in order. A death has the date infinity."""
        raise NotImplementedError

    def _settlement(self, path: Path) -> Settlement:
        """Where its last date lies on the `path`."""
        return Settlement.on(path, self._payment_dates()[..., -1])

    def _stretches(self) -> Iterable[Stretches]:
        """Where and when its concrete barriers stand."""
        return ()

    def _named_stretches(self) -> Iterable[tuple[str, Stretches]]:
        """All that a plot of its levels shows, each with its name."""
        return ((stretches.side, stretches) for stretches in self._stretches())

    def _no_touch(self, market: Market) -> Any:
        """The contract that pays 1 if its barriers are never touched."""
        raise TypeError(f"a {type(self).__name__} has no barrier to survive")


Kind = TypeVar("Kind", bound=Contract)


def also_by_trade(kind: type[Kind]) -> type[Kind]:
    """Lets the last of a contract's `_choices`, which is its history, be an `EachTrade`.

    A word is static and an array is a leaf, and a class is one kind of pytree. So such a batch is
    of a subclass, which has the same name.
    """
    *others, history = kind._choices
    members = {
        "_choices": tuple(others),
        "_parts": (*kind._parts, history),
        "__module__": kind.__module__,
        "__qualname__": f"{kind.__name__}._each_trade_class",  # where pickle finds it
    }
    kind._one_choice_class, kind._each_trade_class = kind, type(kind.__name__, (kind,), members)
    return kind


def expiry_rules(expiry: Array | Mortality) -> Iterator[Rule]:
    if not isinstance(expiry, Mortality):
        yield from_time_zero("expiry", expiry, ": it is a date in years from time 0")


class Expiring(Contract):
    """A contract whose expiry may be a date or a death."""

    expiry: Any

    def _is_part(self, field: str, value: object) -> bool:
        return field == "expiry" and isinstance(value, Mortality)

    @property
    def _horizon(self) -> str:
        return self.expiry._horizon if isinstance(self.expiry, Mortality) else "date"

    def _payment_dates(self) -> np.ndarray:
        return np.asarray(np.inf if isinstance(self.expiry, Mortality) else self.expiry)[..., None]

    def _covered_until(self) -> Any:
        """The last time at which a touch is paid for, if that comes before its expiry."""
        if not isinstance(table := self.expiry, LifeTable):
            return np.inf
        term = np.inf if table.term is None else table.term
        return np.minimum(term, table.qx.shape[-1] - table._position) - SAME_DATE

    def _rules_in(self, market: Any) -> Iterator[Rule]:
        if isinstance(self.expiry, Mortality):
            yield from self.expiry._rules_in(market)
        if isinstance(self.expiry, Lifetime):
            yield from self._convergence(self.expiry, market)

    def _convergence(self, lifetime: Lifetime, market: Any) -> Iterator[Rule]:
        """The conditions for a finite expectation."""
        yield lifetime._outlasts("market.rate", market.rate)
