"""Connects to a cluster, and values a book that may have bad trades."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from greeks import NAMES, BookRisk
from greeks._internal import Gathered, valued
from jaxbarrier._internal import Book, FileError
from jaxbarrier_cli._messages import CommandError

_PATIENCE = 10  # seconds to wait for a scheduler, and then for a worker


def check_greeks(names: list[str] | None) -> None:
    if unknown := [name for name in names or () if name not in ("price", *NAMES)]:
        raise CommandError(f"--greeks has {unknown[0]!r}, but the Greeks are {', '.join(NAMES)}")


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


def priced(
    book: Book, names: Sequence[str] | None, client: Any, options: argparse.Namespace
) -> tuple[Book, Gathered, BookRisk]:
    """The trades that have finite results. The others become problems of the book."""
    gathered = Gathered.of(book.positions)
    risk = valued(gathered, names, client, strict=False)
    results = np.array(list(risk.columns().values()))
    good = np.asarray((abs(results) < sys.float_info.max / (2 * gathered.size)).all(axis=0))
    if good.all():
        return book, gathered, risk
    cause = "is beyond the limits of its method, or too large for a float: check its inputs"
    book.problems.extend(book.problem(row, cause) for row in book.rows[~good].tolist())
    if not (options.keep_going and good.any()):
        raise FileError(book.path, book.problems)
    gathered = gathered.only(good)
    risk = valued(gathered, names, client, strict=True)
    return book._replace(rows=book.rows[good]), gathered, risk
