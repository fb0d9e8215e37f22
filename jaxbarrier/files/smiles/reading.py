"""Turns a table of currency smiles into the quotes and the starting market of each pair."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time

import numpy as np

from jaxbarrier.contracts.smile_quote import POINTS, SmileQuote
from jaxbarrier.files.cells import Cells
from jaxbarrier.files.chains.carry import Tell
from jaxbarrier.files.currencies import pair_of
from jaxbarrier.files.dates import readings
from jaxbarrier.files.markets import Markets, for_main_file, read_markets
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import CellError, FileError, Problem
from jaxbarrier.files.quoted import ByDelta, Quotes
from jaxbarrier.files.smiles.carry import market_of
from jaxbarrier.files.smiles.columns import smile_table
from jaxbarrier.files.smiles.conventions import Conventions, conventions_of, tell_of_conventions
from jaxbarrier.files.smiles.layout import DISCOUNTS, QUOTE_COLUMNS
from jaxbarrier.files.smiles.lives import TIMES, lives_of, tell_of_bare_tenors
from jaxbarrier.files.smiles.scales import settle_scales
from jaxbarrier.files.smiles.shapes import Shape
from jaxbarrier.files.smiles.tenor import Points, Tenor, points_of
from jaxbarrier.files.source import Sheet
from jaxbarrier.files.spelling import says_none
from jaxbarrier.markets.market import Market

_OTHER_UNIT = 20.0  # a ratio of two volatilities at the money
_HIGHEST, _LOWEST = 5.0, 0.002


def _cells(sheet: Sheet, shape: Shape, options: ReadOptions) -> Cells:
    table = smile_table(sheet, shape, options)
    if table.refusals:
        raise FileError(sheet.origin, table.refusals)
    settle_scales(table, options)
    cells, names = Cells(table, options), table.columns.keys()
    if names.isdisjoint(TIMES):
        table.refusals.append(Problem("has no tenor. Name it as with --column tenor=HEADING"))
    if names.isdisjoint(("atm", "atm_bid", "atm_ask")):
        table.refusals.append(Problem("has no atm. Name it as with --column atm=HEADING"))
    cells.require()
    for name in "spot", "forward", "pip", *DISCOUNTS:
        cells.refuse(cells.numbers(name) <= 0, name, "must be positive")
    cells.refuse(cells.numbers("weight") < 0, "weight", "must not be negative")
    if dates := table.columns.get("as_of"):
        is_other = [bool(x) and not says_none(x) and readings(x) is None for x in dates.texts]
        cells.refuse(np.array(is_other), "as_of", "is not a date: write YYYY-MM-DD")
    if (is_named := cells.has("underlying")).any():
        cells.refuse(~is_named, "underlying", "is empty, but other rows name their pair")
    _raise_problems(cells)
    tell_of_bare_tenors(cells)
    return cells


def _raise_problems(cells: Cells) -> None:
    if cells.problems:
        raise FileError(cells.origin, dict.fromkeys(cells.problems))


def _are_apart(cells: Cells, by_source: list[np.ndarray]) -> bool:
    """Whether several sources give one pair rival smiles, rather than parts of one."""
    timed = [cells.table.columns[name].texts for name in TIMES if name in cells.table.columns]
    has_atm = cells.has("atm") | cells.has("atm_bid")
    tenors = [{timed[-1][row] for row in rows[has_atm[rows]]} for rows in by_source]
    spots = cells.numbers("spot")[np.concatenate(by_source)]
    is_repeated = sum(map(len, tenors)) > len(set().union(*tenors))
    return is_repeated or len(np.unique(spots[~np.isnan(spots)])) > 1


def _smiles(cells: Cells) -> Iterator[tuple[str, str, np.ndarray]]:
    """The name, the underlying and the rows of each."""
    names, sources = cells.texts("underlying"), cells.texts("source")
    for name in dict.fromkeys(names.tolist()):
        own = dict.fromkeys(sources[names == name].tolist())
        by_source = {x: np.flatnonzero((names == name) & (sources == x)) for x in own}
        if len(own) > 1 and _are_apart(cells, list(by_source.values())):
            yield from ((f"{x} {name}".strip(), name, rows) for x, rows in by_source.items())
        else:
            yield name, name, np.flatnonzero(names == name)


def _on_one_day(
    cells: Cells, rows: np.ndarray, today: datetime | None, tell: Tell
) -> tuple[np.ndarray, datetime | None]:
    """The rows of the valuation date, and that date. With no `today`, it is their own."""
    column = cells.table.columns.get("as_of")
    moments = [cells.times.read_date(column.texts[row]) if column else None for row in rows]
    days: set[date] = {moment.date() for moment in moments if moment}
    if len(days) < 2:
        return rows, today or (datetime.combine(days.pop(), time()) if days else None)
    if today is None or today.date() not in days:
        cause = f"has quotes from {min(days)} to {max(days)}: choose a day with --valuation-date"
        raise CellError(None, cause)
    is_today = [moment is not None and moment.date() == today.date() for moment in moments]
    tell(f"only the rows of {today.date()} are fitted")
    return rows[is_today], today


def _tenors(cells: Cells, rows: np.ndarray, today: datetime | None) -> list[Tenor]:
    """Those that have quotes and are still to expire, in the order of time."""
    is_quoted = np.any([cells.has(name) for name in QUOTE_COLUMNS], axis=0)
    is_own = np.isin(np.arange(len(is_quoted)), rows)
    lives, by_years = lives_of(cells, rows, today), defaultdict(list)
    for row, life in lives.items():
        by_years[life.years].append(row)
    tenors = [Tenor(cells, np.array(own), lives[own[0]]) for _, own in sorted(by_years.items())]
    tenors = [x for x in tenors if x.life.years > 0 and is_quoted[x.rows].any()]
    for tenor in tenors:
        is_own[tenor.rows] = False
    cells.tell(is_own, "left out, as it has no quote, expires today or has expired")
    return tenors


def _check_units(cells: Cells, points: list[Points]) -> None:
    """One tenor or one pair may be in another unit than the rest of its file."""
    found = [own.quotes["atm"] for own in points]
    usual = float(np.median([atm.value for atm in found]))
    for value, row in found:
        if not max(usual / _OTHER_UNIT, _LOWEST) < value < min(usual * _OTHER_UNIT, _HIGHEST):
            cause = f"is read as {100 * value:.4g}%: write all of the file's volatilities alike"
            cells.report(row, "atm", cause)


def _quotes(used: list[tuple[Tenor, Points, Conventions]], market: Market, currency: str) -> Quotes:
    """One for each number, in the order of the file's rows and then of the points."""
    entries = [
        (found.row, POINTS.index(point), point, found.value, tenor, conventions)
        for tenor, points, conventions in used
        for point, found in points.quotes.items()
    ]
    entries.sort(key=lambda entry: entry[:2])
    cells, by_delta = used[0][0].cells, []
    for _, _, point, value, tenor, conventions in entries:
        weight = tenor.number("weight")
        quote = SmileQuote(
            tenor.life.years,
            **{point: value},
            convention=conventions.convention,
            strangle=conventions.strangle,
            at_the_money=conventions.at_the_money,
            weight=weight.value if weight else 1.0,
        )
        by_delta.append(ByDelta(quote, tenor.life.label, point, value, conventions.defaults))
    return Quotes(
        quotes=[],
        names=[f"{entry.tenor} {entry.point}" for entry in by_delta],
        lines=[cells.lines[row] for row, *_ in entries],
        expiries=np.array([entry.quote.expiry for entry in by_delta]),
        market=market,
        rows=np.arange(len(by_delta)),
        dates=cells.times.days,
        today=cells.times.today,
        currency=currency,
        by_delta=by_delta,
    )


def _read_one(
    cells: Cells, name: str, tenors: list[Tenor], markets: Markets | None, tell: Tell
) -> Quotes:
    points, pair = list(map(points_of, tenors)), pair_of(name)
    _raise_problems(cells)
    if not tenors:
        raise CellError(None, "has no quote that expires after today")
    _check_units(cells, points)
    used = [(x, own, conventions_of(x, own)) for x, own in zip(tenors, points, strict=True)]
    market = markets.single(name) if markets else market_of(tenors, pair, tell)
    tell_of_conventions(used, pair, tell)
    currency = pair[1] if pair else markets.currencies.get(name, "") if markets else ""
    return _quotes(used, market, currency)


def read_smiles(sheet: Sheet, shape: Shape, options: ReadOptions) -> dict[str, Quotes]:
    """By pair; or by source and pair, where a pair has several smiles."""
    cells = _cells(sheet, shape, for_main_file(options))
    today, by_name = cells.times.today, {}
    markets = read_markets(replace(options, valuation_date=today))
    if markets and (
        own := [x for x in ("spot", "rate", "dividend", "forward") if x in cells.values]
    ):
        options.notify(f"{markets.origin} takes the place of the quotes' {', '.join(own)}")
    if not set(cells.values).isdisjoint(name for name in QUOTE_COLUMNS if name.endswith("_bid")):
        options.notify(f"{cells.origin}: the mid of each bid and ask is fitted")
    smiles, told = list(_smiles(cells)), defaultdict(list)
    for name, underlying, rows in smiles:
        notices: list[str] = []
        try:
            tenors = _tenors(cells, *_on_one_day(cells, rows, today, notices.append))
            by_name[name] = _read_one(cells, underlying, tenors, markets, notices.append)
        except CellError as error:
            _raise_problems(cells)
            cause = f"{name}: " * (len(smiles) > 1) + error.cause
            title = error.column and cells.titles.get(error.column, error.column)
            raise FileError(cells.origin, [Problem(cause, column=title)]) from None
        for text in notices:
            told[text].append(name)
    _raise_problems(cells)
    for text, names in told.items():
        subject = f"{', '.join(names)}: " * (len(names) < len(smiles))
        options.notify(f"{cells.origin}: {subject}{text}")
    return by_name
