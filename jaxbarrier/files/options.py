"""How files are to be read."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path


@dataclass(frozen=True)
class ReadOptions:
    """The command's options of the same names. `notify` takes a notice for the user."""

    market: Path | None = None
    valuation_date: date | None = None
    day_count: str = "act/365"
    date_order: str | None = None
    ignore_column: Sequence[str] = ()
    sheet: Sequence[str] = ()
    encoding: str | None = None
    notify: Callable[[str], None] = warnings.warn
