"""Shows results on the terminal and writes them to a file."""

import csv
import math
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxbarrier_cli._problems import FileError, Problem

Columns = Mapping[str, Sequence[float]]


def _figures(values: Sequence[float]) -> list[str]:
    """One column, with decimals enough for seven digits of its largest entry."""
    largest = max(map(abs, values))
    digits = math.floor(math.log10(largest)) + 1 if largest else 7
    return [f"{value:z,.{min(max(7 - digits, 2), 8)}f}" for value in values]


def _price(value: float) -> str:
    return f"{value:.2e}" if 0 < abs(value) < 1e-4 else f"{value:z,.6f}"


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def format_table(ids: Sequence[str], columns: Columns, most: int | None = None) -> str:
    """A row a trade, up to `most` of them, then the totals of all. Prices have no total."""
    shown = len(ids[:most])
    table = [["id", *map(_printable, ids[:shown]), "total"]]
    for name, values in columns.items():
        if name == "price":
            table.append([name, *(_price(value) for value in values[:shown]), ""])
        else:
            table.append([name, *_figures([*values[:shown], math.fsum(values)])])
    widths = [max(map(len, column)) for column in table]
    header, *rows, total = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in zip(*table, strict=True)
    )
    if shown < len(ids):
        rows.append(f"... and {len(ids) - shown:,} more, all in the totals and the output file")
    rule = "-" * len(header)
    return "\n".join([header, rule, *rows, rule, total])


def check_output(path: Path, source: Path) -> None:
    """Refuse a destination that cannot work, before any time is spent."""
    try:
        path.exists()
    except OSError as error:
        raise FileError(path, [Problem(f"cannot be written: {error.strerror}")]) from None
    if path.exists() and os.path.exists(source) and path.samefile(source):
        raise FileError(path, [Problem("is the input file: choose another name for --output")])
    if path.is_dir():
        raise FileError(path, [Problem("is a folder: give --output a file name")])
    if not path.parent.is_dir():
        raise FileError(path, [Problem(f"cannot be written: there is no folder {path.parent}")])


def write_csv(path: Path, ids: Sequence[str], columns: Columns) -> None:
    """Write every digit, and write the file whole or not at all."""
    # A pipe or a device, such as /dev/stdout, must be written to, not replaced.
    direct = path.exists() and (not path.is_file() or path.parent == Path("/dev"))
    target = path.resolve()
    draft = path if direct else target.with_name(f".jaxbarrier-{os.getpid()}.part")
    try:
        with draft.open("w", newline="", encoding="utf-8") as file:
            if not direct and target.exists():
                shutil.copymode(target, draft)
            writer = csv.writer(file)
            writer.writerow(["id", *columns])
            writer.writerows(zip(ids, *columns.values(), strict=True))
        if not direct:
            draft.replace(target)
    except OSError as error:
        raise FileError(path, [Problem(f"cannot be written: {error.strerror}")]) from None
    finally:
        if not direct and draft.exists():
            draft.unlink()
