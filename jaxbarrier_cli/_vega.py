"""`jaxbarrier risk --quotes`: fits the book's markets, and finds its vega by quote."""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import calibration
import greeks
import jaxbarrier as jb
from greeks._internal import buckets
from jaxbarrier._internal import BookFile, FileError, Quotes, one_of, printable
from jaxbarrier_cli import _by_delta
from jaxbarrier_cli._by_delta_plots import risk_plot
from jaxbarrier_cli._fitting import Fitted, fitted
from jaxbarrier_cli._output import named_for, plot_text, write_plot, write_table
from jaxbarrier_cli._report import figures, table
from jaxbarrier_cli._smile_plot import model_title
from jaxbarrier_cli._smiles import slopes_of
from jaxbarrier_cli._summary import Cell, cells, expiry_label, overall, quote_columns, stacked

_ROWS, _COLUMNS = 16, 11  # the most that the terminal shows


class Exposure(NamedTuple):
    """That of the trades on one underlying in one `currency`, by quote.

    `risks` are per unit of the quote, and `vegas` per 1.00 of its implied volatility. `delta`
    holds those volatilities, even where the quotes are prices.
    """

    fitted: Fitted
    currency: str
    risks: np.ndarray
    vegas: np.ndarray
    delta: float

    @property
    def title(self) -> str:
        name, currency = self.fitted.name, self.currency
        return "vega" + f" to {name}" * bool(name) + f" in {currency}" * bool(currency)


def on_fitted_markets(
    book: BookFile, by_name: dict[str, Quotes], options: argparse.Namespace
) -> tuple[BookFile, list[Fitted]]:
    """Only the underlyings that the book holds are fitted."""
    positions, surfaces = book.positions, []
    for name, found in by_name.items():
        if any(position.market is found.market for position in positions):
            fit = fitted(found, options)
            if not fit.converged:
                cause = f"the fit of {name or 'the quotes'} did not converge, so nothing is priced"
                advice = "try a larger --smoothness"
                if options.model == "heston":
                    advice = "see `jaxbarrier calibrate --model heston`"
                raise FileError(options.quotes, f"{cause}: {advice}")
            surfaces.append(Fitted(name, found, fit))
            positions = [
                x._replace(market=fit.market) if x.market is found.market else x for x in positions
            ]
    return book._replace(positions=positions), surfaces


def _priced_positions(book: BookFile, priced: np.ndarray) -> Iterator[greeks.Position]:
    """Only the trades of the `priced` rows."""
    ends = np.cumsum([np.size(position.quantity) for position in book.positions])
    by_position = np.split(np.isin(book.rows, priced), ends[:-1])
    for position, wanted in zip(book.positions, by_position, strict=True):
        if wanted.all():
            yield position
        elif wanted.any():
            contract, quantity = one_of((position.contract, position.quantity), wanted)
            yield position._replace(contract=contract, quantity=quantity)


def _exposure(market: Fitted, currency: str, positions: list[greeks.Position]) -> Exposure:
    risk = calibration.quote_risk(market.fit, positions)
    risks = np.asarray(risk.quotes)
    if market.quotes.by_delta:
        return Exposure(market, currency, risks, risks, float(risk.delta))
    slopes = slopes_of(market.quotes, market.smiles, market.fit.market)
    delta = float(risk.delta + risks @ slopes.in_spot)
    return Exposure(market, currency, risks, risks * slopes.in_vol, delta)


def exposures(book: BookFile, priced: np.ndarray, markets: list[Fitted]) -> list[Exposure]:
    """One for each underlying and currency, since those must not be added."""
    positions, found = list(_priced_positions(book, priced)), []
    for market in markets:
        by_currency = defaultdict(list)
        for position in positions:
            if position.market is market.fit.market:
                by_currency[position.currency or ""].append(position)
        found += [_exposure(market, currency, own) for currency, own in by_currency.items()]
    return found


def _mapped(exposure: Exposure) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The expiries, strikes and vegas of the quotes that have one."""
    smiles, own = exposure.fitted.smiles, ~np.isnan(exposure.vegas)
    return smiles.expiries[own], smiles.strikes[own], exposure.vegas[own]


def _grid(exposure: Exposure) -> str:
    grid = buckets(*_mapped(exposure), rows=_ROWS, columns=_COLUMNS)
    sums = np.column_stack([grid.sums, np.nansum(grid.sums, axis=1)])
    sums = np.vstack([sums, np.nansum(sums, axis=0)])
    largest = np.nanmax(abs(sums))
    decimals = int(np.clip(3 - np.floor(np.log10(largest)), 0, 8)) if largest else 0
    ranges = zip(grid.firsts.tolist(), grid.lasts.tolist(), strict=True)
    labels = [expiry_label(exposure.fitted.quotes, *ends) for ends in ranges]
    columns = [["expiry \\ strike", *labels, "total"]]
    for title, values in zip([*(f"{x:.6g}" for x in grid.strikes), "total"], sums.T, strict=True):
        columns.append([title, *("" if np.isnan(x) else f"{x:z,.{decimals}f}" for x in values)])
    is_exact = np.isin(_mapped(exposure)[1], grid.strikes).all()
    return table(columns, totals=1) + "\nEach quote is under the nearest strike." * (not is_exact)


def shown(exposure: Exposure, *, is_partial: bool) -> str:
    has_vega = ~np.isnan(exposure.vegas)
    title = f"{exposure.title}{' (partial)' * is_partial}, per 1.00 of the quotes' volatility"
    found, fit = exposure.fitted.quotes, exposure.fitted.fit
    if found.by_delta:
        lines = [_by_delta.risk_table(found, exposure.risks), "", _by_delta.conventions(found)]
    else:
        lines = [_grid(exposure), ""] if has_vega.any() else []
    if others := np.sum(~has_vega):
        lines.append(
            f"Quotes with no such vega, as barriers: {others:,}. --vega has the risk to them."
        )
    lines.append(
        f"Delta with each strike's implied volatility held: {figures([exposure.delta])[0]}"
    )
    if isinstance(fit.market.vol, jb.Heston):
        lines.append(model_title(fit.market.vol).strip())
    misses = _by_delta.overall(fit) if found.by_delta else overall(exposure.fitted.smiles)
    return "\n".join([printable(title), "", *lines, misses])


def _columns(exposure: Exposure, *, is_partial: bool) -> dict[str, list[Cell]]:
    name, found = exposure.fitted.name, exposure.fitted.quotes
    if found.by_delta:
        columns = _by_delta.quote_columns(name, found)
    else:
        columns = quote_columns(name, found, exposure.fitted.smiles)
    columns["currency"] = [exposure.currency or None] * len(found.names)
    columns |= {"risk": cells(exposure.risks), "vega": cells(exposure.vegas)}
    if is_partial:
        columns["partial"] = ["yes"] * len(found.names)
    return columns


def write(found: list[Exposure], options: argparse.Namespace, *, is_partial: bool) -> None:
    if options.vega and found:
        parts = [(x.fitted.quotes, _columns(x, is_partial=is_partial)) for x in found]
        write_table(options.vega, stacked(parts))
    for exposure in found if options.plot else ():
        title, quotes = exposure.title + " (partial)" * is_partial, exposure.fitted.quotes
        if np.isnan(exposure.vegas).all():
            continue
        if quotes.by_delta:
            figure = risk_plot(title, quotes, exposure.risks)
        else:
            figure = greeks.plots.vega_map(*_mapped(exposure), dates=quotes.dates)
            figure.axes[0].set_title(plot_text(title))
        name = f"{exposure.fitted.name} {exposure.currency}".strip()
        write_plot(named_for(options.plot, name) if found[1:] else options.plot, figure)
