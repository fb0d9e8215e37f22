"""The bases of all contracts, and the one with no barrier."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxbarrier._checks import Numbers, Rule, not_negative
from jaxbarrier.contracts.mortality import Lifetime, Mortality
from jaxbarrier.contracts.payoffs import Call, Digital, Payoff
from jaxbarrier.contracts.terms import Terms

Expiry = Numbers | Mortality


class Contract(Terms):
    """The base of everything that `jaxbarrier.price` values."""

    def _rules_in(self, market: Any) -> Iterable[Rule]:
        """What these terms and their `market` must satisfy together."""
        return ()


def expiry_rules(expiry: Any) -> Iterator[Rule]:
    if not isinstance(expiry, Mortality):
        yield not_negative("expiry", expiry, ": it is a date in years from time 0")


class Expiring(Contract):
    """A contract whose expiry may be a date or a death."""

    expiry: Any

    def _is_part(self, field: str, value: object) -> bool:
        return field == "expiry" and isinstance(value, Mortality)

    def _rules_in(self, market: Any) -> Iterator[Rule]:
        if isinstance(self.expiry, Mortality):
            yield from self.expiry._rules_in(market)
        if isinstance(self.expiry, Lifetime):
            yield from self._convergence(self.expiry, market)

    def _convergence(self, lifetime: Lifetime, market: Any) -> Iterator[Rule]:
        """The conditions for a finite expectation."""
        yield lifetime._outlasts("market.rate", market.rate)


def growth_rules(
    payoff: Payoff, lifetime: Lifetime, market: Any, floored: Any = False, capped: Any = False
) -> Iterator[Rule]:
    """A power of the price must lie between the roots, unless a barrier bounds it on that side."""
    if isinstance(payoff, Call):
        rule = lifetime._outlasts("market.dividend", market.dividend)
        yield rule._replace(holds=rule.holds | capped)
    elif isinstance(payoff, Digital):
        n, above, below = payoff.power, payoff.above, payoff.below
        bounded = (n >= 0) & (capped | (below is not None and below < np.inf))
        bounded |= (n <= 0) & (floored | (above is not None and above > 0))
        growth = n * (market.rate - market.dividend + (n - 1) * market.vol**2 / 2) - market.rate
        demand = (
            "the expectation is infinite unless it lies between the roots alpha and beta: "
            "power * (rate - dividend + (power - 1) * vol**2 / 2) - rate must be less than the "
            "smallest mortality rate"
        )
        least = lifetime.rates.min(axis=-1)
        yield Rule("payoff.power", n, bounded | (growth < least), demand, least)


class European(Expiring):
    """Pays `payoff` at `expiry`: a date, a `Lifetime` or a `LifeTable`."""

    payoff: Payoff
    _parts = ("payoff",)
    _numbers = ("expiry",)

    def __init__(self, payoff: Payoff, expiry: Expiry) -> None:
        self._require("payoff", payoff, Payoff, "Call(100)")
        self._fill(payoff=payoff, expiry=expiry)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)

    def _convergence(self, lifetime: Lifetime, market: Any) -> Iterator[Rule]:
        yield from super()._convergence(lifetime, market)
        yield from growth_rules(self.payoff, lifetime, market)
