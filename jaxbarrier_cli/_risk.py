"""`jaxbarrier risk`: the prices and Greeks of a book."""

import argparse
import os
import sys
from pathlib import Path

import jax
import numpy as np

import greeks
from jaxbarrier_cli._book import read_book
from jaxbarrier_cli._problems import FileError, Problem
from jaxbarrier_cli._report import check_output, format_table, write_csv

_ROWS_BESIDE_A_FILE = 50


def _keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, in the user's cache folder unless JAX was told of another."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxbarrier")
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # with nowhere to keep it, the code is compiled each time
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def run(options: argparse.Namespace) -> None:
    if options.output:
        check_output(options.output, options.book)
    trades = read_book(options.book, options.ignore_column, options.encoding)
    _keep_compiled_code()
    results = greeks.book(trade.position for trade in trades).as_dict()
    summable = np.abs(list(results.values())) < sys.float_info.max / len(trades)
    if len(overflows := np.flatnonzero(~summable.all(axis=0))):
        cause = "has a price or Greek too large for a float: check its inputs"
        raise FileError(options.book, [Problem(cause, trades[index].line) for index in overflows])
    ids = [trade.id for trade in trades]
    columns = {name: values.tolist() for name, values in results.items()}
    if options.output:
        write_csv(options.output, ids, columns)
    print(format_table(ids, columns, _ROWS_BESIDE_A_FILE if options.output else None))
