"""Writes files: whole or not at all, and never over an input."""

import io
import math
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

from jaxbarrier._internal import FileError, printable
from jaxbarrier_cli._messages import CommandError

_PLOT_FORMATS = (".png", ".svg", ".pdf")
_ROWS_AT_ONCE = 2000
_SHEET_ROWS = 2**20 - 1
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_FORMULA = re.compile(r"(?![-+]?\d*\.?\d+$)\s*[-+=@]|[\t\r]")


def _same(first: Path, second: Path) -> bool:
    both = first.exists() and second.exists()
    return first.samefile(second) if both else first.resolve() == second.resolve()


def check_outputs(
    outputs: Mapping[str, Path | None], plot: Path | None, inputs: Sequence[Path | None]
) -> None:
    """Refuse a destination that cannot work, before any time is spent. `outputs` are by option."""
    taken: dict[str, Path] = {}
    for option, path in (*outputs.items(), ("--plot", plot)):
        if path is None:
            continue
        try:
            if any(_same(path, source) for source in inputs if source):
                raise FileError(path, f"is an input file: choose another name for {option}")
            if path.is_dir():
                raise FileError(path, f"is a folder: give {option} a file name")
            if not path.parent.is_dir():
                raise FileError(path, f"cannot be written: there is no folder {path.parent}")
            if other := next((name for name, x in taken.items() if _same(path, x)), None):
                raise FileError(path, f"is also the {other}: choose another name for {option}")
        except OSError as error:
            raise FileError(path, f"cannot be written: {error.strerror}") from None
        taken[option] = path
    if plot is not None:
        if plot.suffix.lower() not in _PLOT_FORMATS:
            raise FileError(plot, f"must end in {', '.join(_PLOT_FORMATS)}")
        if find_spec("matplotlib") is None:
            raise CommandError("--plot needs Matplotlib: pip install matplotlib")


@contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    # A pipe or a device, such as /dev/stdout, must be written to, not replaced.
    direct = path.exists() and (not path.is_file() or path.parent == Path("/dev"))
    target = path.resolve()
    draft = path if direct else target.with_name(f".jaxbarrier-{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            if not direct and target.exists():
                shutil.copymode(target, draft)
            yield file
        if not direct:
            draft.replace(target)
    except OSError as error:
        raise FileError(path, f"cannot be written: {error.strerror}") from None
    finally:
        if not direct and draft.exists():
            draft.unlink()


def _csv_cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    # A spreadsheet would run text that starts like a formula, unless an apostrophe leads.
    text = f"'{value}" if _FORMULA.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _csv_cells(column: Sequence[Any]) -> Iterable[str]:
    import orjson

    if set(map(type, column)) == {float} and all(map(math.isfinite, column)):
        # The same shortest digits as `repr` gives, but far faster.
        return orjson.dumps(column)[1:-1].decode().split(",")
    return map(_csv_cell, column)


def _write_csv(file: IO[bytes], columns: Mapping[str, Sequence[Any]]) -> None:
    """`csv.writer` looks at every digit for a quote, which is slow on a large book."""
    text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
    text.write(",".join(map(_csv_cell, columns)) + "\r\n")
    for start in range(0, max(map(len, columns.values())), _ROWS_AT_ONCE):
        texts = (_csv_cells(column[start : start + _ROWS_AT_ONCE]) for column in columns.values())
        text.writelines(",".join(row) + "\r\n" for row in zip(*texts, strict=True))
    text.detach()


def _write_xlsx(file: IO[bytes], columns: Mapping[str, Sequence[Any]]) -> None:
    import openpyxl

    def typed(text: str, data_type: str) -> Any:
        found = openpyxl.cell.WriteOnlyCell(sheet, text)
        found.data_type = data_type
        return found

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return typed(printable(value), "s")  # never a formula
        if isinstance(value, float) and math.isfinite(value):
            return typed(repr(float(value)), "n")  # openpyxl would round it to 16 digits
        return value

    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet("jaxbarrier")
    for row in (columns, *zip(*columns.values(), strict=True)):
        sheet.append(list(map(cell, row)))
    workbook.save(file)


def write_table(path: Path, columns: Mapping[str, Sequence[Any]]) -> None:
    """As a workbook if the name ends in .xlsx, and else as CSV. Both hold every digit."""
    write: Callable[..., None] = _write_xlsx if path.suffix.lower() == ".xlsx" else _write_csv
    if write is _write_xlsx and len(next(iter(columns.values()))) > _SHEET_ROWS:
        raise FileError(path, "would have more rows than a sheet holds: write a CSV")
    with whole_file(path) as file:
        write(file, columns)


def named_for(path: Path, name: str) -> Path:
    """That of one among several plots, such as `grid_USD.png`."""
    return path.with_stem(path.stem + re.sub(r"\W", "_", f"_{name}"))


def plot_text(text: str) -> str:
    """Matplotlib would take what stands between dollar signs for a formula."""
    return printable(text).replace("$", r"\$")


def write_plot(path: Path, figure: Any) -> None:
    with whole_file(path) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=100)
