"""Prices and Greeks of a book: trades of mixed kinds, computed by few programs."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import jax
import numpy as np
from jax.typing import ArrayLike

from greeks._blocks import Block, Grid, Trades
from greeks._jobs import computed
from greeks._names import checked_names
from greeks._result import BookRisk, Labels
from jaxbarrier._internal import (
    RESOLUTIONS,
    Accuracy,
    Batch,
    Book,
    Position,
    all_rules,
    as_numbers,
    by_kind,
    checked_method,
    choose,
    enforce,
    finite,
    is_traced,
    on_host,
    refuse_unresolved,
    shape_of,
    warn_of_unpaired_quantity,
)

if TYPE_CHECKING:
    from distributed import Client


def _index_in(known: dict[Hashable, np.ndarray], name: Hashable) -> np.ndarray:
    """A name that is new gets the next index."""
    return known.setdefault(name, np.array(len(known)))


def _checked(index: int, given: Position) -> Position:
    """With its quantity as numbers, and a pair of names as its underlying."""
    if not isinstance(given, tuple):
        raise TypeError(f"position {index} is {given!r}, but must be a Position")
    position = Position(*given)
    try:
        checked_method(position.contract, position.market)
    except ValueError as error:
        raise ValueError(f"position {index}: {error}") from error
    if not isinstance(position.currency, str | None):
        raise TypeError(f"position {index} has the currency {position.currency!r}: give one name")
    names: Hashable = position.underlying, position.underlying
    if position.market._is_pair and position.underlying is not None:
        names = position.underlying
        if not (isinstance(names, tuple) and len(names) == 2):
            raise ValueError(f"position {index} is on two assets: give a pair as underlying")
    quantity = as_numbers("book", "quantity", position.quantity)
    warn_of_unpaired_quantity(position.contract, position.market, position.quantity)
    return position._replace(quantity=quantity, underlying=names)


def _ids(positions: Sequence[Position]) -> list[Hashable] | None:
    """One for each trade, if any position has an id."""
    if all(position.id is None for position in positions):
        return None
    ids: list[Hashable] = []
    for index, position in enumerate(positions):
        count = math.prod(shape_of((position.contract, position.market, position.quantity)))
        is_one = isinstance(position.id, str) or not isinstance(position.id, Iterable)
        own: list[Any] = (
            [position.id] * count if is_one else np.array(position.id, object).ravel().tolist()
        )
        if len(own) != count:
            raise ValueError(f"position {index} has {len(own)} ids, but {count} trades")
        ids += own
    return ids


class Gathered(NamedTuple):
    """A book as batches of `Trades`, which refer to the `underlyings` and `currencies` by index."""

    batches: list[Batch]
    underlyings: list[Hashable]
    currencies: list[Hashable]
    ids: Sequence[Hashable] | None

    @classmethod
    def of(cls, positions: Iterable[Position]) -> "Gathered":
        if isinstance(positions, Book):
            found, rows = cls.of(positions._batches), np.concatenate(positions._rows)
            in_order = [batch._replace(rows=rows[batch.rows]) for batch in found.batches]
            return found._replace(batches=in_order, ids=positions.ids)
        given = [positions] if isinstance(positions, Position) else positions
        checked = [_checked(index, position) for index, position in enumerate(given)]
        underlyings: dict[Hashable, np.ndarray] = {}
        currencies: dict[Hashable, np.ndarray] = {}

        def as_trades(position: Position) -> Trades:
            first, second = (
                _index_in(underlyings, x) for x in cast(tuple[Hashable, ...], position.underlying)
            )
            currency, quantity = (
                _index_in(currencies, position.currency),
                cast(np.ndarray, position.quantity),
            )
            return Trades(position.contract, position.market, quantity, (first, second), currency)

        batches = by_kind(list(map(as_trades, checked)))
        if any(map(is_traced, jax.tree.leaves(batches))):
            raise TypeError("a book takes concrete numbers: under jit or grad, use greeks.compute")
        found = cls(batches, list(underlyings), list(currencies) or [None], _ids(checked))
        enforce("book", [finite("quantity", found.column(lambda trades: trades.quantity))])
        return found

    @property
    def size(self) -> int:
        return sum(len(batch.rows) for batch in self.batches)

    @property
    def has_pairs(self) -> bool:
        return any(batch.terms.market._is_pair for batch in self.batches)

    def column(self, read: Callable[[Trades], ArrayLike]) -> np.ndarray:
        """`read(trades)` of every batch, in the book's order."""
        values = np.empty(self.size)
        for rows, trades in self.batches:
            values[rows] = read(trades)
        return values

    def only(self, wanted: np.ndarray) -> "Gathered":
        """The book of the trades that are `wanted`, numbered afresh."""
        renumbered = np.cumsum(wanted) - 1

        def kept(batch: Batch) -> Batch:
            rows, trades = jax.tree.map(lambda column: column[wanted[batch.rows]], batch)
            return Batch(renumbered[rows], trades)

        batches = [kept(batch) for batch in self.batches if wanted[batch.rows].any()]
        return self._replace(batches=batches, ids=self.ids and list(compress(self.ids, wanted)))

    def labels(self) -> Labels:
        return Labels(
            ids=self.ids,
            underlyings=self.underlyings,
            currencies=self.currencies,
            first=self.column(lambda trades: trades.assets[0]).astype(int),
            second=self.column(lambda trades: trades.assets[1]).astype(int),
            currency=self.column(lambda trades: trades.currency).astype(int),
        )


class TradeError(ValueError):
    def __init__(self, trade: int, cause: str, scenario: bool) -> None:
        super().__init__(trade, cause, scenario)
        self.trade, self.cause, self.scenario = trade, cause, scenario

    def __str__(self) -> str:
        return f"trade {self.trade}{', in a scenario' * self.scenario}: {self.cause}"


def refuse_nan(block: Block, prices: np.ndarray, scenario: bool) -> None:
    """Raise with the cause, if a trade of `block` has no price."""
    if not np.isnan(prices).any():
        return
    row, rung = np.argwhere(np.isnan(prices[0]))[0]
    contract, market = jax.tree.map(
        lambda x: x[min(row, len(x) - 1), min(rung, x.shape[1] - 1)], block.terms
    )
    try:
        enforce(type(contract).__name__, all_rules(*jax.tree.map(on_host, (contract, market))))
        refuse_unresolved(checked_method(contract, market), contract, prices[0, row, rung])
    except ValueError as error:
        raise TradeError(int(block.rows[row]), str(error), scenario) from None


def times_quantity(
    block: Block, results: dict[str, np.ndarray]
) -> Iterator[tuple[str, np.ndarray]]:
    """`value` and the Greeks by row and rung. Names for a second asset end in `_2`."""
    for name, by_asset in results.items():
        for suffix, values in zip(("", "_2"), by_asset, strict=False):
            yield ("value" if name == "price" else name) + suffix, values * block.trades.quantity


def valued(
    gathered: Gathered,
    names: Iterable[str] | None,
    client: "Client | None",
    accuracy: Accuracy,
    *,
    strict: bool,
) -> BookRisk:
    """Unless `strict`, a trade that cannot be priced gives NaN."""
    names = checked_names(names, gathered.has_pairs)
    columns = {name: np.zeros(gathered.size) for name in ("price", "value", *names)}
    for block, results in computed(gathered.batches, Grid(), names, client, accuracy):
        if strict:
            refuse_nan(block, results["price"], scenario=False)
        with np.errstate(over="ignore", invalid="ignore"):
            for name, values in ("price", results["price"][0]), *times_quantity(block, results):
                if name not in columns:
                    columns[name] = np.zeros(gathered.size)
                columns[name][block.rows] = values[:, 0]
    return BookRisk._of({name: jax.device_put(x) for name, x in columns.items()}, gathered.labels())


def book(
    positions: Iterable[Position],
    names: Iterable[str] | None = None,
    *,
    client: "Client | None" = None,
    accuracy: Accuracy = "standard",
) -> BookRisk:
    """One entry per trade, in order: `price` per unit, then `value` and Greeks times quantity.

    Trades of a family share one program, whatever their choices and counts. They are priced on all
    local devices or on the cluster of a Dask `client`. It takes concrete numbers. `accuracy` is
    that of `jaxbarrier.price`.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> bought = Position(jb.European(jb.Call(105), 1), market, 10)
    >>> sold = Position(jb.NoTouch(1, lower=80, upper=120), market, -100)
    >>> print(book([bought, sold], names=["delta"]).value.round(2))
    [ 69.87 -35.79]
    """
    choose("book", "accuracy", accuracy, tuple(RESOLUTIONS))
    return valued(Gathered.of(positions), names, client, accuracy, strict=True)
