"""Calls and puts that may be exercised at any time."""

from typing import Any, ClassVar, Literal

from jaxbarrier._checks import InputError, Numbers
from jaxbarrier._terms import Names, unchecked
from jaxbarrier.contracts.barrier import (
    Barrier,
    FlatBarriers,
    GeneralRebate,
    NoTouch,
    Rebate,
    both_sides,
    check_sides,
    given_sides,
)
from jaxbarrier.contracts.base import Expiring, also_by_trade
from jaxbarrier.contracts.choices import as_number
from jaxbarrier.contracts.path import Lived, Path
from jaxbarrier.contracts.payoffs import Call, Put
from jaxbarrier.contracts.stretches import Side
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import Mortality


@also_by_trade
class American(FlatBarriers):
    """A `Call` or `Put` that may be exercised at any time up to `expiry`.

    The barriers, `rebate` and `touched` are those of a `Barrier`. A knock-out may be exercised just
    before the touch, and exercise gives up its rebates. A knock-in cannot be exercised until the
    touch, which makes it a plain American. A history takes it as not exercised before expiry.

    >>> import jaxbarrier as jb
    >>> jb.American(jb.Put(100), 1, upper=120)
    American(payoff=Put(strike=100.0), expiry=1.0, upper=120.0, knock='out')
    """

    payoff: Call | Put
    knock: Literal["out", "in"]
    rebate: Rebate | None
    _parts: ClassVar[Names] = ("payoff", "rebate")
    _numbers: ClassVar[Names] = ("expiry",)
    _choices: ClassVar[Names] = ("knock", "touched")

    def __init__(
        self,
        payoff: Call | Put,
        expiry: Numbers,
        *,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        knock: Literal["out", "in"] = "out",
        rebate: Rebate | None = None,
        touched: Side | None = None,
    ) -> None:
        self._require("payoff", payoff, Call | Put, "Put(100)")
        if isinstance(expiry, Mortality):
            problem = f"is a {type(expiry).__name__}, but early exercise needs a date in years"
            raise InputError("American", "expiry", problem)
        terms = {"payoff": payoff, "expiry": expiry, "lower": lower, "upper": upper}
        self._fill_option(knock, rebate, touched, **terms)

    def _fill(self, **fields: Any) -> None:
        if sides := given_sides(fields["lower"], fields["upper"]):
            check_sides("American", sides, fields["touched"])
        else:
            _check_plain(fields["knock"], fields["rebate"], fields["touched"])
        Expiring._fill(self, **fields)

    @property
    def _has_no_barrier(self) -> bool:
        return self.lower is None and self.upper is None

    def _through(self, path: Path) -> Lived:
        if not self._has_no_barrier:
            return super()._through(path)
        end = self._settlement(path)
        return end.pays(end.worth_of(self.payoff))

    def _as_barrier(self) -> Barrier:
        """What it is if it is never exercised early."""
        return unchecked(Barrier._class_for([self.touched]), **self._arguments())

    def _no_touch(self, market: Market) -> NoTouch:
        if self._has_no_barrier:
            raise TypeError("this American has no barrier to survive")
        return super()._no_touch(market)

    def _general(self, market: Market) -> "GeneralAmerican":  # type: ignore[override]
        """`knock` stays a word, since a knock-in is twice the program."""
        terms = {"payoff": self.payoff._general_struck(), "touched": as_number(self.touched)}
        if not (self._has_no_barrier and market._model == "flat"):
            terms |= both_sides(self.lower, self.upper)
            terms["rebate"] = GeneralRebate.of(self.rebate, is_costly=False)
        return unchecked(GeneralAmerican, **self._arguments() | terms)


class GeneralAmerican(American):
    """It has both sides and a rebate, unless it is a plain one on a flat market."""

    _numbers = ("expiry", "touched")
    _choices = ("knock",)
    _is_general = True


def _check_plain(knock: str, rebate: Rebate | None, touched: object) -> None:
    needs_barrier = {
        "knock": knock == "in",
        "rebate": rebate is not None,
        "touched": touched is not None,
    }
    for name, is_given in needs_barrier.items():
        if is_given:
            problem = "needs a barrier, but there is none: give lower or upper, or leave it out"
            raise InputError("American", name, problem)
