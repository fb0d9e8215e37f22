"""A contract or a book over a grid, or a list, of scenarios."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from greeks._blocks import Grid
from greeks._book import Gathered, refuse_nan, times_quantity, valued
from greeks._compute import compute
from greeks._history import lived_blocks, results_with_cash
from greeks._jobs import computed
from greeks._names import checked_names
from greeks._result import BookRisk, Sweep
from greeks._scenario_sums import ScenarioSums
from greeks._shocks import Axis, spellings
from greeks._totals import Totals
from jaxbarrier import Contract
from jaxbarrier._internal import (
    RESOLUTIONS,
    Accuracy,
    AnyMarket,
    Position,
    aligned_empty,
    checked_method,
    choose,
    fields,
    is_traced,
    shape_of,
    unknown_field,
)

if TYPE_CHECKING:
    from distributed import Client

MOST_RESULTS = 500_000_000


def _grid(
    given: Mapping[str, Any], joint: bool, known: Iterable[str], underlyings: Sequence[Hashable]
) -> Grid:
    known = dict.fromkeys(known)
    for field in given:
        if not known.keys() & set(spellings(field)):
            raise unknown_field(field, known)
    axes = [Axis.of(field, values, underlyings) for field, values in given.items()]
    if joint and len({axis.length for axis in axes}) != 1:
        lengths = ", ".join(f"{axis.field} has {axis.length}" for axis in axes) or "there are none"
        raise ValueError(f"scenarios needs lists of one length, but {lengths}")
    return Grid(axes, joint)


def _refuse_too_many(shape: tuple[int, ...], results_a_point: int) -> None:
    if (count := math.prod(shape) * results_a_point) > MOST_RESULTS:
        raise ValueError(
            f"the grid has {count:,} results, but the limit is {MOST_RESULTS:,}: split it"
        )


def _traced(
    contract: Contract,
    market: AnyMarket,
    grid: Grid,
    names: Iterable[str] | None,
    accuracy: Accuracy,
) -> dict[str, Array]:
    """As one batch, which a caller's transformation can go through."""
    rank = len(grid.shape) + len(shape_of((contract, market)))
    for number, axis in enumerate(grid.axes):
        later_axes = rank - 1 - (0 if grid.joint else number)
        index = np.arange(axis.length).reshape(-1, *[1] * later_axes)
        contract, market = axis.applied(contract, market, index, (0, 0))
    return compute(contract, market, names, accuracy=accuracy).as_dict()


def _by_trade(
    gathered: Gathered,
    grid: Grid,
    names: tuple[str, ...],
    shape: tuple[int, ...],
    client: "Client | None",
    accuracy: Accuracy,
) -> dict[str, Array]:
    _refuse_too_many(grid.shape + shape, 1 + len(names))
    columns: dict[str, np.ndarray] = {}
    for block, results in computed(
        gathered.batches, grid, names, client, accuracy, one_contract=True
    ):
        refuse_nan(block, results["price"], scenario=True)
        before, after = np.divmod(block.outer, grid.split.after)
        for name, by_asset in results.items():
            if name not in columns:
                columns[name] = aligned_empty((len(by_asset), *grid.split, gathered.size))
            for column, values in zip(columns[name], by_asset, strict=True):
                column[before, block.rungs, after, block.rows] = values
    if not gathered.size:
        columns = dict.fromkeys(("price", *names), np.empty((1, 0)))
    return {
        name: jax.device_put(x.reshape((2,) * (len(x) - 1) + grid.shape + shape))
        for name, x in columns.items()
    }


def _labelled(
    values: Mapping[str, Array], grid: Grid, currencies: Sequence[Hashable] = ()
) -> Sweep:
    labels = {name: row for axis in grid.axes for name, row in axis.labels.items()}
    dimensions = [0 if grid.joint else i for i, axis in enumerate(grid.axes) for _ in axis.labels]
    if len(currencies) > 1:
        labels["currency"] = np.array(currencies, object)
        dimensions.append(len(grid.shape))
    return Sweep(values, labels, dimensions)


def of_book(
    gathered: Gathered,
    names: Iterable[str] | None,
    client: "Client | None",
    accuracy: Accuracy,
    given: Mapping[str, Any],
    *,
    joint: bool = False,
    today: BookRisk | None = None,
) -> Sweep:
    """The totals, which are summed block by block. `today` is the book with no shock, if known."""
    known = (
        name for _, trades in gathered.batches for name in fields(trades.contract, trades.market)
    )
    grid = _grid(given, joint, known if gathered.size else given, gathered.underlyings)
    names = checked_names(names, gathered.has_pairs)
    summed = ("value", *["paid"] * grid.moves_time, *names)
    _refuse_too_many(grid.shape, sum(ScenarioSums.groups(gathered, name) for name in summed))
    sums = ScenarioSums(gathered, grid, summed)
    for block, results in computed(
        gathered.batches, grid, names, client, accuracy, cut=lived_blocks
    ):
        refuse_nan(block, results["price"], scenario=True)
        for name, values in times_quantity(block, results_with_cash(block, results)):
            sums.add(block, name, values)
    if today is None:
        today = valued(gathered, (), client, accuracy, strict=True)
    start = np.squeeze([found["value"] for found in today.totals_by_currency().values()])
    totals = sums.totals()
    pnl = np.asarray(totals["value"]) + np.asarray(totals.get("paid", 0.0)) - start
    first = {"value": totals["value"], "pnl": jax.device_put(pnl)}
    return _labelled(Totals(first | totals, totals.mixed), grid, gathered.currencies)


def _run(
    subject: Contract | Iterable[Position],
    market: Any,
    names: Iterable[str] | None,
    client: "Client | None",
    accuracy: Accuracy,
    given: Mapping[str, Any],
    joint: bool,
) -> Sweep:
    choose("sweep", "accuracy", accuracy, tuple(RESOLUTIONS))
    if not isinstance(subject, Contract):
        if market is not None:
            raise TypeError(f"got {subject!r} and a market: give a contract, or positions alone")
        return of_book(Gathered.of(subject), names, client, accuracy, given, joint=joint)
    checked_method(subject, market)
    grid = _grid(given, joint, fields(subject, market), [])
    if any(map(is_traced, jax.tree.leaves((subject, market, [axis.table for axis in grid.axes])))):
        return _labelled(_traced(subject, market, grid, names, accuracy), grid)
    # A rebuilt pytree has only its terms, so it does not repeat the warnings that were just given.
    position = jax.tree.map(lambda number: number, Position(subject, market))
    gathered, shape = Gathered.of([position]), shape_of((subject, market))
    return _labelled(
        _by_trade(
            gathered, grid, checked_names(names, gathered.has_pairs), shape, client, accuracy
        ),
        grid,
    )


def sweep(
    contract: Contract | Iterable[Position],
    market: AnyMarket | None = None,
    *,
    names: Iterable[str] | None = (),
    client: "Client | None" = None,
    accuracy: Accuracy = "standard",
    **axes: Any,
) -> Sweep:
    """The result of `compute` on the outer product of the `axes`, in the order given.

    An axis is a field of the market or the contract. It is a list of values, or shocks from
    `relative` or `shift`. Given positions and no market, it gives the book's totals: `value`, `pnl`
    and the Greeks, with a last axis if it has several currencies. A book keeps what today's spot
    has done to it. If `time` moves, the spot is held at its scenario level on the way, and `pnl`
    includes the cash that is `paid`. The work goes in blocks, to all local devices or to a Dask
    `client`. `accuracy` is that of `jaxbarrier.price`.

    >>> import jaxbarrier as jb
    >>> option, market = jb.Barrier(jb.Call(100), 1, lower=85), jb.Market(spot=100, vol=0.2)
    >>> sweep(option, market, spot=[80, 90, 100], vol=[0.1, 0.2]).price.shape
    (3, 2)
    """
    return _run(contract, market, names, client, accuracy, axes, joint=False)


def scenarios(
    contract: Contract | Iterable[Position],
    market: AnyMarket | None = None,
    *,
    names: Iterable[str] | None = (),
    client: "Client | None" = None,
    accuracy: Accuracy = "standard",
    **moves: Any,
) -> Sweep:
    """Like `sweep`, but scenario `i` takes entry `i` of every list, as for a historical VaR."""
    return _run(contract, market, names, client, accuracy, moves, joint=True)
