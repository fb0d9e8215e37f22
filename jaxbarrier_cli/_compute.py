"""Values a book that may have bad trades."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from greeks import NAMES, BookRisk
from greeks._internal import Gathered, valued
from jaxbarrier._internal import BookFile, FileError
from jaxbarrier_cli._messages import CommandError


def check_greeks(names: list[str] | None) -> None:
    if unknown := [name for name in names or () if name not in ("price", *NAMES)]:
        raise CommandError(f"--greeks has {unknown[0]!r}, but the Greeks are {', '.join(NAMES)}")


def priced(
    book: BookFile, names: Sequence[str] | None, client: Any, options: argparse.Namespace
) -> tuple[BookFile, Gathered, BookRisk]:
    """The trades that have finite results. The others become problems of the book."""
    gathered = Gathered.of(book.positions)
    risk = valued(gathered, names, client, options.accuracy, strict=False)
    results = np.array(list(risk.as_dict().values()))
    good = np.asarray((abs(results) < sys.float_info.max / (2 * gathered.size)).all(axis=0))
    if good.all():
        return book, gathered, risk
    cause = "is beyond the limits of its method, or too large for a float: check its inputs"
    book.problems.extend(book.problem(row, cause) for row in book.rows[~good].tolist())
    if not (options.keep_going and good.any()):
        raise FileError(book.path, book.problems)
    gathered = gathered.only(good)
    risk = valued(gathered, names, client, options.accuracy, strict=True)
    return book._replace(rows=book.rows[good]), gathered, risk
