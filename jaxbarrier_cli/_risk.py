"""`jaxbarrier risk`: the prices and Greeks of a book."""

import argparse
from collections import defaultdict
from typing import Any

import numpy as np

from greeks import BookRisk
from jaxbarrier._internal import BookFile, FileError, ReadOptions, read_book_file, read_quoted_book
from jaxbarrier_cli._cluster import cluster
from jaxbarrier_cli._compute import priced
from jaxbarrier_cli._output import check_outputs, write_table
from jaxbarrier_cli._reading import inputs_of, read_options
from jaxbarrier_cli._report import figures, price_text, table

_ROWS_BESIDE_A_FILE = 50


def _totals(risk: BookRisk) -> dict[str, dict[str, float]]:
    """By title: those of each underlying, if there are a few, and then those of each currency."""
    holdings, totals = risk._totals_by_holding(), dict[str, dict[str, float]]()
    if 1 < len({underlying for underlying, _ in holdings}) <= _ROWS_BESIDE_A_FILE:
        for (name, currency), sums in holdings.items():
            totals |= {f"total {name}{f' in {currency}' if currency else ''}": sums} if name else {}
    for currency, sums in risk.totals_by_currency().items():
        totals[f"total {currency or ''}".strip()] = sums
    return totals


def _shown(book: BookFile, risk: BookRisk, most: int | None) -> str:
    """A row a trade, up to `most` of them, then the totals of all. Unlike things have no total."""
    order, partial = np.argsort(book.rows)[:most], " (partial)" if book.problems else ""
    totals = _totals(risk)
    titles = (title + partial for title in totals)
    columns = [["id", *(book.ids[row] for row in book.rows[order]), *titles]]
    for name, values in risk.columns().items():
        shown = values[order].tolist()
        shown += [sums[name] for sums in totals.values() if name in sums]
        if name != "currency":
            shown = list(map(price_text, shown)) if name == "price" else figures(shown)
        texts = iter(shown[len(order) :])
        summed = (next(texts) if name in sums else "" for sums in totals.values())
        columns.append([name, *shown[: len(order)], *summed])
    more = len(book.rows) - len(order)
    omitted = f"... and {more:,} more, all in the totals and the output file" if more else None
    return table(columns, totals=len(totals), omitted=omitted)


def _written(book: BookFile, risk: BookRisk) -> dict[str, Any]:
    """A row a trade in input order. One that was not priced has no figures, and an `error`."""
    order = np.argsort(book.rows)
    columns: dict[str, Any] = {"id": [book.ids[row] for row in book.rows[order].tolist()]}
    for name, values in risk.columns().items():
        columns[name] = (values if name == "currency" else values + 0.0)[order].tolist()
    for name, values in book.events.items():  # what an expired trade paid may not be known
        columns[name] = [x if x == x else None for x in values[book.rows[order]].tolist()]
    if not book.problems:
        return columns
    return _with_problems(book, book.rows[order], columns)


def _with_problems(book: BookFile, priced: np.ndarray, columns: dict[str, Any]) -> dict[str, Any]:
    """The `columns` of the `priced` rows, with a row in its place for each that has a problem."""
    places = [line or row + 1 for row, line in enumerate(book.lines)]
    figures_by_row = zip(priced, *columns.values(), strict=True)
    rows = {places[row]: [*cells, ""] for row, *cells in figures_by_row}
    causes = defaultdict(list)
    for problem in book.problems:
        column = f"{problem.column}: " if problem.column else ""
        causes[problem.line or problem.entry or 0].append(column + problem.cause)
    ids, blanks = dict(zip(places, book.ids, strict=True)), [None] * (len(columns) - 1)
    for place, listed in causes.items():
        rows[place] = [ids.get(place, f"line {place}"), *blanks, "; ".join(listed)]
    by_column = zip(*(rows[place] for place in sorted(rows)), strict=True)
    return dict(zip([*columns, "error"], by_column, strict=True))


def _report(book: BookFile, options: argparse.Namespace) -> BookFile:
    """Prints and writes the trades' results. Gives the book with only their rows."""
    with cluster(options.scheduler) as client:
        book, _, risk = priced(book, options.greeks, client, options)
    if options.output:
        write_table(options.output, _written(book, risk))
    print(_shown(book, risk, _ROWS_BESIDE_A_FILE if options.output else None), flush=True)
    return book


def _report_on_quotes(reading: ReadOptions, options: argparse.Namespace) -> BookFile:
    # Only a fit needs `calibration`, whose import takes time.
    from calibration._internal import for_fitting
    from jaxbarrier_cli import _vega

    book, quotes = read_quoted_book(
        options.book,
        options.quotes,
        for_fitting(reading),
        keep_going=options.keep_going,
        model=options.model,
    )
    book, surfaces = _vega.on_fitted_markets(book, quotes, options)
    done = _report(book, options)
    exposures, is_partial = _vega.exposures(book, done.rows, surfaces), bool(done.problems)
    _vega.write(exposures, options, is_partial=is_partial)
    for exposure in exposures:
        print(f"\n{_vega.shown(exposure, is_partial=is_partial)}")
    return done


def run(options: argparse.Namespace) -> None:
    outputs = {"--output": options.output, "--vega": options.vega}
    check_outputs(outputs, options.plot, [*inputs_of(options), options.quotes])
    reading = read_options(options)
    if options.quotes:
        book = _report_on_quotes(reading, options)
    else:
        book = _report(
            read_book_file(options.book, reading, keep_going=options.keep_going), options
        )
    if book.problems:
        raise FileError(book.path, book.problems)
