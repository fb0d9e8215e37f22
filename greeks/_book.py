"""Prices and Greeks of a book: trades of mixed kinds, computed in one batch per kind."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from greeks._blocks import Block, Grid, Trades, computed
from greeks._names import checked_names
from greeks._result import BookRisk
from jaxbarrier import Contract, PairMarket
from jaxbarrier._checks import Numbers, as_numbers, enforce, finite, is_traced, on_host
from jaxbarrier.contracts.kinds import Batch, by_kind, each_number
from jaxbarrier.contracts.terms import all_rules
from jaxbarrier.pricers.dispatch import AnyMarket, check_kinds, refuse_unresolved


class Position(NamedTuple):
    """`quantity` units of a contract, negative if sold, with the market of its `underlying`.

    Arrays make it a batch of trades. On a `PairMarket`, `underlying` is a pair of names.
    """

    contract: Contract
    market: AnyMarket
    quantity: Numbers = 1.0
    underlying: Hashable = None


class Gathered(NamedTuple):
    """A book as batches of `Trades`, which refer to the `underlyings` by index."""

    batches: list[Batch]
    underlyings: list[Hashable]

    @classmethod
    def of(cls, positions: Iterable[Position]) -> "Gathered":
        if isinstance(positions, Position):
            positions = [positions]
        indices: dict[Hashable, Any] = {}

        def trades(index: int, position: Position) -> Trades:
            if not isinstance(position, tuple):
                raise TypeError(f"position {index} is {position!r}, but must be a Position")
            contract, market, quantity, underlying = Position(*position)
            try:
                check_kinds(contract, market)
            except ValueError as error:
                raise ValueError(f"position {index}: {error}") from error
            pair = isinstance(market, PairMarket) and underlying is not None
            if pair and not (isinstance(underlying, tuple) and len(underlying) == 2):
                raise ValueError(f"position {index} is on two assets: give a pair as underlying")
            names: Any = underlying if pair else (underlying, underlying)
            first, second = (indices.setdefault(name, np.int64(len(indices))) for name in names)
            return Trades(
                contract, market, as_numbers("book", "quantity", quantity), (first, second)
            )

        batches = by_kind(trades(*numbered) for numbered in enumerate(positions))
        if any(map(is_traced, jax.tree.leaves(batches))):
            raise TypeError("a book takes concrete numbers: under jit or grad, use greeks.compute")
        found = cls(batches, list(indices))
        enforce("book", [finite("quantity", found.column(lambda trades: trades.quantity))])
        return found

    @property
    def count(self) -> int:  # type: ignore[override]
        return sum(len(batch.rows) for batch in self.batches)

    @property
    def has_pairs(self) -> bool:
        return any(isinstance(batch.terms.market, PairMarket) for batch in self.batches)

    def column(self, read: Any) -> np.ndarray:
        """`read(trades)` of every batch, in the book's order."""
        values = np.empty(self.count)
        for rows, trades in self.batches:
            values[rows] = read(trades)
        return values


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
    contract, market = each_number(
        lambda x, _: x[min(row, len(x) - 1), min(rung, x.shape[1] - 1)], block.terms
    )
    try:
        enforce(type(contract).__name__, all_rules(*jax.tree.map(on_host, (contract, market))))
        check_kinds(contract, market)
        refuse_unresolved(prices[0, row, rung], contract)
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
    gathered: Gathered, names: Iterable[str] | None, client: Any, *, strict: bool
) -> BookRisk:
    """Unless `strict`, a trade that cannot be priced gives NaN."""
    names = checked_names(names, gathered.has_pairs)
    columns = {name: np.zeros(gathered.count) for name in ("price", "value", *names)}
    for block, results in computed(gathered.batches, Grid(), names, client):
        if strict:
            refuse_nan(block, results["price"], scenario=False)
        with np.errstate(over="ignore", invalid="ignore"):
            for name, values in ("price", results["price"][0]), *times_quantity(block, results):
                if name not in columns:
                    columns[name] = np.zeros(gathered.count)
                columns[name][block.rows] = values[:, 0]
    assets = [gathered.column(lambda trades, i=i: trades.assets[i]).astype(int) for i in (0, 1)]
    return BookRisk(
        {name: jax.device_put(x) for name, x in columns.items()}, gathered.underlyings, assets
    )


def book(
    positions: Iterable[Position], names: Iterable[str] | None = None, *, client: Any = None
) -> BookRisk:
    """One entry per trade, in order: `price` per unit, then `value` and Greeks times quantity.

    Trades of one kind (the same classes, choices, sides and counts) are priced as one batch, on all
    local devices or on the cluster of a Dask `client`. It takes concrete numbers.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> bought = Position(jb.European(jb.Call(105), 1), market, 10)
    >>> sold = Position(jb.NoTouch(1, lower=80, upper=120), market, -100)
    >>> print(book([bought, sold], names=["delta"]).value.round(2))
    [ 69.87 -35.79]
    """
    return valued(Gathered.of(positions), names, client, strict=True)
