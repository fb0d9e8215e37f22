"""The knock-out double-income note of Wang, Chen, Chou, Hsu, Liu and Lyuu (2010)."""

from collections.abc import Iterator
from typing import Any

from jax import Array

from jaxbarrier._checks import Numbers, Rule, finite, increasing, not_negative
from jaxbarrier.contracts.barrier import level_rules
from jaxbarrier.contracts.european import Contract
from jaxbarrier.contracts.schedule import SHORTEST_GAP


class KODI(Contract):
    """A note that ends in one of three ways.

    It delivers the stock as soon as `S <= lower`. It pays `rebate` on the first of `dates` with
    `S >= upper`. Otherwise it pays `max(S, floor)` on the last date.

    Each term holds for all dates. A list of them is a batch of notes.
    """

    dates: Array
    lower: Array
    upper: Array
    rebate: Array
    floor: Array
    _numbers = ("dates", "lower", "upper", "rebate", "floor")
    _dated = ("dates",)

    def __init__(
        self, dates: Numbers, *, lower: Numbers, upper: Numbers, rebate: Numbers, floor: Numbers
    ) -> None:
        self._fill(dates=dates, lower=lower, upper=upper, rebate=rebate, floor=floor)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield not_negative("dates", fields.dates)
        yield increasing("dates", fields.dates, SHORTEST_GAP)
        yield from level_rules(fields.lower, fields.upper)
        yield finite("rebate", fields.rebate)
        yield not_negative("floor", fields.floor)
