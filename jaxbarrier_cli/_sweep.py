"""`jaxbarrier sweep`: a book's profit and loss on a grid of scenarios."""

import argparse
from typing import Any

import numpy as np

import greeks
from greeks._internal import TradeError, of_book
from jaxbarrier._internal import FileError, printable, read_book_file
from jaxbarrier_cli._cluster import cluster
from jaxbarrier_cli._compute import priced
from jaxbarrier_cli._messages import CommandError
from jaxbarrier_cli._output import check_outputs, named_for, plot_text, write_plot, write_table
from jaxbarrier_cli._reading import inputs_of, read_options
from jaxbarrier_cli._report import figures, table

_ROWS, _COLUMNS = 41, 11  # the most that the terminal shows
_TITLES = {"spot": "spot, relative", "time": "time ahead, in years or days"}


def _label(field: str, shock: float) -> str:
    if field != "time":
        return f"{round(shock * 100, 8):+z.4g}%"
    in_days = shock != round(shock, 2) and abs(shock * 365 - round(shock * 365)) < 1e-9
    return f"{shock * 365:.0f}d" if in_days else f"{shock:.4g}"


def _spread(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _shown(grid: greeks.Sweep) -> str:
    """The first two axes. Further ones are held at their smallest shock."""
    axes, pnl = list(grid.axes.items()), np.asarray(grid.pnl)
    held = {field: int(np.argmin(abs(row))) for field, row in axes[2:]}
    index: Any = (..., *held.values())
    plane = pnl[index].reshape(len(pnl), -1)
    rows, picks = _spread(len(plane), _ROWS), _spread(plane.shape[1], _COLUMNS)
    texts = np.reshape(figures(plane[np.ix_(rows, picks)].ravel().tolist()), (len(rows), -1))
    titles = [_label(axes[1][0], shock) for shock in axes[1][1][picks]] if axes[1:] else ["pnl"]
    first = [
        " \\ ".join(field for field, _ in axes[:2]),
        *(_label(axes[0][0], x) for x in axes[0][1][rows]),
    ]
    notes = [f"{field} at {_label(field, grid.axes[field][i])}" for field, i in held.items()]
    notes += ["not every point is shown"] * (texts.size < plane.size)
    columns = [first, *([title, *column] for title, column in zip(titles, texts.T, strict=True))]
    worst = np.unravel_index(pnl.argmin(), pnl.shape)
    where = ", ".join(
        f"{field} {_label(field, row[i])}" for (field, row), i in zip(axes, worst, strict=True)
    )
    return f"{table(columns, omitted='; '.join(notes))}\n\nworst: {pnl.min():z,.2f} at {where}"


def _plot(grid: greeks.Sweep, title: str) -> Any:
    from matplotlib.ticker import FixedLocator

    figure = greeks.plots.heat_map(grid)
    axes = figure.axes[0]
    axes.set_title(plot_text(title))
    for field, axis in zip(grid.axes, (axes.xaxis, axes.yaxis), strict=False):
        axis.set_label_text(_TITLES.get(field, f"{field}, in points"))
        if isinstance(axis.get_major_locator(), FixedLocator):
            axis.set_ticklabels([_label(field, shock) for shock in np.sort(grid.axes[field])])
        elif field != "time":
            axis.set_major_formatter(lambda shock, _: _label("spot", shock))
    return figure


def run(options: argparse.Namespace) -> None:
    check_outputs({"--output": options.output}, options.plot, inputs_of(options))
    book = read_book_file(options.book, read_options(options), keep_going=options.keep_going)
    axes = {
        field: (greeks.relative if field == "spot" else greeks.shift)(shocks)
        for field, shocks in options.axes.items()
    }
    with cluster(options.scheduler) as client:
        book, gathered, risk = priced(book, (), client, options)
        try:
            names = options.greeks or ()
            grid = of_book(gathered, names, client, options.accuracy, axes, today=risk)
        except TradeError as error:
            cause = f"in a scenario, {error.cause}. Narrow the shocks"
            raise FileError(
                book.path, [*book.problems, book.problem(book.rows[error.trade], cause)]
            ) from None
    if not np.isfinite(grid.value).all():
        raise CommandError("a scenario has a value too large for a float: narrow the shocks")
    partial = " (partial)" if book.problems else ""
    if options.output:
        columns = {
            f"{name}_shock" if name in axes else name: x.tolist()
            for name, x in grid.columns().items()
        }
        write_table(
            options.output, columns | ({"partial": ["yes"] * grid.value.size} if partial else {})
        )
    grids, shown = grid._by_currency(), []
    for (currency, totals), own in zip(
        risk.totals_by_currency().items(), grids.values(), strict=True
    ):
        title = printable(f"profit and loss{f' in {currency}' if currency else ''}{partial}")
        if options.plot:
            path = named_for(options.plot, str(currency)) if len(grids) > 1 else options.plot
            write_plot(path, _plot(own, title))
        shown.append(f"{title}, from a value of {totals['value']:z,.2f}\n\n{_shown(own)}")
    print("\n\n".join(shown))
    if book.problems:
        raise FileError(book.path, book.problems)
