"""Connects to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxbarrier_cli._messages import CommandError

_PATIENCE = 10  # seconds to wait for a scheduler, and then for a worker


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
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CommandError(f"--scheduler {address} cannot be reached: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
            yield client
        except (
            TimeoutError,
            distributed.KilledWorker,
            distributed.CancelledError,
            ImportError,
        ) as error:
            raise CommandError(
                f"the cluster at {address} needs workers with jaxbarrier: {error}"
            ) from None
