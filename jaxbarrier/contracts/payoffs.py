"""What a contract pays, as a function of the final price `S`."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from jax import Array

from jaxbarrier._checks import (
    InputError,
    Numbers,
    Rule,
    finite,
    not_negative,
    ordered,
)
from jaxbarrier.contracts.frozen import FrozenFunction
from jaxbarrier.contracts.terms import Terms


class Payoff(Terms):
    """The base of all payoffs."""


class _Struck(Payoff):
    strike: Array
    _numbers = ("strike",)

    def __init__(self, strike: Numbers) -> None:
        self._fill(strike=strike)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield not_negative("strike", fields.strike)


class Call(_Struck):
    """Pays `max(S - strike, 0)`."""


class Put(_Struck):
    """Pays `max(strike - S, 0)`."""


class Cash(Payoff):
    """Pays `amount`, whatever the final price."""

    amount: Array
    _numbers = ("amount",)

    def __init__(self, amount: Numbers = 1) -> None:
        self._fill(amount=amount)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("amount", fields.amount)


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

    def __init__(self, function: Callable[[Array], Array], kinks: Iterable[Numbers] = ()) -> None:
        if not callable(function):
            raise InputError("Custom", "function", f"is {function!r}, but must be callable")
        self._fill(function=function, kinks=kinks, _frozen=FrozenFunction(function))

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        for kink in fields.kinks:
            yield not_negative("kinks", kink)
