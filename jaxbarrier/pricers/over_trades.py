"""Applies a function of one trade to a batch, under a trace."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier._checks import Rule, nan_unless, positive
from jaxbarrier._terms import all_rules, with_fields, with_full_dates
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.batches import each_number
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.ladders import Ladders
from jaxbarrier.runtime import devices
from jaxbarrier.runtime.blocks import map_rows

Result = TypeVar("Result")

CLOSED_FORMS_AT_ONCE = 1024
_NUMBERS_AT_ONCE = 2**14  # on an accelerator; memory grows with a trade's dates and spots
_MOST_AT_ONCE = 256


def _checked(
    function: Callable[[Any, Market], Result], contract: Contract, market: Market
) -> Result:
    """`function`, with NaN for a bad trade. A bad spot is kept from spoiling its neighbours."""
    rules = all_rules(contract, with_fields(market, {"spot": jnp.ones(())}))
    valid = positive("spot", market.spot).holds
    safe = with_fields(market, {"spot": jnp.where(valid, market.spot, 1.0)})
    for rule in (*rules, *contract._rules_in(safe)):
        valid &= jnp.all(rule.holds)
    shared = jax.tree.leaves((contract, with_fields(market, {"spot": None})))
    inputs = market.spot, [number.sum() for number in shared]
    nan_or_zero = nan_unless([Rule("", None, valid, "")], jnp.zeros_like(market.spot), inputs)
    return jax.tree.map(
        lambda rows: rows + jnp.expand_dims(nan_or_zero, range(1, rows.ndim)),
        function(contract, safe),
    )


def _side_by_side(rows: Any, closed_form: bool) -> int:
    """A CPU gains by skipping each trade's idle work, and an accelerator by doing many at once."""
    if closed_form:
        return CLOSED_FORMS_AT_ONCE
    if devices.on_cpu():
        return 1
    width = sum(math.prod(column.shape[1:]) for column in jax.tree.leaves(rows))
    return min(_NUMBERS_AT_ONCE // width, _MOST_AT_ONCE)


def over_trades(
    function: Callable[[Any, Market], Result],
    contract: Contract,
    market: Market,
    *,
    shares_spots: bool,
    closed_form: bool = False,
) -> Result:
    """`function` sees scalars, rows of dates, and a row of spots that leads each of its results.

    Unless it `shares_spots`, that row has one spot.
    """
    contract, market = jax.tree.map(lambda number: jnp.asarray(number, float), (contract, market))
    ladders = Ladders.of(contract, market, fewest_rungs=1 if shares_spots else math.inf)
    terms = each_number(ladders.by_row, (contract, with_fields(market, {"spot": None})))
    rows = *terms, ladders.spots_by_row(market.spot)

    def one_trade(contract: Contract, market: Market, spots: Array) -> Result:
        market = with_fields(with_full_dates(market), {"spot": spots})
        return _checked(function, with_full_dates(contract), market)

    results = map_rows(one_trade, rows, ladders.rows, _side_by_side(rows, closed_form))
    return jax.tree.map(ladders.restored, results)
