"""Markets, from a row's own cells or from a file of their own."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from jaxbarrier.contracts.batches import shape_of
from jaxbarrier.files.cells import Cells, Kind, Schema, read_file
from jaxbarrier.files.json_format import built
from jaxbarrier.files.options import ReadOptions
from jaxbarrier.files.problems import CellError, FileError
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.market import CURVED, Market
from jaxbarrier.markets.pair import PairMarket

MARKET: Schema = {
    "underlying": Kind.NAME,
    "spot": Kind.NUMBER,
    "vol": Kind.VOL,
    "rate": Kind.RATE,
    "dividend": Kind.RATE,
}
SECOND_ASSET: Schema = {
    "underlying_2": Kind.NAME,
    "spot_2": Kind.NUMBER,
    "vol_2": Kind.VOL,
    "dividend_2": Kind.RATE,
    "correlation": Kind.SHARE,
}
_FILE: Schema = {**MARKET, "until": Kind.TIME}

Markets = dict[str, Any]
"""By underlying. A market that names none is under `""`."""


def own_market(values: dict[str, Any]) -> Market:
    for column in "spot", "vol":
        if column not in values:
            raise CellError(column, "is empty, but every row needs it, unless --market gives it")
    return Market(**{name: values[name] for name in ("spot", *CURVED) if name in values})


def looked_up(markets: Markets, name: str, column: str = "underlying") -> Any:
    if name in markets:
        return markets[name]
    if len(markets) == 1 and column == "underlying" and not (name and next(iter(markets))):
        return next(iter(markets.values()))
    problem = f"{name!r} is not in the market file" if name else "is empty"
    raise CellError(column, f"{problem}: the file has {', '.join(map(repr, markets))}")


def pair_market(values: dict[str, Any], first: Any, markets: Markets | None) -> PairMarket:
    """That of an exchange option, whose `first` asset is found like that of any trade."""
    if isinstance(first, PairMarket):
        return first
    for column in ("correlation",) if markets else ("spot_2", "vol_2", "correlation"):
        if column not in values:
            raise CellError(column, "is empty, but an exchange needs it")
    if markets:
        second = looked_up(markets, values.get("underlying_2", ""), "underlying_2")
        if not first._model == second._model == "flat":
            raise CellError("underlying_2", "an exchange needs two flat markets of one asset each")
        others = second.spot, second.vol, second.dividend
    else:
        others = values["spot_2"], values["vol_2"], values.get("dividend_2", 0)
    spots, vols, dividends = zip((first.spot, first.vol, first.dividend), others, strict=True)
    return PairMarket(
        spots=spots,
        vols=vols,
        dividends=dividends,
        correlation=values["correlation"],
        rate=first.rate,
    )


def _conflict(column: dict[str, np.ndarray]) -> tuple[int, str, str] | None:
    """If one underlying's rows do not fit together: the index of a row, a column and the cause."""
    spots, knots = column["spot"], column["until"]
    if len(knots) > 1 and (np.isnan(knots).any() or len(set(knots)) < len(knots)):
        return 1, "underlying", "appears again: keep one row, or give each its own until"
    if np.ptp(spots):
        return int(np.argmax(spots != spots[0])), "spot", "differs from the underlying's first row"
    for name in CURVED:
        if (empty := np.isnan(column[name])).any() and not empty.all():
            return int(empty.argmax()), name, "is empty, but the underlying's other rows give it"
    return None


def _joined(cells: Cells, rows: list[int]) -> Market | None:
    """One underlying's rows: a single one, or one for each knot of its curves."""
    absent = np.full(len(cells.lines), np.nan)
    column = {name: cells.values.get(name, absent)[rows] for name in ("spot", "until", *CURVED)}
    if conflict := _conflict(column):
        index, name, cause = conflict
        cells.report(rows[index], name, cause)
        return None
    order = np.argsort(column["until"])
    terms: dict[str, Any] = {}
    for name in CURVED:
        levels = np.nan_to_num(column[name][order])
        terms[name] = Curve(column["until"][order], levels) if np.ptp(levels) else levels[0]
    return Market(spot=column["spot"][0], **terms)


def read_markets(path: Path, options: ReadOptions) -> Markets:
    content = read_file(path, _FILE, options)
    if not isinstance(content, Cells):
        try:
            found = built(content)
        except ValueError as error:
            raise FileError(path, str(error)) from None
        markets = found if isinstance(found, dict) else {"": found}
        if not markets or not all(
            isinstance(m, Market | PairMarket) and not shape_of(m) for m in markets.values()
        ):
            raise FileError(path, "must hold one market, or an object with one for each underlying")
        return markets
    by_name, names = defaultdict(list), content.values.get("underlying", [""] * len(content.lines))
    for rows, _ in content.build(_FILE, own_market):
        for row in rows.tolist():
            by_name[names[row]].append(row)
    markets = {name: _joined(content, sorted(rows)) for name, rows in by_name.items()}
    if content.problems:
        raise FileError(path, content.problems)
    return markets
