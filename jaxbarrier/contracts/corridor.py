"""Options on the time spent in a corridor (Altay, Gerhold, Haidinger and Hirhager)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jax import Array

from jaxbarrier._checks import Numbers, Rule, not_negative
from jaxbarrier._terms import unchecked
from jaxbarrier.contracts.barrier import both_sides, check_sides, given_sides, level_rules
from jaxbarrier.contracts.base import SIDES, Contract, expiry_rules
from jaxbarrier.contracts.path import Lived, Path, payout
from jaxbarrier.contracts.payoffs import Call, Put
from jaxbarrier.contracts.stretches import Stretches
from jaxbarrier.markets.market import Market


class CorridorOption(Contract):
    """A call or put on the years spent between `lower` and `upper`, paid at `expiry`.

    `accrued` is the part of them that lies before `market.time`.
    """

    payoff: Call | Put
    expiry: Array
    lower: Array | None
    upper: Array | None
    accrued: Array
    _parts = ("payoff",)
    _numbers = ("expiry", "accrued")
    _optional_numbers = ("lower", "upper")
    _price_fields = SIDES  # its strike is in years

    def __init__(
        self,
        payoff: Call | Put,
        expiry: Numbers,
        *,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        accrued: Numbers = 0,
    ) -> None:
        self._require("payoff", payoff, Call | Put, "Put(0.5), struck in years")
        check_sides("CorridorOption", given_sides(lower, upper))
        self._fill(payoff=payoff, expiry=expiry, lower=lower, upper=upper, accrued=accrued)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)
        yield not_negative("accrued", fields.accrued)
        yield from level_rules(fields.lower, fields.upper)

    def _payment_dates(self) -> np.ndarray:
        return np.asarray(self.expiry)[..., None]

    def _stretches(self) -> Iterator[Stretches]:
        for side in given_sides(self.lower, self.upper):
            yield Stretches.flat(side, -np.inf, self._payment_dates(), getattr(self, side))

    def _through(self, path: Path) -> Lived:
        end, levels = self._settlement(path), both_sides(self.lower, self.upper)
        accrued = np.asarray(self.accrued) + path.time_inside(**levels, until=end.date)
        return end.pays(payout(self.payoff, accrued, end.is_due), accrued=accrued)

    def _general(self, market: Market) -> "GeneralCorridorOption":
        changes = {"payoff": self.payoff._general_struck(), **both_sides(self.lower, self.upper)}
        return unchecked(GeneralCorridorOption, **vars(self) | changes)


class GeneralCorridorOption(CorridorOption):
    _is_general = True
