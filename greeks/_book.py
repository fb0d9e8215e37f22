"""Prices and Greeks of a book: trades of mixed kinds, computed by few programs."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from greeks._blocks import Block, Grid, Trades
from greeks._jobs import computed
from greeks._names import checked_names
from greeks._result import BookRisk
from jaxbarrier._internal import (
    Batch,
    Position,
    all_rules,
    as_numbers,
    by_kind,
    checked_method,
    enforce,
    finite,
    is_traced,
    on_host,
    refuse_unresolved,
)

if TYPE_CHECKING:
    from distributed import Client


def _as_trades(index: int, position: Position, underlyings: dict[Hashable, np.ndarray]) -> Trades:
    """The checked `position`. An underlying that is new gets the next index in `underlyings`."""
    if not isinstance(position, tuple):
        raise TypeError(f"position {index} is {position!r}, but must be a Position")
    contract, market, quantity, underlying = Position(*position)
    try:
        checked_method(contract, market)
    except ValueError as error:
        raise ValueError(f"position {index}: {error}") from error
    names = underlying, underlying
    if market._is_pair and underlying is not None:
        if not (isinstance(underlying, tuple) and len(underlying) == 2):
            raise ValueError(f"position {index} is on two assets: give a pair as underlying")
        names = underlying
    first, second = (underlyings.setdefault(name, np.array(len(underlyings))) for name in names)
    return Trades(contract, market, as_numbers("book", "quantity", quantity), (first, second))


class Gathered(NamedTuple):
    """A book as batches of `Trades`, which refer to the `underlyings` by index."""

    batches: list[Batch]
    underlyings: list[Hashable]

    @classmethod
    def of(cls, positions: Iterable[Position]) -> "Gathered":
        if isinstance(positions, Position):
            positions = [positions]
        underlyings: dict[Hashable, np.ndarray] = {}
        batches = by_kind([_as_trades(i, item, underlyings) for i, item in enumerate(positions)])
        if any(map(is_traced, jax.tree.leaves(batches))):
            raise TypeError("a book takes concrete numbers: under jit or grad, use greeks.compute")
        found = cls(batches, list(underlyings))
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

        return self._replace(batches=[kept(x) for x in self.batches if wanted[x.rows].any()])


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
    gathered: Gathered, names: Iterable[str] | None, client: "Client | None", *, strict: bool
) -> BookRisk:
    """Unless `strict`, a trade that cannot be priced gives NaN."""
    names = checked_names(names, gathered.has_pairs)
    columns = {name: np.zeros(gathered.size) for name in ("price", "value", *names)}
    for block, results in computed(gathered.batches, Grid(), names, client):
        if strict:
            refuse_nan(block, results["price"], scenario=False)
        with np.errstate(over="ignore", invalid="ignore"):
            for name, values in ("price", results["price"][0]), *times_quantity(block, results):
                if name not in columns:
                    columns[name] = np.zeros(gathered.size)
                columns[name][block.rows] = values[:, 0]
    first = gathered.column(lambda trades: trades.assets[0])
    second = gathered.column(lambda trades: trades.assets[1])
    assets = first.astype(int), second.astype(int)
    return BookRisk(
        {name: jax.device_put(x) for name, x in columns.items()}, gathered.underlyings, assets
    )


def book(
    positions: Iterable[Position],
    names: Iterable[str] | None = None,
    *,
    client: "Client | None" = None,
) -> BookRisk:
    """One entry per trade, in order: `price` per unit, then `value` and Greeks times quantity.

    Trades of a family share one program, whatever their choices and counts. They are priced on all
    local devices or on the cluster of a Dask `client`. It takes concrete numbers.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> bought = Position(jb.European(jb.Call(105), 1), market, 10)
    >>> sold = Position(jb.NoTouch(1, lower=80, upper=120), market, -100)
    >>> print(book([bought, sold], names=["delta"]).value.round(2))
    [ 69.87 -35.79]
    """
    return valued(Gathered.of(positions), names, client, strict=True)
