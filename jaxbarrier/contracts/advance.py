"""Rolls a contract through its observed history."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbarrier._checks import (
    InputError,
    Numbers,
    Rule,
    as_numbers,
    enforce,
    finite,
    increasing,
    positive,
)
from jaxbarrier._slips import warn
from jaxbarrier._terms import with_fields
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.batches import shape_of
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.observed_path import Observed, ObservedPath, only
from jaxbarrier.contracts.path import Lived
from jaxbarrier.contracts.rewriting import with_dates_restored, with_day_closed, with_history
from jaxbarrier.contracts.schedule import SHORTEST_GAP
from jaxbarrier.contracts.watching import EXTREMES, is_a_price
from jaxbarrier.runtime.unstable import is_traced


class Advanced(NamedTuple):
    """The `contract` after a history, and the cash that a unit has `paid` in it, undiscounted."""

    contract: Contract
    paid: Any


def _column(name: str, given: Numbers, shape: tuple[int, ...] | None = None) -> np.ndarray:
    if is_traced(numbers := as_numbers("advance", name, given)):
        raise TypeError(f"advance takes concrete numbers, but {name} is traced")
    column = np.atleast_1d(numbers)
    if shape is None and column.ndim != 1:
        raise InputError("advance", name, f"has shape {column.shape}, but must be a list")
    if shape is not None and column.shape != shape:
        needs = "a row for each of the two assets, with " * (len(shape) > 1)
        problem = f"has shape {column.shape}, but must have {needs}one price for each of the"
        raise InputError("advance", name, f"{problem} {shape[-1]} times")
    return column


def _history_rules(observed: Observed) -> Iterator[Rule]:
    times, closes, highs, lows = observed
    yield finite("times", times)
    yield increasing("times", times, SHORTEST_GAP)
    yield positive("prices", closes)
    yield positive("highs", highs)
    yield positive("lows", lows)
    yield Rule("highs", highs, highs >= closes, "must not be below that day's price", closes)
    yield Rule("lows", lows, lows <= closes, "must not be above that day's price", closes)


def _checked(
    assets: int, times: Numbers, prices: Numbers, highs: Numbers | None, lows: Numbers | None
) -> Observed:
    dates = _column("times", times)
    closes = _column("prices", prices, dates.shape if assets == 1 else (assets, len(dates)))
    observed = Observed(
        dates,
        closes,
        highs=closes if highs is None else _column("highs", highs, closes.shape),
        lows=closes if lows is None else _column("lows", lows, closes.shape),
    )
    enforce("advance", _history_rules(observed))
    return observed


def _refuse_missing_prices(lived: Lived, shape: tuple[int, ...]) -> None:
    dates = np.broadcast_to(lived.missing_date, shape)
    if np.isnan(dates).all():
        return
    index = [int(i) for i in np.unravel_index(np.nanargmin(dates), shape)]
    trade = f"the trade at index {index}" if index else "the contract"
    problem = f"has no entry for {float(np.nanmin(dates))!r}, when {trade} has a fixing or expires"
    raise InputError("advance", "times", f"{problem}: give the price on that date")


def _warn_of_unobserved_windows(contract: Contract, path: ObservedPath) -> None:
    for windows in (x.periods() for x in contract._stretches() if not x.are_fixings):
        if (is_unobserved := path.is_unobserved(windows) & windows.is_on).any():
            start, end = windows.start[is_unobserved][0], windows.end[is_unobserved][0]
            warn(
                f"advance: no price lies from {start:g} to {end:g}, when a barrier is watched, so "
                "that counts as untouched: give a price in that period"
            )
            return


def _as_numbers(contract: Contract, terms: dict[str, Any], price: float) -> dict[str, Any]:
    """A lookback that expired before the history has no extreme, so any valid one will do.

    One that has not been watched yet keeps its extreme left out.
    """
    if "high" in terms:
        high, low = terms["high"], terms["low"]
        terms = {
            "high": np.where(np.isnan(high), low, high),
            "low": np.where(np.isnan(low), high, low),
        }
    numbers = {name: np.where(np.isnan(values), price, values) for name, values in terms.items()}
    return {
        name: as_numbers("advance", name, values)
        for name, values in numbers.items()
        if name not in EXTREMES or getattr(contract, name) is not None or is_a_price(values).any()
    }


def advance(
    contract: Contract,
    times: Numbers,
    prices: Numbers,
    *,
    highs: Numbers | None = None,
    lows: Numbers | None = None,
) -> Advanced:
    """The `contract` after the closing `prices` at those `times`, and what it has `paid`.

    Barriers that are always watched, and extremes, also see each day's `highs` and `lows`. A fixing
    sees the close, and needs one on its date. A close settles its date, so the new contract can be
    priced at the last of the `times` or later. What is dated before the first is taken as settled.
    For an `Exchange`, `prices` has a row for each asset. It takes concrete numbers.

    >>> import jaxbarrier as jb
    >>> option = jb.Barrier(jb.Call(100), 1, lower=85, rebate=jb.Rebate(lower=2))
    >>> after, paid = advance(option, [0, 0.1, 0.2], [100, 88, 95], lows=[99, 84, 90])
    >>> print(after.touched, paid)
    lower 2.0
    """
    if not isinstance(contract, Contract):
        raise TypeError(f"contract is {contract!r}, but must be a contract, such as a Barrier")
    if any(map(is_traced, jax.tree.leaves(contract))):
        raise TypeError("advance takes concrete numbers, but the contract is traced")
    observed = _checked(contract._assets, times, prices, highs, lows)
    shape, seen_until = shape_of(contract), contract._observed_until
    if seen_until is not None:
        observed = only(observed, observed.times > seen_until + SAME_DATE)
    if not len(observed.times):
        return Advanced(contract, np.zeros(shape)[()])

    start, now = observed.times[0] if seen_until is None else seen_until, float(observed.times[-1])
    path = ObservedPath(observed, start, now, is_closed=True, whole_first_day=True)
    on_host = jax.tree.map(np.asarray, contract)
    lived = on_host._through(path)
    _refuse_missing_prices(lived, shape)
    _warn_of_unobserved_windows(on_host, path)

    terms = _as_numbers(contract, lived.terms, observed.closes.flat[0])
    after = with_history(contract, terms, by_trade=False)
    if np.any(lived.is_void):
        after = after._voided(np.broadcast_to(lived.is_void, shape))
    if seen_until is not None:
        after = with_dates_restored(after, seen_until)
    after = with_fields(with_day_closed(after, now), {"_observed_until": now})
    return Advanced(after, np.zeros(shape) + lived.paid)
