"""Turns a chain into the quotes and the starting market of each underlying."""

from dataclasses import replace
from datetime import date

import numpy as np

from jaxbarrier.contracts.american import American
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.payoffs import Call, Put
from jaxbarrier.contracts.quote import Quote
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.chains import notices, signs
from jaxbarrier.files.chains.carry import (
    Tell,
)
from jaxbarrier.files.chains.columns import settled
from jaxbarrier.files.chains.given import (
    options_of,
    strike_column,
)
from jaxbarrier.files.chains.layout import CHAIN, PRICES, VOLS
from jaxbarrier.files.chains.listed import LeftOut, Options
from jaxbarrier.files.chains.market import in_their_market, is_american, refuse_bad_cells
from jaxbarrier.files.chains.sections import with_sections_as_columns
from jaxbarrier.files.chains.selection import distinct, usable
from jaxbarrier.files.chains.symbols import underlyings_of
from jaxbarrier.files.chains.title import title_facts
from jaxbarrier.files.chains.unfolding import Found, find_header, unfolded
from jaxbarrier.files.desk import read_words
from jaxbarrier.files.dividends.given import GivenDividends
from jaxbarrier.files.expiries import settle_expiries
from jaxbarrier.files.markets import Markets, currency_for, for_main_file, read_markets
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import CellError, FileError, Problem
from jaxbarrier.files.quoted import Quotes
from jaxbarrier.files.reading import read_table
from jaxbarrier.files.source import Sheet
from jaxbarrier.markets.market import Market


def _cells(sheet: Sheet, found: Found, options: ReadOptions) -> Cells:
    facts = title_facts(sheet.records[: found.header.place], sheet.delimiter)
    table = settled(read_table(unfolded(sheet, found, options), CHAIN, options), facts, options)
    cells, names = Cells(table, options), table.columns.keys()
    if strike_column(cells) not in (*names, *table.guessed):
        cause = "has no strike. Name it as with --column strike=HEADING; or for quotes by delta, "
        cause += "name the columns atm, rr25 and bf25"
        table.refusals.append(Problem(cause))
    if names.isdisjoint((*PRICES, *VOLS)):
        cause = "has no bid and ask, price or implied_vol. Name one as with --column price=HEADING"
        table.refusals.append(Problem(cause))
    cells.require(*["expiry"] * ("days" not in names))
    settle_expiries(cells)
    return cells


def _of_other_days(cells: Cells) -> np.ndarray:
    """By row, in a file of several days' quotes, whether it is not of the valuation date."""
    column, today = cells.table.columns.get("as_of"), cells.times.today
    moments = cells.each(column, cells.times.read_date, None) if column else []
    days: set[date] = {moment.date() for moment in moments if moment}
    if len(days) < 2:
        return np.zeros(len(cells.lines), bool)
    if today is None or today.date() not in days:
        cause = f"has quotes from {min(days)} to {max(days)}: choose a day with --valuation-date"
        raise FileError(cells.origin, cause)
    return np.array([bool(moment) and moment.date() != today.date() for moment in moments])


def _underlyings(cells: Cells) -> np.ndarray:
    if "underlying" in cells.values:
        return cells.values["underlying"]
    names = underlyings_of(set(cells.texts("root").tolist()))
    return np.array([names[root] for root in cells.texts("root")], object)


def _with_sides_checked(options: Options, found: Found) -> Options:
    if signs.are_sides_swapped(options):
        if not (found.sides and found.sides.is_guessed):
            raise CellError(
                None, "its calls gain with the strike, or its puts lose: swap the sides"
            )
        return replace(options, is_call=~options.is_call)
    return options


def _names(cells: Cells, options: Options) -> list[str]:
    """A line may hold many quotes, so one with no id is called by its terms."""
    column, days = cells.table.columns.get("id"), cells.times.days
    names = []
    for row, is_vol, (expiry, strike, is_call) in zip(
        options.rows, options.is_vol, options.keys(), strict=True
    ):
        side = "" if is_vol else " call" if is_call else " put"
        terms = f"{days.get(expiry, f'{expiry:.4g}y')} {strike:.7g}{side}"
        names.append((column.texts[row] if column else "") or terms)
    return names


def _quotes(cells: Cells, options: Options, market: Market, currency: str) -> Quotes:
    """In a batch for each side and kind of quote."""
    kinds = 4 * options.is_vol + 2 * options.has_spread + options.is_call
    batches = []
    for kind in np.unique(kinds):
        own = options.only(kinds == kind)
        payoff = (Call if own.is_call[0] else Put)(own.strikes)
        contract = (American if is_american(cells) else European)(payoff, own.expiries)
        weights = np.nan_to_num(cells.numbers("weight")[own.rows], nan=1.0)
        price, vol = (None, own.mids) if own.is_vol[0] else (own.mids, None)
        spread = own.spreads if own.has_spread[0] else None
        batches.append(Quote(contract, price, weights, vol=vol, spread=spread))
    options = options.only(np.argsort(kinds, kind="stable"))
    return Quotes(
        quotes=batches,
        names=_names(cells, options),
        lines=[cells.lines[row] for row in options.rows],
        expiries=options.expiries,
        market=market,
        rows=options.rows,
        dates=cells.times.days,
        today=cells.times.today,
        currency=currency,
        is_chain=True,
    )


def _read_one(
    cells: Cells,
    found: Found,
    name: str,
    listed: Options,
    markets: Markets | None,
    dividends: GivenDividends,
    tell: Tell,
) -> Quotes:
    left_out = LeftOut()
    options = left_out.without(listed, _of_other_days(cells)[listed.rows], "of other days")
    options = _with_sides_checked(distinct(options, left_out), found)
    if not len(options):
        raise CellError(None, "has no quote that expires after today")
    is_sure = any(column.is_unit_sure for column in cells.table.columns.values())
    if found.is_matrix and not is_sure and signs.look_like_prices(options):
        raise CellError(None, "seems a matrix of prices, but only one of volatilities is read")
    options, market = in_their_market(cells, name, options, markets, dividends, tell)
    options = usable(options, market, left_out, is_american=is_american(cells))
    if not len(options):
        advice = ". To fit the last prices, pass --ignore-column bid,ask" * ("bid" in cells.values)
        raise CellError(None, f"has no quote to fit: {left_out}{advice}")
    if left_out:
        tell(f"{len(options):,} of {len(listed):,} quotes are fitted. Left out: {left_out}")
    notices.tell_of_other_vols(cells, options, market, tell)
    return _quotes(cells, options, market, currency_for(name, cells, options.rows, markets))


def read_chain(sheet: Sheet, found: Found, options: ReadOptions) -> dict[str, Quotes]:
    """By underlying."""
    if sheet.records and not found.is_matrix:
        sheet = with_sections_as_columns(sheet, found)
        found = find_header(sheet.records, options)
    cells = _cells(sheet, found, for_main_file(options))
    words = read_words(cells)
    cells.values["exercise"] = np.where(
        words["exercise"] != "", "american", cells.texts("exercise")
    )
    cells.values["right"] = words["right"]
    cause = "says European, but --exercise says american: drop one, or the row"
    cells.refuse(
        (cells.values["exercise"] == "european") & is_american(cells),
        "exercise",
        cause,
        "--exercise",
    )
    listed, names = options_of(cells, words), _underlyings(cells)
    refuse_bad_cells(cells)
    if not len(listed):
        raise FileError(cells.origin, "has no quotes")
    notices.tell_of_guesses(cells)
    markets = read_markets(replace(options, valuation_date=cells.times.today))
    by_name, distinct_names = {}, list(dict.fromkeys(names[listed.rows].tolist()))
    dividends = GivenDividends(cells.options, distinct_names)
    for name in distinct_names:
        prefix = f"{name}: " * (len(distinct_names) > 1)

        def tell(text: str, prefix: str = prefix) -> None:
            options.notify(f"{cells.origin}: {prefix}{text}")

        own = listed.only(names[listed.rows] == name)
        try:
            by_name[name] = _read_one(cells, found, name, own, markets, dividends, tell)
        except CellError as error:
            subject = f"the {error.column} " if error.column else ""
            raise FileError(cells.origin, f"{prefix}{subject}{error.cause}") from None
    return by_name
