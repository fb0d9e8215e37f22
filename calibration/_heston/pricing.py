"""Prices under Heston's model and their derivatives in what a fit moves, by a few programs.

Contracts take their general forms and go in blocks of one size, and the directions of the
derivatives are data. So no program depends on the count of quotes or on the choice of parameters.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration import _black
from calibration._heston.parameters import RATES, Parameters
from jaxbarrier import Contract, European, Market
from jaxbarrier._internal import (
    HESTON_PARAMETERS,
    SAME_DATE,
    Batch,
    Program,
    each_number,
    flattened,
    log_ratio,
    merged,
    method_for,
    own_shape,
    resolution_for,
    traced_prices,
    with_fields,
)

_OPTIONS_AT_ONCE = 128
_WAYS_AT_ONCE = len(HESTON_PARAMETERS)
_LEAST_TIME_VALUE = 1e-140


class Trades(NamedTuple):
    """Contracts by row. A `right` of 1 or -1 asks for the implied volatility of the call or put of
    that `strike`, and one of 0 for the price.
    """

    contract: Contract
    strike: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, contract: Contract, count: int, market: Market) -> "Trades":
        """For their prices."""
        general = each_number(
            lambda x, own_axes: np.broadcast_to(x, (count, *own_shape(x, own_axes))),
            contract if contract._holds_code else contract._general(market),
        )
        return cls(general, np.ones(count), np.zeros(count))


def _packed(market: Market) -> np.ndarray:
    """Of a general market: the spot, the model's parameters, and the values of the rates."""
    model = [getattr(market.vol, name) for name in HESTON_PARAMETERS]
    return np.concatenate([[market.spot], model, market.rate.values, market.dividend.values])


def _unpacked(market: Market, numbers: Array) -> Market:
    spot, model, rates = jnp.split(numbers, [1, 1 + len(HESTON_PARAMETERS)])
    changes = {
        name: with_fields(getattr(market, name), {"values": values})
        for name, values in zip(RATES, jnp.split(rates, 2), strict=True)
    }
    vol = with_fields(market.vol, dict(zip(HESTON_PARAMETERS, model, strict=True)))
    return with_fields(market, changes | {"spot": spot[0], "vol": vol})


def _implied(trades: Trades, market: Market, prices: Array) -> Array:
    """Where a time value underflows, a volatility that is too low and answers to nothing."""
    option = cast(European, trades.contract)
    flat = jax.vmap(partial(flattened, market))(option.expiry)
    life = jnp.maximum(option.expiry - market.time, SAME_DATE)
    share = market.spot * jnp.exp(-flat.dividend * life)
    cash = trades.strike * jnp.exp(-flat.rate * life)
    # The side is chosen by `where`, since `abs` and `maximum` have no slope to offer at the money.
    gain, moneyness = trades.right * (share - cash), trades.right * log_ratio(cash, share)
    is_out = moneyness >= 0
    value = (prices - jnp.where(is_out, 0.0, gain)) / jnp.sqrt(share * cash)
    x = jnp.where(is_out, moneyness, -moneyness)
    value = jnp.clip(value, _LEAST_TIME_VALUE, (1 - 1e-13) * jnp.exp(-x / 2))
    return _black.deviation(x, jnp.where(trades.right == 0, 0.1, value)) / jnp.sqrt(life)


def _levels(trades: Trades, market: Market, numbers: Array) -> Array:
    market = _unpacked(market, numbers)
    prices = traced_prices(trades.contract, market, resolution_for(reversible=False))
    if not trades.contract._is_european:
        return prices
    return jnp.where(trades.right == 0, prices, _implied(trades, market, prices))


def _with_slopes(trades: Trades, market: Market, numbers: Array, ways: Array) -> Array:
    """The levels, and then a row for their slopes along each of the `ways`."""
    push = partial(jax.jvp, partial(_levels, trades, market), (numbers,))
    levels, slopes = jax.vmap(lambda way: push((way,)), out_axes=(None, 0))(ways)
    return jnp.concatenate([levels[None], slopes])


def _turned(trades: Trades, market: Market, numbers: Array, ways: Array, turn: Array) -> Array:
    """The derivative of all that along the way `turn`."""
    return jax.jvp(lambda x: _with_slopes(trades, market, x, ways), (numbers,), (turn,))[1]


_first_order = Program(_with_slopes, one_core=True)
_second_order = Program(_turned, one_core=True)


class _Block(NamedTuple):
    """`trades`, of which the first stand for these `rows` and the rest are padding."""

    rows: np.ndarray
    trades: Trades


def _blocks(batch: Batch, market: Market) -> Iterator[_Block]:
    size = _OPTIONS_AT_ONCE if method_for(batch.terms.contract, market).closed_form else 1
    for start in range(0, len(batch.rows), size):
        chosen = np.minimum(np.arange(start, start + size), len(batch.rows) - 1)
        trades = jax.tree.map(lambda x, chosen=chosen: x[chosen], batch.terms)
        yield _Block(batch.rows[start : start + size], trades)


class Pricing:
    """Batches of `Trades`, for `count` rows in all, as functions of the values of `parameters`."""

    def __init__(self, batches: Sequence[Batch], count: int, parameters: Parameters) -> None:
        def packed(values: np.ndarray) -> np.ndarray:
            return _packed(parameters.market_with(values)._general())

        market, units = parameters.market, np.eye(len(parameters.labels))
        self._count, self._market = count, market._general()
        self._blocks = [block for batch in merged(batches) for block in _blocks(batch, market)]
        self._origin = packed(0 * units[0])
        self.ways = np.array([packed(unit) - self._origin for unit in units])
        """By parameter, the direction in which it moves the market's numbers."""
        self.spot_way = np.eye(len(self._origin))[0]

    def _by_row(
        self, program: Program[Array], values: np.ndarray, ways: np.ndarray, *turn: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        numbers = self._origin + values @ self.ways
        padded = np.vstack([ways, np.zeros((-len(ways) % _WAYS_AT_ONCE, len(numbers)))])
        groups = padded.reshape(-1, _WAYS_AT_ONCE, len(numbers))
        launched = [
            [program(trades, self._market, numbers, group, *turn) for group in groups]
            for _, trades in self._blocks
        ]
        levels, slopes = np.zeros(self._count), np.zeros((self._count, len(ways)))
        for (rows, _), by_group in zip(self._blocks, launched, strict=True):
            found = np.stack([np.asarray(part) for part in by_group])[..., : len(rows)]
            levels[rows], slopes[rows] = found[0, 0], np.concatenate(found[:, 1:])[: len(ways)].T
        return levels, slopes

    def levels(self, values: np.ndarray, ways: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By row, the price or volatility, and its slopes along the `ways`."""
        return self._by_row(_first_order, values, ways)

    def turned(self, values: np.ndarray, turn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives along the way `turn` of the levels, and of their slopes by parameter."""
        return self._by_row(_second_order, values, self.ways, turn)
