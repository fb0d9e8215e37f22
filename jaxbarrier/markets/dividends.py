"""Dividends that are paid in cash."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jax import Array

from jaxbarrier._checks import Numbers, Rule, finite, not_negative
from jaxbarrier._terms import Terms, unchecked
from jaxbarrier.runtime.padding import long_past, padded_size, with_filler_first

_FEWEST_DIVIDENDS = 16


class Dividends(Terms):
    """The price drops by each of the `amounts` at its ex-date in `times`, to 0 at most.

    A drop through a live barrier touches it, and a fixing or an expiry on that date sees the
    dropped price. A dividend dated `market.time` or earlier is already in the spot. Dates lie on
    the last axis, in any order, and the amounts of one date add up.

    >>> Dividends([0.25, 0.75], 1.5)
    Dividends(times=array([0.25, 0.75]), amounts=1.5)
    """

    times: Array
    amounts: Array
    _numbers = _dated = ("times", "amounts")

    def __init__(self, times: Numbers, amounts: Numbers) -> None:
        self._fill(times=times, amounts=amounts)

    def _check_shapes(self, numbers: dict[str, Any]) -> None:
        """A stock may pay none."""
        if np.shape(numbers["times"]) != (0,) or np.size(numbers["amounts"]) > 1:
            super()._check_shapes(numbers)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield finite("times", fields.times)
        yield not_negative("amounts", fields.amounts)

    def _general(self) -> "Dividends":
        """The same concrete dividends, after some of long ago."""
        count, amounts = self.times.shape[-1], np.atleast_1d(self.amounts)
        size = padded_size(count, _FEWEST_DIVIDENDS)
        return unchecked(
            Dividends,
            times=with_filler_first(self.times, long_past(self.times, size - count), count, size),
            amounts=with_filler_first(amounts, amounts[..., :1], count, size),
        )
