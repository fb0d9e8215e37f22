"""The contract with no barrier."""

from collections.abc import Iterator
from typing import Any

from jaxbarrier._checks import Rule
from jaxbarrier._terms import unchecked
from jaxbarrier.contracts.base import Expiring, Expiry, expiry_rules
from jaxbarrier.contracts.path import Lived, Path
from jaxbarrier.contracts.payoffs import Call, Payoff, Put
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import Lifetime


class European(Expiring):
    """Pays `payoff` at `expiry`: a date, a `Lifetime` or a `LifeTable`."""

    payoff: Payoff
    _parts = ("payoff",)
    _numbers = ("expiry",)
    _is_european = True

    def __init__(self, payoff: Payoff, expiry: Expiry) -> None:
        self._require("payoff", payoff, Payoff, "Call(100)")
        self._fill(payoff=payoff, expiry=expiry)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)

    def _convergence(self, lifetime: Lifetime, market: Market) -> Iterator[Rule]:
        yield from super()._convergence(lifetime, market)
        yield from self.payoff._growth_rules(lifetime, market, floored=False, capped=False)

    @property
    def _holds_code(self) -> bool:
        return self.payoff._holds_code

    @property
    def _is_plain(self) -> bool:
        return isinstance(self.payoff, Call | Put)

    def _through(self, path: Path) -> Lived:
        end = self._settlement(path)
        return end.pays(end.worth_of(self.payoff))

    def _general(self, market: Market) -> "GeneralEuropean":
        return unchecked(GeneralEuropean, payoff=self.payoff._general(), expiry=self.expiry)


class GeneralEuropean(European):
    _is_general = True
