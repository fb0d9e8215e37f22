"""A holding of a contract, and a book of them. Users import both from `greeks`."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, overload

import numpy as np

from jaxbarrier._checks import Numbers
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.batches import Item, each_number
from jaxbarrier.markets.pair import AnyMarket


class Position(NamedTuple):
    """`quantity` units of a contract, negative if sold, with the market of its `underlying`.

    Arrays make it a batch of trades. On a `PairMarket`, `underlying` is a pair of names.
    `currency` is that of its value. `id` names it in results; a batch may have one for each trade.
    """

    contract: Contract
    market: AnyMarket
    quantity: Numbers = 1.0
    underlying: Hashable = None
    currency: str | None = None
    id: Hashable | Iterable[Hashable] = None


def one_of(batch: Item, row: int | np.ndarray) -> Item:
    """That `row`, or those marked, of terms whose numbers are shared or have an axis of rows."""
    return each_number(
        lambda values, own_axes: values[row] if np.ndim(values) > own_axes else values, batch
    )


class Book(Sequence[Position]):
    """The trades of a file, in its order, each as a `Position`. Alike ones are held as batches.

    It has their `ids`, and after a history its `events`: columns of `touched_on`, `ended_on` and
    `paid`. Only `read_book` makes one: the constructor is private.
    """

    def __init__(
        self,
        batches: list[Position],
        rows: list[np.ndarray],
        ids: list[str],
        events: dict[str, np.ndarray],
    ) -> None:
        self._batches, self._rows, self.ids, self.events = batches, rows, ids, events
        self._places = np.empty((len(ids), 2), int)  # by trade: its batch, and its place in that
        for number, own in enumerate(rows):
            self._places[own, 0], self._places[own, 1] = number, np.arange(len(own))

    def __len__(self) -> int:
        return len(self.ids)

    @overload
    def __getitem__(self, index: int) -> Position: ...

    @overload
    def __getitem__(self, index: slice) -> list[Position]: ...

    def __getitem__(self, index: int | slice) -> Position | list[Position]:
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        number, place = self._places[index]
        batch = self._batches[number]
        terms = one_of((batch.contract, batch.market, batch.quantity), place)
        return Position(*terms, batch.underlying, batch.currency, self.ids[index])

    def __add__(self, others: Iterable[Position]) -> list[Position]:
        return [*self, *others]

    def __radd__(self, others: Iterable[Position]) -> list[Position]:
        return [*others, *self]

    def __repr__(self) -> str:
        return f"<Book of {len(self):,} trades>"
