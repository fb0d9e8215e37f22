"""Where jobs are computed: on threads, on several devices, or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbarrier.runtime.cluster import Cluster
from jaxbarrier.runtime.devices import core_count
from jaxbarrier.runtime.guards import require_float64
from jaxbarrier.runtime.padding import power_of_two
from jaxbarrier.runtime.threads import started

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")
Tag = TypeVar("Tag")

_BY_ROW = PartitionSpec("rows")


def _few_at_once(
    submit: Callable[..., Any],
    result: Callable[[Any], Result],
    jobs: Iterable[tuple[Tag, Sequence[Any]]],
    threads: int,
) -> Iterator[tuple[Tag, Result]]:
    waiting: deque[tuple[Tag, Any]] = deque()
    for tag, arguments in jobs:
        waiting.append((tag, submit(*arguments)))
        if len(waiting) >= 2 * threads:
            tag, future = waiting.popleft()
            yield tag, result(future)
    for tag, future in waiting:
        yield tag, result(future)


def in_order(
    function: Callable[..., Result],
    jobs: Iterable[tuple[Tag, Sequence[Any]]],
    client: "Client | None",
) -> Iterator[tuple[Tag, Result]]:
    """For each tag and its arguments, the tag and `function` of them. Few are under way at once.

    Jobs that need different programs compile them side by side.
    """
    require_float64()
    if client is None:
        with ThreadPoolExecutor(core_count()) as pool:
            submit = partial(started, pool, function)
            yield from _few_at_once(submit, Future.result, jobs, core_count())
    else:
        cluster = Cluster(client)
        threads = max(cluster.thread_count(), 1)
        yield from _few_at_once(partial(cluster.submit, function), cluster.result, jobs, threads)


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
    with jax.disable_jit(False):
        results = _sharded(function, mesh)(*jax.device_put(padded, NamedSharding(mesh, _BY_ROW)))
    return jax.tree.map(lambda column: np.asarray(column)[:count], results)
