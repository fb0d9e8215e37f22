"""Turns the blocks of a book into jobs. Small kinds are merged, and share a general program."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from greeks._blocks import Block, Grid, blocks_of, most_rows
from greeks._progress import Progress
from greeks._workers import evaluate
from jaxbarrier import Contract
from jaxbarrier._internal import (
    Accuracy,
    AnyMarket,
    Batch,
    general_forms,
    in_order,
    joined,
    method_for,
    repays_own_program,
    with_rows,
)

if TYPE_CHECKING:
    from distributed import Client


Cutter = Callable[[Batch, Grid], Iterator[Block]]


class _Job(NamedTuple):
    """Some `blocks`, and their trades one after another in the form in which they are priced."""

    blocks: list[Block]
    terms: tuple[Contract, AnyMarket]

    @classmethod
    def merged(cls, jobs: Sequence["_Job"]) -> "_Job":
        blocks = [block for job in jobs for block in job.blocks]
        return cls(blocks, joined([job.terms for job in jobs]))


def _tuned(batches: Sequence[Batch], grid: Grid) -> list[bool]:
    """Whether each of the `batches` has work enough to repay a program of its own."""
    works, totals = [], Counter[bool]()
    for rows, trades in batches:
        method, split = method_for(trades.contract, trades.market), grid.split
        passes = split.before * split.after * (1 if method.shares_spots else split.ladder)
        works.append((trades.contract, method, len(rows) * passes))
        totals[method.closed_form] += len(rows) * passes
    return [
        contract._holds_code
        or repays_own_program(work, totals[method.closed_form], method.large_batch)
        for contract, method, work in works
    ]


def _merged_jobs(blocks: Iterable[Block]) -> Iterator[_Job]:
    """Blocks whose general forms are alike wait for each other, until they fill a job."""
    waiting: dict[Hashable, list[_Job]] = {}
    filled = Counter[Hashable]()
    for block in blocks:
        terms = with_rows(general_forms(*block.terms), len(block.rows))
        numbers, structure = jax.tree.flatten(terms)
        layout = structure, *(number.shape[1:] for number in numbers)
        _, rungs = block.shape
        if layout in waiting and filled[layout] + len(block.rows) > most_rows(*terms, rungs):
            del filled[layout]
            yield _Job.merged(waiting.pop(layout))
        waiting.setdefault(layout, []).append(_Job([block], terms))
        filled[layout] += len(block.rows)
    yield from map(_Job.merged, waiting.values())


def _jobs(
    batches: Sequence[Batch], grid: Grid, tuned: Sequence[bool], cut: Cutter
) -> Iterator[_Job]:
    streams, shared = [], []
    for batch, is_tuned in zip(batches, tuned, strict=True):
        if is_tuned:
            streams.append(_Job([block], block.terms) for block in cut(batch, grid))
        else:
            shared.append(batch)
    merged = _merged_jobs(block for batch in shared for block in cut(batch, grid))
    # Kinds take turns, so that they compile side by side.
    return (job for turn in zip_longest(merged, *streams) for job in turn if job is not None)


def computed(
    batches: Sequence[Batch],
    grid: Grid,
    names: tuple[str, ...],
    client: "Client | None",
    accuracy: Accuracy,
    *,
    one_contract: bool = False,
    cut: Cutter = blocks_of,
) -> Iterator[tuple[Block, dict[str, np.ndarray]]]:
    """Each block, and by name its results by asset, row and rung. A bad trade gives NaN.

    `one_contract` has nothing to merge with. If its general program is slow, it chooses as a plain
    call would. `cut` makes the blocks of a batch.
    """
    tuned = _tuned(batches, grid)
    methods = (method_for(trades.contract, trades.market) for _, trades in batches)
    may_share = one_contract and not any(tuned) and all(x.general_is_slower for x in methods)
    jobs = _jobs(batches, grid, [True] * len(tuned) if may_share else tuned, cut)
    calls = ((job.blocks, (*job.terms, names, accuracy, may_share)) for job in jobs)
    total = math.prod(grid.shape) * sum(len(batch.rows) for batch in batches)
    with closing(Progress(total)) as progress:
        for blocks, results in in_order(evaluate, calls, client):
            start = 0
            for block in blocks:
                stop = start + len(block.rows)
                yield block, {name: values[:, start:stop] for name, values in results.items()}
                start = stop
            progress.advance(sum(math.prod(block.shape) for block in blocks if not block.repeats))
