"""Computes one job of a book or a sweep, in this process or on a worker."""

from collections.abc import Callable
from functools import cache

import jax
import numpy as np

from greeks._compute import unchecked
from greeks._result import Greeks
from jaxbarrier import Contract
from jaxbarrier._internal import Accuracy, AnyMarket, method_for, on_all_devices, on_cpu

_FEWEST_CLOSED_FORMS = 1024  # on each device, so that books of most sizes share a program


@cache
def _on_one_device(
    names: tuple[str, ...], accuracy: Accuracy
) -> Callable[[Contract, AnyMarket], Greeks]:
    def by_row_asset_and_rung(contract: Contract, market: AnyMarket) -> Greeks:
        method = method_for(contract, market)
        found = unchecked(
            method, contract, market, names, accuracy=accuracy, reversible=False, may_share=False
        )
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[-2:]).swapaxes(0, 1), found)

    return by_row_asset_and_rung


def evaluate(
    contract: Contract,
    market: AnyMarket,
    names: tuple[str, ...],
    accuracy: Accuracy,
    may_share: bool,
) -> dict[str, np.ndarray]:
    """By name, an array by asset, row and rung. Rows lead every number of the trades."""
    method = method_for(contract, market)
    if jax.local_device_count() == 1 and on_cpu() and not contract._holds_code:
        # Any number of rows runs the same compiled code.
        found = unchecked(
            method,
            contract,
            market,
            names,
            accuracy=accuracy,
            reversible=False,
            may_share=may_share,
        )
        return {n: np.asarray(x).reshape(-1, *x.shape[-2:]) for n, x in found.as_dict().items()}
    is_cheap = method.closed_form and contract._is_general and np.shape(market.time)[1] == 1
    found = on_all_devices(
        _on_one_device(names, accuracy),
        (contract, market),
        len(market.time),
        fewest_rows=_FEWEST_CLOSED_FORMS if is_cheap else 1,
    )
    return {name: np.swapaxes(values, 0, 1) for name, values in found.as_dict().items()}
