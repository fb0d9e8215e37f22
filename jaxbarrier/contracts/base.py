"""The bases of all contracts: what each answers for itself."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbarrier._checks import Numbers, Rule, not_negative
from jaxbarrier._terms import Names, Terms
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import Lifetime, Mortality

Expiry = Numbers | Mortality
Side = Literal["lower", "upper"]
SIDES: tuple[Side, Side] = ("lower", "upper")
SWITCHED_OFF = {"lower": np.float64(0), "upper": np.float64(np.inf)}
_PAYOFF_LEVELS = ("strike", "above", "below", "kinks")

FEWEST_DATES = 64
"""Dates are padded to at least this many, which holds five years of months."""


class Stretches(NamedTuple):
    """On the last axis: barriers that run from `first` at the `start` to `last` at the `end`.

    A fixing starts and ends at once. `cuts` are dates that divide a single stretch into periods.
    """

    side: Side
    start: np.ndarray
    end: np.ndarray
    first: np.ndarray
    last: np.ndarray
    cuts: np.ndarray | None = None

    @classmethod
    def of(
        cls, side: Side, start: ArrayLike, end: ArrayLike, first: ArrayLike, last: ArrayLike
    ) -> "Stretches":
        start, end, first, last = np.broadcast_arrays(*np.atleast_1d(start, end, first, last))
        return cls(side, start, end, first, last)

    @classmethod
    def flat(cls, side: Side, start: ArrayLike, end: ArrayLike, level: ArrayLike) -> "Stretches":
        """For a `level` that is one number a trade."""
        level = np.asarray(level)[..., None]
        return cls.of(side, start, end, level, level)


class Contract(Terms):
    """The base of everything that `jaxbarrier.price` values."""

    _kind: ClassVar[str]
    """Its name in the table of methods. A general form has that of the class that it extends."""
    _price_fields: ClassVar[Names] = (*_PAYOFF_LEVELS, *SIDES, "extreme", "high", "low")
    """The names of those numbers that are prices of the asset."""
    _is_general: ClassVar[bool] = False
    _is_european: ClassVar[bool] = False
    """Whether it pays by the final price alone."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not cls._is_general:
            cls._kind = cls.__name__

    def _rules_in(self, market: Any) -> Iterable[Rule]:
        """What these terms and their `market` must satisfy together."""
        return ()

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
    def _holds_code(self) -> bool:
        """Whether it has a function of the user's, and so can share no program."""
        return False

    @property
    def _is_plain(self) -> bool:
        """Whether it is a call or a put with no barrier, whose price rises with volatility."""
        return False

    @property
    def _awaits_touch(self) -> bool:
        """Whether a touch today would change its terms from now on."""
        return False

    def _payment_dates(self) -> np.ndarray:
        """On the last axis, in order. A death has the date infinity."""
        raise NotImplementedError

    def _stretches(self) -> Iterable[Stretches]:
        """Where and when its concrete barriers stand."""
        return ()

    def _no_touch(self, market: Market) -> Any:
        """The contract that pays 1 if its barriers are never touched."""
        raise TypeError(f"a {type(self).__name__} has no barrier to survive")


def expiry_rules(expiry: Array | Mortality) -> Iterator[Rule]:
    if not isinstance(expiry, Mortality):
        yield not_negative("expiry", expiry, ": it is a date in years from time 0")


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

    def _rules_in(self, market: Any) -> Iterator[Rule]:
        if isinstance(self.expiry, Mortality):
            yield from self.expiry._rules_in(market)
        if isinstance(self.expiry, Lifetime):
            yield from self._convergence(self.expiry, market)

    def _convergence(self, lifetime: Lifetime, market: Any) -> Iterator[Rule]:
        """The conditions for a finite expectation."""
        yield lifetime._outlasts("market.rate", market.rate)
