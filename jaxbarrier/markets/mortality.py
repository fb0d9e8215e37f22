"""Random expiries: the time of a death, independent of the market."""

import warnings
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
from jaxbarrier.runtime.unstable import is_traced

MOST_CANCELLATION = 1e7
"""The most that the sizes of a lifetime's weights may add up to, for prices good to 1e-9."""

_OLDEST = 130


class Mortality(Terms):
    """The base of the two random expiries. Each starts at time 0."""

    _horizon: ClassVar[str]
    """Its name in the table of methods."""

    def _rules_in(self, market: Any) -> Iterator[Rule]:
        yield not_negative("market.time", market.time, ": a life starts at time 0")


class Lifetime(Mortality):
    """A random expiry with the density `sum(weights * rates * exp(-rates * t))`.

    Terms lie on the last axis. The weights sum to 1 and may be negative; by default they are equal.
    """

    rates: Array
    weights: Array | None
    _horizon = "Lifetime"
    _numbers = ("rates",)
    _optional_numbers = ("weights",)
    _dated = _numbers + _optional_numbers

    def __init__(self, rates: Numbers, weights: Numbers | None = None) -> None:
        self._fill(rates=rates, weights=weights)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield positive("rates", fields.rates)
        if fields.weights is not None:
            weights = fields.weights + 0 * fields.rates
            total, size = weights.sum(axis=-1), abs(weights).sum(axis=-1)
            yield Rule("sum of weights", total, abs(total - 1) <= 1e-6 + 1e-14 * size, "must be 1")

    def _surviving(self, time: Any) -> Any:
        """The weights given survival to `time`, but for a common positive factor."""
        excess = self.rates - self.rates.min(axis=-1, keepdims=True)
        decay = array_library(excess, time).exp(-excess * time[..., None])
        return decay if self.weights is None else self.weights * decay

    def _rules_in(self, market: Any) -> Iterator[Rule]:
        yield from super()._rules_in(market)
        weights = self._surviving(market.time)
        holds = abs(weights).sum(axis=-1) < MOST_CANCELLATION * weights.sum(axis=-1)
        demand = (
            f"the lifetime's weights must leave a chance of living to it that is positive, and at "
            f"least {1 / MOST_CANCELLATION} of their sizes: use fewer terms, or a LifeTable"
        )
        yield Rule("market.time", market.time, holds, demand)

    def _outlasts(self, field: str, rate: Any) -> Rule:
        least = self.rates.min(axis=-1)
        demand = "the expectation is infinite unless it exceeds minus the smallest mortality rate"
        return Rule(field, rate, rate > -least, demand, -least)


class LifeTable(Mortality):
    """A random expiry from one-year death rates `qx`, indexed from age 0 on the last axis.

    `age` is that at time 0, and deaths are uniform within a year of age. Nothing is paid after
    `term`, or after the table's end.
    """

    qx: Array
    age: Array
    term: Array | None
    _horizon = "LifeTable"
    _numbers = ("qx", "age")
    _optional_numbers = ("term",)
    _dated = ("qx",)

    def __init__(self, qx: Numbers, age: Numbers, *, term: Numbers | None = None) -> None:
        self._fill(qx=qx, age=age, term=term)
        if not any(map(is_traced, (self.qx, self.age, self.term))):
            self._warn_of_survivors()

    def _warn_of_survivors(self) -> None:
        qx, age = np.asarray(self.qx), np.asarray(self.age)
        onward = np.cumprod(1 - qx[..., ::-1], axis=-1)[..., ::-1]
        outlasts = age + (np.inf if self.term is None else np.asarray(self.term)) > qx.shape[-1]
        oldest = int(np.max(age + 0 * outlasts, where=outlasts, initial=-1))
        if oldest >= 0 and (share := onward[..., oldest].max()) > 1e-3:
            warnings.warn(
                f"LifeTable: {share:.1%} of the lives aged {oldest} outlast qx, and are paid "
                "nothing: end it with a rate of 1, or give a term",
                stacklevel=3,
            )

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        chance = (fields.qx >= 0) & (fields.qx <= 1)
        yield Rule("qx", fields.qx, chance, "must be a chance from 0 to 1, not a rate per thousand")
        yield not_negative("age", fields.age)
        ages = fields.qx.shape[-1]
        yield Rule("age", fields.age, fields.age < ages, "must be below the length of qx", ages)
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
            a[..., None], b[..., None], c[..., None], np.arange(_OLDEST + 1)
        )
        qx = -library.expm1(-a - b * c**ages * (c - 1) / library.log(c))
        return cls(library.where(ages == _OLDEST, 1.0, qx), age, term=term)
