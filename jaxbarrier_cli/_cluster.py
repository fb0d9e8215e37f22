"""Connects to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxbarrier._internal import PATIENCE, ClusterError
from jaxbarrier_cli._messages import CommandError


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A Dask client for the scheduler at `address`, or `None` without one."""
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise CommandError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CommandError(f"--scheduler {address} cannot be reached: {error}") from None
    with client:
        try:
            yield client
        except (ClusterError, distributed.KilledWorker, distributed.CancelledError) as error:
            raise CommandError(f"--scheduler {address}: {error}") from None
