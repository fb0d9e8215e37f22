"""Where blocks of trades are computed: on threads, on several devices, or on a Dask cluster."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from greeks._compute import unchecked
from jaxbarrier._batching import core_count
from jaxbarrier.pricers.cores import is_built_in

_BAR = 30
_QUIET_SECONDS = 1.0


@cache
def _sharded(names: tuple[str, ...], devices: tuple[Any, ...]) -> tuple[Callable[..., Any], Any]:
    mesh, rows = Mesh(np.array(devices), ("trades",)), PartitionSpec("trades")

    def on_one_device(contract: Any, market: Any) -> Any:
        found = unchecked(contract, market, names, reversible=False)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[-2:]).swapaxes(0, 1), found)

    function = jax.shard_map(
        on_one_device, mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False
    )
    return jax.jit(function), NamedSharding(mesh, rows)


def evaluate(contract: Any, market: Any, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """By name, an array by asset, row and rung. Rows lead every number of the trades."""
    devices, rows = tuple(jax.local_devices()), len(market.time)
    if len(devices) == 1 and devices[0].platform == "cpu" and is_built_in(contract):
        # Any number of rows runs the same compiled code.
        found = unchecked(contract, market, names, reversible=False).as_dict()
        return {name: np.asarray(x).reshape(-1, *x.shape[-2:]) for name, x in found.items()}
    function, sharding = _sharded(names, devices)
    size = len(devices) * 2 ** ((rows - 1) // len(devices)).bit_length()
    padded = jax.tree.map(lambda x: x[np.minimum(np.arange(size), len(x) - 1)], (contract, market))
    found = function(*jax.device_put(padded, sharding)).as_dict()
    return {name: np.asarray(x)[:rows].swapaxes(0, 1) for name, x in found.items()}


def in_order(jobs: Iterable[tuple[Any, tuple[Any, ...]]], client: Any) -> Iterator[tuple[Any, Any]]:
    """For each tag and its arguments, the tag and `evaluate` of them. Few are under way at once."""
    options: dict[str, Any] = {} if client is None else {"pure": False, "retries": 1}
    room = core_count() + 1 if client is None else 2 * max(sum(client.nthreads().values()), 1)
    waiting: deque[tuple[Any, Any]] = deque()
    with ThreadPoolExecutor(core_count()) if client is None else nullcontext(client) as pool:
        for tag, arguments in jobs:
            waiting.append((tag, pool.submit(evaluate, *arguments, **options)))
            if len(waiting) >= room:
                tag, future = waiting.popleft()
                yield tag, future.result()
        for tag, future in waiting:
            yield tag, future.result()


class Progress:
    """A bar on a terminal, once a run has taken a while."""

    def __init__(self, total: int) -> None:
        self._total, self._done, self._shown = total, 0, False
        self._next = time.monotonic() + _QUIET_SECONDS
        self._terminal = sys.stderr is not None and sys.stderr.isatty()

    def advance(self, work: int) -> None:
        self._done += work
        if self._terminal and time.monotonic() >= self._next:
            self._next, self._shown, share = time.monotonic() + 0.1, True, self._done / self._total
            bar = ("#" * int(share * _BAR)).ljust(_BAR)
            print(f"\r[{bar}] {share:4.0%}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._shown:
            print("\r" + " " * (_BAR + 7), end="\r", file=sys.stderr, flush=True)
