"""Gives a book's scenarios a past: what today has done to each trade, and then the time between.

Today's spot leaves its touches and extremes. The scenario's spot follows at once, and stays.
"""

from collections.abc import Iterator

import jax
import numpy as np

from greeks._blocks import Block, Grid, blocks_of
from jaxbarrier._internal import SAME_DATE, Batch, after_holding, after_today, method_for


def _years_ahead(block: Block) -> np.ndarray:
    """By row, from today to the scenario."""
    _, market = block.terms
    return np.asarray(market.time - block.trades.market.time)[:, 0]


def _from_today(batch: Batch, grid: Grid) -> Iterator[Block]:
    """The scenarios of the terms that today's spot leaves. What it pays is part of their value."""
    trades = batch.terms
    today = after_today(trades.contract, trades.market)
    numbered = Batch(np.arange(len(batch.rows)), trades._replace(contract=today.contract))
    any_ended, any_paid = today.has_ended.any(), today.paid.any()
    for block in blocks_of(numbered, grid, dates_by_rung=grid.moves_time):
        yield block._replace(
            rows=batch.rows[block.rows],
            is_live=~today.has_ended[block.rows, None] if any_ended else None,
            cash={"price": today.paid[block.rows, None]} if any_paid else {},
        )


def _held_until_scenario(block: Block) -> Block:
    """Once time has moved on, today's cash is among what was paid."""
    contract, market = block.terms
    held = after_holding(contract, market, np.asarray(block.trades.market.time))
    was_live = True if block.is_live is None else block.is_live
    due_today, is_later = block.cash.get("price", 0.0), _years_ahead(block)[:, None] > SAME_DATE
    cash = {
        "price": np.where(is_later, 0.0, due_today),
        "paid": np.where(is_later, due_today + np.where(was_live, held.paid, 0.0), 0.0),
    }
    is_live = np.broadcast_to(was_live & ~held.has_ended, block.shape)
    return block._replace(terms=(held.contract, market), is_live=is_live, cash=cash)


def _by_history(block: Block) -> Iterator[Block]:
    """A block for each history that the rungs of a row have, so that those still share a pass."""
    contract, market = block.terms
    numbers, structure = jax.tree.flatten(contract)
    rows, repeats = np.arange(len(block.rows)), False
    waiting = np.ones(block.shape, bool)
    while (wanted := np.asarray(waiting.any(axis=1))).any():
        rung, is_alike, chosen = waiting.argmax(axis=1), waiting.copy(), list(numbers)
        for index, number in enumerate(numbers):
            if number.shape[1] > 1:
                chosen[index] = number[rows, rung, None]
                is_alike &= number == chosen[index]
        is_alike[rows, rung] = True  # even if it is NaN
        yield block._replace(
            terms=(jax.tree.unflatten(structure, chosen), market),
            is_live=is_alike & block.is_live,
            cash={} if repeats else block.cash,
            repeats=repeats,
        ).only(wanted)
        waiting, repeats = waiting & ~is_alike, True


def lived_blocks(batch: Batch, grid: Grid) -> Iterator[Block]:
    """`blocks_of`, with their histories. Before today there is none: the terms are as given."""
    if not grid.moves_time:
        yield from _from_today(batch, grid)
        return
    shares_spots = method_for(batch.terms.contract, batch.terms.market).shares_spots
    goes_back = False
    for block in _from_today(batch, grid):
        is_earlier = _years_ahead(block) < -SAME_DATE
        goes_back |= bool(is_earlier.any())
        if not is_earlier.all():
            held = _held_until_scenario(block.only(~is_earlier))
            yield from _by_history(held) if shares_spots else [held]
    for block in blocks_of(batch, grid) if goes_back else ():
        if (is_earlier := _years_ahead(block) < -SAME_DATE).any():
            yield block.only(is_earlier)


def results_with_cash(block: Block, results: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The `results` of what is left of the trades, and the block's cash, which has no Greeks."""
    found = dict(results)
    if block.is_live is not None:
        found = {name: np.where(block.is_live, values, 0.0) for name, values in results.items()}
    for name, cash in block.cash.items():
        found[name] = found.get(name, np.zeros((1, *block.shape))) + cash
    return found
