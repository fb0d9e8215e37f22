"""Where jobs are computed: on threads, on several devices, or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbarrier.runtime.devices import core_count
from jaxbarrier.runtime.padding import power_of_two

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")
Tag = TypeVar("Tag")

_BY_ROW = PartitionSpec("rows")


def in_order(
    function: Callable[..., Result],
    jobs: Iterable[tuple[Tag, Sequence[Any]]],
    client: "Client | None",
) -> Iterator[tuple[Tag, Result]]:
    """For each tag and its arguments, the tag and `function` of them. Few are under way at once.

    Jobs that need different programs compile them side by side.
    """
    options: dict[str, Any] = {} if client is None else {"pure": False, "retries": 1}
    room = 2 * (core_count() if client is None else max(sum(client.nthreads().values()), 1))
    waiting: deque[tuple[Tag, Any]] = deque()
    with ThreadPoolExecutor(core_count()) if client is None else nullcontext(client) as pool:
        for tag, arguments in jobs:
            waiting.append((tag, pool.submit(function, *arguments, **options)))
            if len(waiting) >= room:
                tag, future = waiting.popleft()
                yield tag, future.result()
        for tag, future in waiting:
            yield tag, future.result()


@cache
def _sharded(function: Callable[..., Result], mesh: Mesh) -> Callable[..., Result]:
    return jax.jit(
        jax.shard_map(function, mesh=mesh, in_specs=_BY_ROW, out_specs=_BY_ROW, check_vma=False)
    )


def on_all_devices(
    function: Callable[..., Result], inputs: Sequence[Any], count: int, *, fewest_rows: int
) -> Result:
    """NumPy results of `function`, with the `count` rows that lead all arrays shared out.

    Each device gets a power of two of them, and at least `fewest_rows`.
    """
    mesh = Mesh(np.array(jax.local_devices()), ("rows",))
    each = max(power_of_two(-(-count // mesh.size)), fewest_rows)
    rows = np.arange(mesh.size * each)
    padded = jax.tree.map(lambda column: column[np.minimum(rows, len(column) - 1)], inputs)
    results = _sharded(function, mesh)(*jax.device_put(padded, NamedSharding(mesh, _BY_ROW)))
    return jax.tree.map(lambda column: np.asarray(column)[:count], results)
