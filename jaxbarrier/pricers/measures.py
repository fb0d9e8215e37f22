"""Runs a measure other than the price, such as the law of a note's coupons, over a batch."""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

import jax
from jax import Array

from jaxbarrier._checks import on_host
from jaxbarrier.contracts.base import Contract
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.accuracy import Accuracy, resolution_for
from jaxbarrier.pricers.by_trade import ByTrade
from jaxbarrier.pricers.curves import with_local_vol
from jaxbarrier.pricers.over_trades import over_trades
from jaxbarrier.pricers.price import checked_method, refuse_unresolved
from jaxbarrier.runtime.unstable import is_outermost

Result = TypeVar("Result")


def require_kind(contract: object, kind: type, name: str) -> None:
    if not isinstance(contract, kind):
        raise TypeError(f"contract is {contract!r}, but must be {name}")


def unpadded(values: Array, *lengths: int) -> Array:
    """With its last axes cut to these `lengths`. Concrete values need no program for that."""
    part = on_host(values)[(..., *map(slice, lengths))]
    return jax.device_put(part) if is_outermost() else part


def last_entries(values: Array, count: int) -> Array:
    """`unpadded`, for a last axis that was padded in front."""
    part = on_host(values)[..., -count:]
    return jax.device_put(part) if is_outermost() else part


class Measure(Generic[Result]):
    """`function` is like the pricer of one trade, but may give several arrays for each spot."""

    def __init__(
        self, function: Callable[..., Result], accuracy: Accuracy, *, shares_spots: bool
    ) -> None:
        self._function, self._accuracy, self._shares_spots = function, accuracy, shares_spots
        self._by_trade = ByTrade(self._of_batch, f"{function.__module__}.{function.__name__}")

    def _of_batch(self, contract: Contract, market: Market, resolution: Resolution) -> Result:
        def one_trade(contract: Contract, market: Market) -> Result:
            market = market if market.cash_dividends is None else with_local_vol(market)
            return self._function(contract, market, resolution)

        return over_trades(one_trade, contract, market, shares_spots=self._shares_spots)

    def __call__(self, contract: Contract, market: Market, *, may_pad: bool) -> Result:
        """If it `may_pad`, an axis of the results that runs over dates may come back longer."""
        method = replace(checked_method(contract, market), shares_spots=self._shares_spots)
        resolution = resolution_for(self._accuracy, reversible=not is_outermost())
        results = self._by_trade(method, contract, market, resolution, may_share=may_pad)
        refuse_unresolved(method, contract, jax.tree.leaves(results)[0])
        return results
