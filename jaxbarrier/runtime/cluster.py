"""Runs jobs on a Dask cluster, and says what is wrong with one that cannot run them."""

import importlib
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from jaxbarrier.runtime.version import source_digest

if TYPE_CHECKING:
    from distributed import Client, Future

Result = TypeVar("Result")

PATIENCE = 10.0
"""Seconds to wait for a worker. One that dies is usually started again within two."""

_REMEDY = "install the same jaxbarrier on every machine, and restart the cluster"


class ClusterError(RuntimeError):
    """The cluster cannot do the work, whatever the trades."""


def _inspector() -> Callable[[], str | None]:
    """A nested function is pickled whole, so it also runs where jaxbarrier is missing."""
    ours = source_digest()

    def fault() -> str | None:
        try:
            importlib.import_module("jaxbarrier")
        except Exception as error:
            return f"cannot import jaxbarrier ({error})"
        try:
            from jaxbarrier.runtime.version import source_digest
        except ImportError:
            return "has an older version of jaxbarrier"
        return None if source_digest() == ours else "has another version of jaxbarrier"

    return fault


def _if_same_version(digest: str, function: Callable[..., Result], *arguments: Any) -> Result:
    """A worker may join after the cluster was inspected."""
    if source_digest() != digest:
        raise ClusterError(f"a Dask worker has another version of jaxbarrier: {_REMEDY}")
    return function(*arguments)


class Cluster:
    """That of a Dask `client`, once it is found to have this very jaxbarrier throughout."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._inspect()

    def _inspect(self) -> None:
        fault = _inspector()
        faults = {"scheduler": self._client.run_on_scheduler(fault)}
        by_worker = self._client.run(fault, on_error="ignore")  # one may be dying
        faults |= {f"worker at {address}": found for address, found in by_worker.items()}
        for place, found in faults.items():
            if found:
                raise ClusterError(f"the Dask {place} {found}: {_REMEDY}")

    def thread_count(self) -> int:
        return sum(self._client.nthreads().values())

    def submit(self, function: Callable[..., Result], *arguments: Any) -> "Future[Result]":
        return self._client.submit(
            _if_same_version, source_digest(), function, *arguments, pure=False, retries=1
        )

    def result(self, future: "Future[Result]") -> Result:
        try:
            return self._while_workers_last(future)
        except Exception:
            if self._client.status == "running":
                self._inspect()  # a worker that joined late may lack jaxbarrier
            raise

    def _while_workers_last(self, future: "Future[Result]") -> Result:
        """Dask itself would wait for ever."""
        starts_workers = getattr(self._client.cluster, "_adaptive", None) is not None
        last_seen = time.monotonic()
        while True:
            try:
                return future.result(timeout=PATIENCE / 10)
            except TimeoutError:
                if future.status == "error":  # the job's own, or one that has just come
                    return future.result()
                if starts_workers or self.thread_count():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > PATIENCE:
                    raise ClusterError(
                        f"the Dask cluster has had no worker for {PATIENCE:g} seconds: start "
                        "one that has jaxbarrier, and wait until it has joined"
                    ) from None
