"""What a contract pays, as a function of the final price `S`."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from jaxbarrier._checks import (
    InputError,
    Numbers,
    Rule,
    finite,
    not_negative,
    on_host,
    ordered,
)
from jaxbarrier._terms import Names, Terms, unchecked, with_fields
from jaxbarrier.contracts.choices import Flag, as_number, is_known, select
from jaxbarrier.contracts.frozen import FrozenFunction
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import Lifetime

_OPEN = -np.inf  # the `above` of a general payoff that has no such bound


class Payoff(Terms):
    """The base of all payoffs."""

    _holds_code: ClassVar[bool] = False

    def _general(self) -> "GeneralPayoff":
        raise TypeError(f"cannot price the payoff {type(self).__name__}: wrap it in Custom")

    def _growth_rules(
        self, lifetime: Lifetime, market: Market, *, floored: Any, capped: Any
    ) -> Iterable[Rule]:
        """For a finite value at a `lifetime`. Barriers may have `floored` or `capped` the price."""
        return ()


def _power_rule(
    power: Array, lifetime: Lifetime, market: Market, floored: Any, capped: Any
) -> Rule:
    """A power of the price must lie between the roots, unless the price is bounded on that side."""
    bounded = ((power >= 0) & capped) | ((power <= 0) & floored)
    carry = market.rate - market.dividend
    growth = power * (carry + (power - 1) * market.vol**2 / 2) - market.rate
    demand = (
        "the expectation is infinite unless it lies between the roots alpha and beta: "
        "power * (rate - dividend + (power - 1) * vol**2 / 2) - rate must be less than the "
        "smallest mortality rate"
    )
    least = lifetime.rates.min(axis=-1)
    return Rule("payoff.power", power, bounded | (growth < least), demand, least)


class GeneralPayoff(Payoff):
    """Pays `scale * S**power + cash` if `above < S < below`. Each built-in payoff is a case."""

    power: Array
    scale: Array
    cash: Array
    above: Array
    below: Array
    _numbers = ("power", "scale", "cash", "above", "below")

    @classmethod
    def of(
        cls,
        *,
        power: Any = 0,
        scale: Any = 0,
        cash: Any = 0,
        above: Any = _OPEN,
        below: Any = np.inf,
    ) -> "GeneralPayoff":
        given = {"power": power, "scale": scale, "cash": cash, "above": above, "below": below}
        return unchecked(cls, **{name: np.float64(0) + value for name, value in given.items()})

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        for name in "power", "scale", "cash":
            yield finite(name, getattr(fields, name))
        given = not_negative("above", fields.above)
        yield given._replace(holds=given.holds | (fields.above == _OPEN))
        yield Rule("below", fields.below, fields.below >= 0, "must not be negative")
        yield ordered("above", fields.above, "below", fields.below)

    def _growth_rules(
        self, lifetime: Lifetime, market: Market, *, floored: Any, capped: Any
    ) -> Iterator[Rule]:
        floored, capped = floored | (self.above > 0), capped | (self.below < np.inf)
        yield _power_rule(self.power, lifetime, market, floored, capped)


def _general_call_or_put(is_call: Flag, strike: Any) -> GeneralPayoff:
    sign = select(is_call, 1.0, -1.0)
    above, below = select(is_call, strike, _OPEN), select(is_call, np.inf, strike)
    return GeneralPayoff.of(power=1, scale=sign, cash=-sign * strike, above=above, below=below)


class Struck(Payoff):
    """A call or a put, as `_right` says."""

    strike: Array
    _right: Any
    _numbers: ClassVar[Names] = ("strike",)

    def __init__(self, strike: Numbers) -> None:
        self._fill(strike=strike)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield not_negative("strike", fields.strike)

    def _general(self) -> GeneralPayoff:
        return _general_call_or_put(np.bool_(self._right == "call"), on_host(self.strike))

    def _general_struck(self) -> "GeneralStruck":
        return unchecked(GeneralStruck, strike=self.strike, _right=as_number(self._right))


class GeneralStruck(Struck):
    """For contracts that take only a call or a put."""

    _numbers = ("strike", "_right")


class Call(Struck):
    """Pays `max(S - strike, 0)`."""

    _right = "call"

    def _growth_rules(
        self, lifetime: Lifetime, market: Market, *, floored: Any, capped: Any
    ) -> Iterator[Rule]:
        rule = lifetime._outlasts("market.dividend", market.dividend)
        yield rule._replace(holds=rule.holds | capped)


class Put(Struck):
    """Pays `max(strike - S, 0)`."""

    _right = "put"


def call_or_put(is_call: Flag, strike: Array) -> Payoff:
    if is_known(is_call):
        return Call(strike) if is_call else Put(strike)
    return _general_call_or_put(is_call, strike)


class Cash(Payoff):
    """Pays `amount`, whatever the final price."""

    amount: Array
    _numbers = ("amount",)

    def __init__(self, amount: Numbers = 1) -> None:
        self._fill(amount=amount)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("amount", fields.amount)

    def _general(self) -> GeneralPayoff:
        return GeneralPayoff.of(cash=on_host(self.amount))


class Digital(Payoff):
    """Pays `amount * S**power` if `above < S < below`. A bound that is left out is open.

    `Digital(above=100)` is a cash-or-nothing call, `Digital(below=100, power=1)` an
    asset-or-nothing put.
    """

    above: Array | None
    below: Array | None
    power: Array
    amount: Array
    _numbers = ("power", "amount")
    _optional_numbers = ("above", "below")

    def __init__(
        self,
        *,
        above: Numbers | None = None,
        below: Numbers | None = None,
        power: Numbers = 0,
        amount: Numbers = 1,
    ) -> None:
        self._fill(above=above, below=below, power=power, amount=amount)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("power", fields.power)
        yield finite("amount", fields.amount)
        if fields.above is not None:
            yield not_negative("above", fields.above)
        if fields.below is not None:
            yield Rule("below", fields.below, fields.below >= 0, "must not be negative")
        if fields.above is not None and fields.below is not None:
            yield ordered("above", fields.above, "below", fields.below)

    def _growth_rules(
        self, lifetime: Lifetime, market: Market, *, floored: Any, capped: Any
    ) -> Iterable[Rule]:
        return self._general()._growth_rules(lifetime, market, floored=floored, capped=capped)

    def _general(self) -> GeneralPayoff:
        return GeneralPayoff.of(
            power=on_host(self.power),
            scale=on_host(self.amount),
            above=_OPEN if self.above is None else on_host(self.above),
            below=np.inf if self.below is None else on_host(self.below),
        )


class Custom(Payoff):
    """Pays `function(S)`, for any JAX function that takes one final price to one number.

    `kinks` lists the prices at which the function bends or jumps. The quadrature hunts down
    a few others by itself. Values that the function reads are fixed when the payoff is built.
    Each new function object, or new such value, is compiled anew.

    >>> import jax.numpy as jnp
    >>> capped_call = Custom(lambda price: jnp.clip(price - 100, 0, 20), kinks=(100, 120))
    """

    function: Callable[[Array], Array]
    kinks: tuple[Array, ...]
    _sequences = ("kinks",)
    _frozen: FrozenFunction
    _choices = ("function", "_frozen")
    _holds_code = True

    def __init__(self, function: Callable[[Array], Array], kinks: Iterable[Numbers] = ()) -> None:
        if not callable(function):
            raise InputError("Custom", "function", f"is {function!r}, but must be callable")
        self._fill(function=function, kinks=kinks, _frozen=FrozenFunction(function))

    def replace(self, **changes: Any) -> Self:
        """A validated copy. Unless it is given a `function`, it keeps the values that were read."""
        if changes.keys() - {"kinks"}:
            return super().replace(**changes)
        copy = with_fields(self, {})
        copy._fill(**{name: vars(self)[name] for name in ("kinks", *self._choices)} | changes)
        return copy

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        for kink in fields.kinks:
            yield not_negative("kinks", kink)
