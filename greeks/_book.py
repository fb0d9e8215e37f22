"""Prices and Greeks of a book: trades of mixed kinds, computed in one batch per kind."""

from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from greeks._compute import compute
from greeks._names import checked_names
from greeks._result import Greeks
from jaxbarrier import Contract, Market
from jaxbarrier._batching import core_count
from jaxbarrier._checks import as_numbers, enforce, finite
from jaxbarrier.contracts.terms import map_numbers, trade_shapes
from jaxbarrier.pricers.dispatch import check_kinds


class Position(NamedTuple):
    """`quantity` units of one contract, negative if sold, with the market of its underlying."""

    contract: Contract
    market: Market
    quantity: float = 1.0


def book(positions: Iterable[Position], names: Iterable[str] | None = None) -> Greeks:
    """One entry per position, in order: `price` per unit, then `value` and Greeks times quantity.

    Positions of one kind (the same classes, choices, sides and counts) are priced as one batch.
    It takes concrete numbers: inside `jit` or `grad`, use `compute`.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> bought = Position(jb.European(jb.Call(105), 1), market, 10)
    >>> sold = Position(jb.NoTouch(1, lower=80, upper=120), market, -100)
    >>> print(book([bought, sold], names=["delta"]).value.round(2))
    [ 69.87 -35.79]
    """
    names = checked_names(names)
    kinds: dict[Any, dict[int, list[Any]]] = defaultdict(dict)
    amounts = []
    for index, position in enumerate(positions):
        if not isinstance(position, tuple):
            raise TypeError(f"position {index} is {position!r}, but must be a Position")
        contract, market, quantity = Position(*position)
        check_kinds(contract, market)
        numbers, structure = jax.tree.flatten((contract, market))
        if np.ndim(quantity) or (any(map(np.ndim, numbers)) and trade_shapes(contract, market)):
            raise ValueError(
                f"position {index} holds arrays, but a position is one trade: "
                "use greeks.compute for a batch"
            )
        kinds[structure, tuple(map(np.shape, numbers))][index] = numbers
        amounts.append(quantity)
    quantities = as_numbers("book", "quantity", amounts)
    enforce("book", [finite("quantity", quantities)])

    def compute_kind(kind: Any) -> Greeks:
        columns = [np.array(column, float) for column in zip(*kinds[kind].values(), strict=True)]
        contract, market = jax.tree.unflatten(kind[0], columns)

        def with_date_axis(column: Any, dated: bool, path: str) -> Any:
            return column.reshape(len(column), -1) if dated else column

        contract, market = (map_numbers(with_date_axis, terms, "") for terms in (contract, market))
        return compute(contract, market, names)

    results = {name: np.empty(len(quantities)) for name in ("price", *names)}
    # Kinds compile side by side, which is most of the time for a small book.
    with ThreadPoolExecutor(core_count()) as pool:
        batches = list(pool.map(compute_kind, kinds))
    for rows, batch in zip(kinds.values(), batches, strict=True):
        for name, values in batch.as_dict().items():
            results[name][list(rows)] = values
    price = results["price"]
    entries = {"price": price, "value": price * quantities}
    entries |= {name: results[name] * quantities for name in names}
    return Greeks({name: jax.device_put(values) for name, values in entries.items()})
