"""Tables for the terminal."""

import math
from collections.abc import Sequence

from jaxbarrier._internal import printable


def figures(values: Sequence[float]) -> list[str]:
    """One column, with decimals enough for seven digits of its largest entry."""
    largest = max(map(abs, values))
    digits = math.floor(math.log10(largest)) + 1 if 0 < largest < math.inf else 7
    return [f"{value:z,.{min(max(7 - digits, 2), 8)}f}" for value in values]


def price_text(value: float) -> str:
    return f"{value:.2e}" if 0 < abs(value) < 1e-4 else f"{value:z,.6f}"


def table(columns: Sequence[Sequence[str]], *, totals: int = 0, omitted: str | None = None) -> str:
    """Each column starts with its title. The first is text, and the last rows may be `totals`."""
    columns = [list(map(printable, column)) for column in columns]
    widths = [max(map(len, column)) for column in columns]
    header, *rows = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in zip(*columns, strict=True)
    )
    body, rule = rows[: len(rows) - totals] + ([omitted] if omitted else []), "-" * len(header)
    return "\n".join([header, rule, *body, *([rule, *rows[-totals:]] if totals else [])])
