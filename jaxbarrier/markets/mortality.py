"""Random expiries: the time of a death, independent of the market."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from jaxbarrier._checks import (
    Numbers,
    Rule,
    array_library,
    as_numbers,
    enforce,
    not_negative,
    on_host,
    positive,
)
from jaxbarrier._terms import Terms
from jaxbarrier.markets.ages import (
    OLDEST,
    first_age_of,
    labelled_first_age,
    warn_of_stacked_tables,
    warn_of_survivors,
)
from jaxbarrier.markets.pair import AnyMarket
from jaxbarrier.runtime.unstable import is_traced

MOST_CANCELLATION = 1e7
"""The most that the sizes of a lifetime's weights may add up to, for prices good to 1e-9."""

_FIT_AGAIN = "fit again at the attained age, or price the LifeTable itself"


class Mortality(Terms):
    """The base of the two random expiries. Each starts at time 0."""

    _horizon: ClassVar[str]
    """Its name in the table of methods."""

    def _rules_in(self, market: AnyMarket) -> Iterator[Rule]:
        yield not_negative("market.time", market.time, ": a life starts at time 0")


class Lifetime(Mortality):
    """A random expiry with the density `sum(weights * rates * exp(-rates * t))`.

    Terms lie on the last axis. The weights sum to 1 and may be negative; by default they are equal.
    One that approximates a table is priced only `until` that market time.
    """

    rates: Array
    weights: Array | None
    until: Array | None
    _horizon = "Lifetime"
    _numbers = ("rates",)
    _optional_numbers = ("weights", "until")
    _dated = ("rates", "weights")

    def __init__(
        self, rates: Numbers, weights: Numbers | None = None, *, until: Numbers | None = None
    ) -> None:
        self._fill(rates=rates, weights=weights, until=until)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield positive("rates", fields.rates)
        if fields.weights is not None:
            weights = fields.weights + 0 * fields.rates
            total, size = weights.sum(axis=-1), abs(weights).sum(axis=-1)
            yield Rule("sum of weights", total, abs(total - 1) <= 1e-6 + 1e-14 * size, "must be 1")
        if fields.until is not None:
            yield Rule("until", fields.until, fields.until >= 0, "must not be negative")

    def _surviving(self, time: Any) -> Any:
        """The weights given survival to `time`, but for a common positive factor."""
        excess = self.rates - self.rates.min(axis=-1, keepdims=True)
        decay = array_library(excess, time).exp(-excess * time[..., None])
        return decay if self.weights is None else self.weights * decay

    def _rules_in(self, market: AnyMarket) -> Iterator[Rule]:
        yield from super()._rules_in(market)
        time = market.time
        if self.until is not None:
            demand = f"the fit is out of date: {_FIT_AGAIN}. It holds up to the lifetime's until"
            yield Rule("market.time", time, time <= self.until, demand, self.until)
        weights = self._surviving(time)
        holds = abs(weights).sum(axis=-1) < MOST_CANCELLATION * weights.sum(axis=-1)
        demand = (
            f"the lifetime's weights must leave a chance of living to it that is positive, and at "
            f"least {1 / MOST_CANCELLATION} of their sizes: use fewer terms, {_FIT_AGAIN}"
        )
        yield Rule("market.time", time, holds, demand)
        if self.weights is not None and (is_traced(time) or np.any(time)):
            demand = (
                "by then the lifetime has a negative density, or chances of living on that are "
                f"not between 0 and 1: {_FIT_AGAIN}"
            )
            yield Rule("market.time", time, (time == 0) | self._is_a_law(weights), demand)

    def _is_a_law(self, weights: Any) -> Any:
        """Whether the `weights` of a later time still describe a time of death, more or less.

        A fit's chance of being alive swings about 0 in its tail. Given survival to a great age,
        those swings are all that is left.
        """
        total, rounding = weights.sum(axis=-1), 1e-12 * abs(weights).sum(axis=-1)
        holds = (weights * self.rates).sum(axis=-1) >= -rounding * self.rates.max(axis=-1)
        # At waits that double, from an eighth of the slowest term's mean.
        slowest = self.rates.min(axis=-1, keepdims=True)
        decay = array_library(self.rates).exp(-self.rates / slowest / 8)
        for _ in range(7):
            alive = (weights * decay).sum(axis=-1)
            holds = holds & (alive >= -0.15 * total) & (alive <= 1.02 * total)
            decay = decay * decay
        return holds

    def _outlasts(self, field: str, rate: Any) -> Rule:
        least = self.rates.min(axis=-1)
        demand = "the expectation is infinite unless it exceeds minus the smallest mortality rate"
        return Rule(field, rate, rate > -least, demand, -least)


class LifeTable(Mortality):
    """A random expiry from one-year death rates `qx`, with the years of age on the last axis.

    `qx[0]` is for `first_age`, by default 0. A pandas Series whose index is consecutive whole
    numbers ending by 130 gives the ages itself; any other index is only row numbers. `age` is that
    at time 0, and deaths are uniform within a year of age. Nothing is paid after `term`, or after
    the table's end.
    """

    qx: Array
    age: Array
    term: Array | None
    first_age: Array | None
    _horizon = "LifeTable"
    _numbers = ("qx", "age")
    _optional_numbers = ("term", "first_age")
    _dated = ("qx",)

    def __init__(
        self,
        qx: Numbers,
        age: Numbers,
        *,
        term: Numbers | None = None,
        first_age: Numbers | None = None,
    ) -> None:
        self._fill(qx=qx, age=age, term=term, first_age=first_age_of(qx, first_age))
        if not is_traced(self.qx):
            warn_of_stacked_tables(np.asarray(self.qx))
        term = np.inf if self.term is None else self.term
        numbers = self.qx, self.age, _first_age(self), term
        if not any(map(is_traced, numbers)):
            warn_of_survivors(*map(np.asarray, numbers))

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed. A `qx` labelled with ages brings its own."""
        labelled = labelled_first_age(qx := changes.get("qx", self.qx))
        # As many rates as before, under pandas' default labels, are for the same ages.
        if labelled is not None and (np.any(labelled) or np.shape(qx)[-1] != self.qx.shape[-1]):
            changes.setdefault("first_age", None)
        return super().replace(**changes)

    @property
    def _position(self) -> Any:
        """The years from the start of `qx` to time 0."""
        return self.age - _first_age(self)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        chance = (fields.qx >= 0) & (fields.qx <= 1)
        yield Rule("qx", fields.qx, chance, "must be a chance from 0 to 1, not a rate per thousand")
        yield not_negative("age", fields.age)
        age, first, limit = fields.age, _first_age(fields), "the length of qx"
        if fields.first_age is not None:
            is_whole = (first >= 0) & (first % 1 == 0)
            yield Rule("first_age", first, is_whole, "must be a whole number, and not negative")
            yield Rule("age", age, age >= first, "must not be below the table's first age", first)
            limit += " plus the first age"
        end = first + fields.qx.shape[-1]
        yield Rule("age", age, age < end, f"must be below {limit}", end)
        if fields.term is not None:
            yield Rule("term", fields.term, fields.term >= 0, "must not be negative")

    @classmethod
    def gompertz_makeham(
        cls, age: Numbers, *, a: Numbers, b: Numbers, c: Numbers, term: Numbers | None = None
    ) -> Self:
        """The table to age 130 for the force of mortality `a + b * c**x` at age `x`.

        >>> table = LifeTable.gompertz_makeham(60, a=2e-4, b=3e-6, c=1.12)
        >>> print(f"{table.qx[60]:.6f}")
        0.003047
        """
        owner = "LifeTable.gompertz_makeham"
        a, b, c = (on_host(as_numbers(owner, *pair)) for pair in zip("abc", (a, b, c), strict=True))
        ageing = Rule("c", c, (c > 1) & (c < 10), "must be between 1 and 10, such as 1.1")
        enforce(owner, [not_negative("a", a), positive("b", b), ageing])
        library = array_library(a, b, c)
        a, b, c, ages = library.broadcast_arrays(
            a[..., None], b[..., None], c[..., None], np.arange(OLDEST + 1)
        )
        qx = -library.expm1(-a - b * c**ages * (c - 1) / library.log(c))
        return cls(library.where(ages == OLDEST, 1.0, qx), age, term=term)


def _first_age(fields: Any) -> Any:
    return 0.0 if fields.first_age is None else fields.first_age
