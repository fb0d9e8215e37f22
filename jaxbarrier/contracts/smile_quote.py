"""A currency smile's quotes, which are by delta. Users import the class from `calibration`."""

from collections.abc import Collection, Iterator
from typing import Any, Literal, get_args

from jax import Array

from jaxbarrier._checks import InputError, Numbers, Rule, choose, finite, not_negative, volatility
from jaxbarrier._terms import Terms
from jaxbarrier.markets.percent import SUSPECT_VOL, warn_of_percent
from jaxbarrier.markets.vanna_volga import CONVENTIONS, Convention

POINTS = ("atm", "rr25", "bf25", "rr10", "bf10")
Strangle = Literal["market", "smile"]
AtTheMoney = Literal["straddle", "forward"]
STRANGLES: tuple[Strangle, ...] = get_args(Strangle)
AT_THE_MONEY: tuple[AtTheMoney, ...] = get_args(AtTheMoney)


class SmileQuote(Terms):
    """The at-the-money volatility of one `expiry`, and its risk reversals and butterflies.

    A risk reversal is the call's volatility less the put's, each at its own strike for that delta
    in the `convention`. A `"market"` `strangle` is the brokers': the call and the put whose strikes
    and prices all come from the one volatility `atm + bf`. A `"smile"` one is the mean of the risk
    reversal's two volatilities, less `atm`. `at_the_money` is the strike of the delta-neutral
    `"straddle"`, or the `"forward"`. The expiry's squared misses count `weight` times.

    Each number that is given is one quote, in the order of the arguments. Arrays make a batch of
    expiries, whose quotes follow one expiry after another. Those of one expiry may be in several
    objects. Together they need `atm`, and at each delta both quotes or neither.

    >>> SmileQuote(0.25, atm=0.082, rr25=-0.003, bf25=0.002, convention="forward").rr25
    np.float64(-0.003)
    """

    expiry: Array
    atm: Array | None
    rr25: Array | None
    bf25: Array | None
    rr10: Array | None
    bf10: Array | None
    weight: Array
    convention: Convention
    strangle: Strangle
    at_the_money: AtTheMoney
    _numbers = ("expiry", "weight")
    _optional_numbers = POINTS
    _choices = ("convention", "strangle", "at_the_money")

    def __init__(
        self,
        expiry: Numbers,
        *,
        atm: Numbers | None = None,
        rr25: Numbers | None = None,
        bf25: Numbers | None = None,
        rr10: Numbers | None = None,
        bf10: Numbers | None = None,
        convention: Convention = "spot",
        strangle: Strangle = "market",
        at_the_money: AtTheMoney = "straddle",
        weight: Numbers = 1,
    ) -> None:
        choose("SmileQuote", "convention", convention, CONVENTIONS)
        choose("SmileQuote", "strangle", strangle, STRANGLES)
        choose("SmileQuote", "at_the_money", at_the_money, AT_THE_MONEY)
        points = {"atm": atm, "rr25": rr25, "bf25": bf25, "rr10": rr10, "bf10": bf10}
        if all(value is None for value in points.values()):
            raise InputError("SmileQuote", "atm", "is not given, nor is any other quote: give one")
        words = {"convention": convention, "strangle": strangle, "at_the_money": at_the_money}
        self._fill(expiry=expiry, **points, **words, weight=weight)

    def _check_units(self, names: Collection[str]) -> None:
        if "atm" in names:
            warn_of_percent(self, "atm", SUSPECT_VOL)

    @property
    def _points(self) -> dict[str, Array]:
        """Those that are given."""
        return {name: value for name in POINTS if (value := getattr(self, name)) is not None}

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("expiry", fields.expiry)
        yield not_negative("weight", fields.weight)
        if fields.atm is not None:
            yield volatility(fields.atm)._replace(field="atm")
        for name in POINTS[1:]:
            if (value := getattr(fields, name)) is not None:
                advice = ". For an expiry that lacks it, use a SmileQuote of its own"
                rule = finite(name, value)
                yield rule._replace(demand=rule.demand + advice)
