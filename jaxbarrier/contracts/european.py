"""The base of all contracts, and the one with no barrier."""

from collections.abc import Iterable, Iterator
from typing import Any

from jax import Array

from jaxbarrier._checks import Numbers, Rule, not_negative
from jaxbarrier.contracts.payoffs import Payoff
from jaxbarrier.contracts.terms import Terms


class Contract(Terms):
    """The base of everything that `jaxbarrier.price` values."""

    def _rules_in(self, market: Any) -> Iterable[Rule]:
        """What these terms and their `market` must satisfy together."""
        return ()


def expiry_rule(expiry: Any) -> Rule:
    return not_negative("expiry", expiry, ": it is a date in years from time 0")


class European(Contract):
    """Pays `payoff` at `expiry`."""

    payoff: Payoff
    expiry: Array
    _parts = ("payoff",)
    _numbers = ("expiry",)

    def __init__(self, payoff: Payoff, expiry: Numbers) -> None:
        self._require("payoff", payoff, Payoff, "Call(100)")
        self._fill(payoff=payoff, expiry=expiry)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield expiry_rule(fields.expiry)
