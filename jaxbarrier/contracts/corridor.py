"""Options on the time spent in a corridor (Altay, Gerhold, Haidinger and Hirhager)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jax import Array

from jaxbarrier._checks import Numbers, Rule, not_negative
from jaxbarrier._slips import warn
from jaxbarrier._terms import unchecked
from jaxbarrier.contracts.barrier import both_sides, check_sides, given_sides, level_rules
from jaxbarrier.contracts.base import SIDES, Contract, expiry_rules
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.path import Lived, Path, payout
from jaxbarrier.contracts.payoffs import Call, Put
from jaxbarrier.contracts.stretches import Stretches
from jaxbarrier.markets.market import Market
from jaxbarrier.runtime.unstable import is_traced

_ROUNDING = 1000 * SAME_DATE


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
    _is_typed_in = False
    """Whether `accrued` was given as one Python number, which a file's never is."""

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
        self.__dict__["_is_typed_in"] = type(accrued) in (int, float)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)
        yield not_negative("accrued", fields.accrued)
        yield from level_rules(fields.lower, fields.upper)

    def _warn_of_slips_in(self, market: Market) -> None:
        """A running trade may be priced at time 0, so there only its expiry gives a yardstick."""
        super()._warn_of_slips_in(market)
        is_computed = isinstance(self.accrued, Array) or self._observed_until is not None
        if is_computed or is_traced(market.time) or is_traced(self.expiry):
            return
        accrued, time, expiry = np.broadcast_arrays(self.accrued, market.time, self.expiry)
        at_time_zero = (time == 0) & (accrued > expiry) & self._is_typed_in
        if (is_long := at_time_zero | ((time > 0) & (accrued > time + _ROUNDING))).any():
            warn(
                f"CorridorOption: accrued is {accrued[is_long][0]:g}, but market.time is only "
                f"{time[is_long][0]:g}: it is the years spent inside so far, not days or a share. "
                "It can be right only if the option began before time 0"
            )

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
