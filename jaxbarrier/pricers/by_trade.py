"""Runs a function of trades that are not elementwise over a batch, with few programs.

Outside a caller's `jit`, the batch becomes rows of one trade each, on the rungs of a spot ladder.
One program then serves one trade or a million. NumPy only moves memory here.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, partial
from typing import Generic, TypeVar, cast

import jax
import numpy as np

from jaxbarrier._terms import own_shape, with_fields, with_full_dates
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.batches import each_number
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.pair import AnyMarket, Setting
from jaxbarrier.pricers.ladders import Ladders
from jaxbarrier.pricers.methods import Method
from jaxbarrier.pricers.over_trades import CLOSED_FORMS_AT_ONCE
from jaxbarrier.pricers.shared_passes import Passes
from jaxbarrier.runtime import devices
from jaxbarrier.runtime.padding import power_of_two, with_last_repeated
from jaxbarrier.runtime.program import Program
from jaxbarrier.runtime.rows import RowProgram, Tiling
from jaxbarrier.runtime.tuning import Tuner
from jaxbarrier.runtime.unstable import is_outermost

Result = TypeVar("Result")
Trades = tuple[Contract, AnyMarket]

_SHORTEST_LADDER = 7  # fewer spots cost less as trades of their own than as a new program
_FEWEST_RUNGS = 32
_MANY_TRADES = 256  # padding costs a trade a fraction of a millisecond, which shows in so many
_WINDOW_NUMBERS = 2**14
_FEW_CLOSED_FORMS = Tiling(block=8, window=512, rows_per_core=512)
_MANY_CLOSED_FORMS = Tiling(
    block=CLOSED_FORMS_AT_ONCE, window=16 * CLOSED_FORMS_AT_ONCE, rows_per_core=CLOSED_FORMS_AT_ONCE
)
_INTEGRALS = Tiling(block=64, window=512, rows_per_core=256)


def general_forms(contract: Contract, market: Setting) -> tuple[Contract, Setting]:
    return contract._general(market), cast(Setting, market._general())


def _as_rows(ladders: Ladders, contract: Contract, market: AnyMarket) -> Trades:
    """Each number as `(rows or 1, 1, *dates)`, but a ladder's spots as `(rows, padded rungs)`."""

    def by_row(number: np.ndarray, own_axes: int) -> np.ndarray:
        return ladders.by_row(np.asarray(number, float), own_axes)[:, None]

    contract, market = with_full_dates(contract), with_full_dates(market)
    if ladders.rungs == 1:
        return each_number(by_row, (contract, market))
    assert isinstance(market, Market)
    spots = ladders.spots_by_row(np.asarray(market.spot))
    spots = with_last_repeated(spots, max(power_of_two(ladders.rungs), _FEWEST_RUNGS))
    contract, market = each_number(by_row, (contract, with_fields(market, {"spot": None})))
    return contract, with_fields(market, {"spot": spots})


def _tiling(method: Method, rows: Trades, count: int) -> Tiling:
    contract, _ = rows
    if method.by_fourier:
        return _INTEGRALS
    if method.closed_form and not contract._holds_code:
        has_one_program = contract._is_general or count <= _FEW_CLOSED_FORMS.window
        return _FEW_CLOSED_FORMS if has_one_program else _MANY_CLOSED_FORMS
    width = sum(column[0].size for column in jax.tree.leaves(rows))
    return Tiling(block=1, window=min(max(_WINDOW_NUMBERS // width, 1), 512), rows_per_core=1)


def _kind(trades: Trades) -> Hashable:
    """What a tuned program depends on: the classes, the choices and the counts of dates."""
    counts: list[tuple[int, ...]] = []
    each_number(lambda number, axes: counts.append(own_shape(number, axes)), trades)
    return jax.tree.structure(trades), *counts


class ByTrade(Generic[Result]):
    """`function(contract, market, resolution)`, compiled. The batch's axes lead each result.

    Its `name` must be unique.
    """

    def __init__(self, function: Callable[..., Result], name: str) -> None:
        self._function, self._name = function, name
        self._whole = Program(self._at, name)
        self._by_rows = cache(self._row_program)
        self._tuner = Tuner()

    def _at(self, contract: Contract, market: AnyMarket, *, resolution: Resolution) -> Result:
        return self._function(contract, market, resolution)

    def _row_program(self, resolution: Resolution) -> RowProgram[Result]:
        return RowProgram(partial(self._at, resolution=resolution), f"{self._name} {resolution}")

    def _shares_program(self, method: Method, trades: Trades, rows: int) -> bool:
        contract, _ = trades
        if contract._is_general or contract._holds_code:
            return False
        if method.general_is_slower:
            tuned = self._tuner.grants_own_program(_kind(trades), rows, method.large_batch)
        else:
            tuned = self._tuner.is_repaid(_kind(trades), rows, _MANY_TRADES)
        return not tuned and devices.runs_now(jax.tree.leaves(trades))

    def _run(
        self, method: Method, trades: Trades, ladders: Ladders, resolution: Resolution
    ) -> Result:
        if 0 in ladders.shape or not devices.runs_now_on_cpu(jax.tree.leaves(trades)):
            return self._whole(*trades, resolution=resolution)
        if method.shares_passes:
            passes = Passes.by_values(trades := jax.tree.map(np.asarray, trades))
            rows, count, restored = passes.rows(trades), len(passes.members), passes.restored
        else:
            rows, count, restored = _as_rows(ladders, *trades), ladders.rows, ladders.restored
        results = self._by_rows(resolution)(rows, count, _tiling(method, rows, count))
        return jax.device_put(jax.tree.map(restored, results))

    def __call__(
        self,
        method: Method,
        contract: Contract,
        market: AnyMarket,
        resolution: Resolution,
        *,
        may_share: bool,
    ) -> Result:
        """If it `may_share`, a concrete call may take the program of the general form."""
        trades = contract, market
        ladders = Ladders.of(*trades, _SHORTEST_LADDER if method.shares_spots else math.inf)
        if may_share and is_outermost() and self._shares_program(method, trades, ladders.rows):
            trades = general_forms(*trades)
        if method.tries_less_room and is_outermost():  # where a NaN can be seen
            cramped = resolution._replace(loops=resolution.loops._replace(roomy=False))
            results = self._run(method, trades, ladders, cramped)
            if not np.isnan(jax.tree.leaves(results)[0]).any():
                return results
            method = replace(method, closed_form=False)  # so that no padding repeats a slow trade
        return self._run(method, trades, ladders, resolution)
