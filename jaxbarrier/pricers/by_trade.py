"""Runs a function of trades that are not elementwise over a batch, with few programs.

Outside a caller's `jit`, the batch becomes rows of one trade each, on the rungs of a spot ladder.
One program then serves one trade or a million. NumPy only moves memory here.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Generic, TypeVar, cast

import jax
import numpy as np

from jaxbarrier._terms import with_fields, with_full_dates
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.batches import each_number
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.pair import AnyMarket, Setting
from jaxbarrier.pricers.ladders import Ladders
from jaxbarrier.pricers.methods import Method
from jaxbarrier.pricers.over_trades import CLOSED_FORMS_AT_ONCE
from jaxbarrier.runtime import devices
from jaxbarrier.runtime.packing import Packed
from jaxbarrier.runtime.padding import power_of_two, with_last_repeated
from jaxbarrier.runtime.program import Program
from jaxbarrier.runtime.rows import RowProgram, Tiling
from jaxbarrier.runtime.tuning import Tuner
from jaxbarrier.runtime.unstable import is_outermost

Result = TypeVar("Result")
Trades = tuple[Contract, AnyMarket]

_SHORTEST_LADDER = 7  # fewer spots cost less as trades of their own than as a new program
_FEWEST_RUNGS = 32
_WINDOW_NUMBERS = 2**14
_FEW_CLOSED_FORMS = Tiling(block=8, window=512, rows_per_core=512)
_MANY_CLOSED_FORMS = Tiling(
    block=CLOSED_FORMS_AT_ONCE, window=16 * CLOSED_FORMS_AT_ONCE, rows_per_core=CLOSED_FORMS_AT_ONCE
)


def general_forms(contract: Contract, market: Setting) -> tuple[Contract, Setting]:
    return contract._general(market), cast(Setting, market._general())


def _as_rows(ladders: Ladders, contract: Contract, market: AnyMarket) -> Trades:
    """Each number as `(rows or 1, 1, *dates)`, but a ladder's spots as `(rows, padded rungs)`."""

    def by_row(number: np.ndarray, dated: bool) -> np.ndarray:
        return ladders.by_row(np.asarray(number, float), dated)[:, None]

    contract, market = with_full_dates(contract), with_full_dates(market)
    if ladders.rungs == 1:
        return each_number(by_row, (contract, market))
    assert isinstance(market, Market)
    spots = ladders.spots_by_row(np.asarray(market.spot))
    spots = with_last_repeated(spots, max(power_of_two(ladders.rungs), _FEWEST_RUNGS))
    contract, market = each_number(by_row, (contract, with_fields(market, {"spot": None})))
    return contract, with_fields(market, {"spot": spots})


def _in_windows(method: Method, rows: Trades, count: int) -> tuple[Trades | Packed, Tiling]:
    """Closed forms go in blocks, a column for each number. Other trades go one by one."""
    contract, _ = rows
    if method.closed_form and not contract._holds_code:
        has_one_program = contract._is_general or count <= _FEW_CLOSED_FORMS.window
        return rows, _FEW_CLOSED_FORMS if has_one_program else _MANY_CLOSED_FORMS
    packed = Packed.of(rows, count)
    window = min(max(_WINDOW_NUMBERS // packed.numbers.shape[1], 1), 512)
    return packed, Tiling(block=1, window=window, rows_per_core=1)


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
        def of_rows(rows: Trades | Packed) -> Result:
            contract, market = rows.unpacked() if isinstance(rows, Packed) else rows
            return self._function(contract, market, resolution)

        return RowProgram(of_rows, f"{self._name} {resolution}")

    def _shares_program(self, method: Method, trades: Trades, rows: int) -> bool:
        contract, _ = trades
        if contract._is_general or contract._holds_code or rows >= method.large_batch:
            return False
        if not devices.runs_now(jax.tree.leaves(trades)):
            return False
        kind, large = jax.tree.structure(trades), method.large_batch
        return not (method.general_is_slower and self._tuner.grants_own_program(kind, rows, large))

    def _run(
        self, method: Method, trades: Trades, ladders: Ladders, resolution: Resolution
    ) -> Result:
        if 0 in ladders.shape or not devices.runs_now_on_cpu(jax.tree.leaves(trades)):
            return self._whole(*trades, resolution=resolution)
        rows, tiling = _in_windows(method, _as_rows(ladders, *trades), ladders.rows)
        results = self._by_rows(resolution)([rows], ladders.rows, tiling)
        return jax.device_put(jax.tree.map(ladders.restored, results))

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
        if may_share and self._shares_program(method, trades, ladders.rows):
            trades = general_forms(*trades)
        if method.tries_less_room and is_outermost():  # where a NaN can be seen
            cramped = resolution._replace(loops=resolution.loops._replace(roomy=False))
            results = self._run(method, trades, ladders, cramped)
            if not np.isnan(jax.tree.leaves(results)[0]).any():
                return results
        return self._run(method, trades, ladders, resolution)
