"""The knock-out double-income note of Wang, Chen, Chou, Hsu, Liu and Lyuu (2010)."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier._checks import Numbers, Rule, finite, increasing, not_negative
from jaxbarrier._terms import Names, unchecked, with_fields
from jaxbarrier.contracts.barrier import level_rules
from jaxbarrier.contracts.base import FEWEST_DATES, Contract
from jaxbarrier.contracts.dates import from_time_zero
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.path import Lived, Path, Touch
from jaxbarrier.contracts.payoffs import Cash
from jaxbarrier.contracts.schedule import (
    SHORTEST_GAP,
    Fixings,
    ScheduledBarrier,
    Windows,
    for_real_dates,
)
from jaxbarrier.contracts.slips import warn_of_terms_by_date
from jaxbarrier.contracts.stretches import Stretches
from jaxbarrier.markets.market import Market
from jaxbarrier.runtime.padding import padded_size, with_last_repeated

_VOID = {"lower": 0.0, "upper": 1e-30, "rebate": 0.0, "floor": 0.0}
"""The terms of a note that has ended: at any price, its next date pays a rebate of nothing."""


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
    _numbers: ClassVar[Names] = ("dates", "lower", "upper", "rebate", "floor")
    _dated = ("dates",)

    def __init__(
        self, dates: Numbers, *, lower: Numbers, upper: Numbers, rebate: Numbers, floor: Numbers
    ) -> None:
        self._fill(dates=dates, lower=lower, upper=upper, rebate=rebate, floor=floor)
        warn_of_terms_by_date("KODI", vars(self), [self.dates.shape[-1]])

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from_time_zero("dates", fields.dates)
        yield increasing("dates", fields.dates, SHORTEST_GAP)
        yield from level_rules(fields.lower, fields.upper)
        yield finite("rebate", fields.rebate)
        yield not_negative("floor", fields.floor)

    def _through(self, path: Path) -> Lived:
        end, was_void = self._settlement(path), np.asarray(self.upper) == _VOID["upper"]
        touch = Touch.first(self._stretches(), path).unless(was_void)
        is_void = touch.happens | was_void
        kept = end.pays(np.where(is_void, 0.0, np.maximum(end.price(), np.asarray(self.floor))))
        stock = path.close_on(touch.time[..., None])[..., 0]
        early = np.where(touch.is_lower, stock, np.asarray(self.rebate))
        lived = kept.after(touch, paid=early, ends=is_void, start=path.start)
        return lived._replace(is_void=is_void)

    def _voided(self, is_void: np.ndarray) -> Contract:
        if is_void.all():
            return European(Cash(np.zeros(is_void.shape)), self._payment_dates()[..., -1])
        terms = {name: np.where(is_void, x, getattr(self, name)) for name, x in _VOID.items()}
        return with_fields(self, terms)

    def _payment_dates(self) -> np.ndarray:
        return np.asarray(self.dates)

    def _stretches(self) -> Iterator[Stretches]:
        dates = self._payment_dates()
        yield Stretches.flat("lower", -np.inf, dates[..., -1:], self.lower)
        yield Stretches.flat("upper", dates, dates, self.upper)

    def _monitoring(self, market: Market) -> tuple[Windows, Fixings]:
        """Its lower level as a window that is already open, and its upper one as fixings."""
        last = self.dates[..., -1:]
        opened = jnp.minimum(jnp.asarray(market.time)[..., None], last) - 1
        window = Windows(opened, last, lower=self.lower[..., None])
        return window, Fixings(self.dates, upper=self.upper[..., None])

    def _no_touch(self, market: Market) -> ScheduledBarrier:
        windows, fixings = self._monitoring(market)
        return ScheduledBarrier(Cash(), self.dates[..., -1], windows=windows, fixings=fixings)

    def _general(self, market: Market) -> "GeneralKODI":
        count = self.dates.shape[-1]
        dates = with_last_repeated(self.dates, padded_size(count, FEWEST_DATES))
        return unchecked(GeneralKODI, **vars(self) | {"dates": dates, "count": np.float64(count)})


class GeneralKODI(KODI):
    """After its `count` of dates, the last is repeated."""

    _numbers = (*KODI._numbers, "count")
    _is_general = True

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        return for_real_dates(KODI._rules(fields), fields.count)
