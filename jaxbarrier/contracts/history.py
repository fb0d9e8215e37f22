"""What an observed history has done to each trade of a book."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.batches import each_number, joined, shape_of
from jaxbarrier.contracts.choices import is_chosen
from jaxbarrier.contracts.observed_path import Observed as Observed
from jaxbarrier.contracts.observed_path import ObservedPath
from jaxbarrier.contracts.watching import EXTREMES, is_a_price

_NUMBERS_AT_ONCE = 2**20


class Outcome(NamedTuple):
    """Arrays by trade. A time is NaN if there is none.

    `terms` are by argument name: `touched` as "", "lower" or "upper", `lost` as bools, and the rest
    as floats. An extreme is NaN if neither the terms nor the history hold a price for it.
    `touch_time` is that of a touch in this history; for a note, of the one that lost the current
    period. `end_time` is when the trade came to have nothing left to pay; it is the `start` if an
    earlier touch had ended it. Where a `missing_date` lacks its price, the rest is not to be used.
    """

    terms: dict[str, np.ndarray]
    paid: np.ndarray
    touch_time: np.ndarray
    end_time: np.ndarray
    missing_date: np.ndarray


def _as_written(name: str, values: np.ndarray) -> np.ndarray:
    if name == "touched":
        return np.select([is_chosen(values, x) for x in ("lower", "upper")], ["lower", "upper"], "")
    if name in EXTREMES:
        return np.where(is_a_price(values), values, np.nan)
    return np.asarray(is_chosen(values, True)) if name == "lost" else values


def _in_parts(contract: Contract, start: np.ndarray) -> Iterator[tuple[Contract, np.ndarray]]:
    """Few enough trades at a time that an array by trade and date is small."""
    widths = [1]
    each_number(lambda number, own_axes: widths.extend(number.shape[-1:] * own_axes), contract)
    size = max(_NUMBERS_AT_ONCE // max(widths), 1)

    def part(rows: slice) -> Contract:
        def own(number: np.ndarray, own_axes: int) -> np.ndarray:
            return number[rows] if number.ndim > own_axes and len(number) > 1 else number

        return each_number(own, contract)

    for first in range(0, max(len(start), 1), size):
        rows = slice(first, first + size)
        yield part(rows), start[rows]


def _outcome_on(path: ObservedPath, contract: Contract) -> Outcome:
    lived = contract._through(path)
    found = Outcome(lived.terms, lived.paid, lived.touch_time, lived.end_time, lived.missing_date)
    return jax.tree.map(lambda values: np.broadcast_to(values, path.start.shape), found)


def outcome(contract: Contract, observed: Observed, *, start: ArrayLike, now: float) -> Outcome:
    """For one trade or a 1-d batch, with terms that suit `market.time = now`.

    Observations before a trade's `start` are ignored, and on that date only the close counts. What
    is dated `now` or later stays in the price. But a continuous barrier that the observation of
    `now` touches is `touched`, and what that pays at once is in `paid`.
    """
    contract, starts = jax.tree.map(np.asarray, contract), np.asarray(start, float)
    shape = shape_of((contract, starts))
    path = ObservedPath(observed, starts, now, is_closed=False)
    parts = _in_parts(contract, np.broadcast_to(starts, math.prod(shape)))
    outcomes = joined([_outcome_on(path.from_start(own), part) for part, own in parts])
    found: Any = jax.tree.map(lambda values: values.reshape(shape), outcomes)
    return found._replace(terms={name: _as_written(name, x) for name, x in found.terms.items()})
