"""A chain's options as arrays, and the count of those that are left out."""

from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Options:
    """Each field has an entry for each option. `rows` are their places in the table.

    One is quoted as a price, or else `is_vol`. Where only one number is given, its `bid` and `ask`
    are both that. One that is not given is 0. An option with no side counts as a call.
    """

    rows: np.ndarray
    roots: np.ndarray
    expiries: np.ndarray
    strikes: np.ndarray
    is_call: np.ndarray
    is_vol: np.ndarray
    has_spread: np.ndarray
    bids: np.ndarray
    asks: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, wanted: np.ndarray) -> Self:
        return replace(self, **{x.name: getattr(self, x.name)[wanted] for x in fields(self)})

    @property
    def mids(self) -> np.ndarray:
        return (self.bids + self.asks) / 2

    @property
    def spreads(self) -> np.ndarray:
        return self.asks - self.bids

    @property
    def is_crossed(self) -> np.ndarray:
        """Or locked, with the bid at the ask."""
        return self.has_spread & (self.asks > 0) & (self.bids >= self.asks)

    @property
    def is_live(self) -> np.ndarray:
        return (self.bids > 0) & (self.asks > 0) & ~self.is_crossed

    def payoffs(self, prices: np.ndarray | float) -> np.ndarray:
        """What each would pay at that price of the underlying, or less than 0."""
        return np.where(self.is_call, prices - self.strikes, self.strikes - prices)

    def keys(self, *, of_twins: bool = False) -> list[tuple[float, float, bool]]:
        """What tells options apart; or the same for the other side at each one's strike."""
        sides = self.is_call != of_twins
        return list(zip(self.expiries.tolist(), self.strikes.tolist(), sides.tolist(), strict=True))

    def twins(self) -> np.ndarray:
        """For each, the place of the other side at its strike and expiry, or -1."""
        places = {key: place for place, key in enumerate(self.keys())}
        return np.array([places.get(key, -1) for key in self.keys(of_twins=True)], int)


class LeftOut(Counter[str]):
    """By reason, how many options are not fitted."""

    def without(self, options: Options, unwanted: np.ndarray, reason: str) -> Options:
        if count := int(unwanted.sum()):
            self[reason] += count
        return options.only(~unwanted)

    def __str__(self) -> str:
        return ", ".join(f"{count:,} {reason}" for reason, count in self.items())
