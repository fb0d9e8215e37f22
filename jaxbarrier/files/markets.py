"""Markets, from a row's own cells or from a file of their own."""

import os
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxbarrier.contracts.batches import shape_of
from jaxbarrier.files.alike import Values, build, filled
from jaxbarrier.files.cells import Cells, factorised
from jaxbarrier.files.currencies import key_of
from jaxbarrier.files.dates import years_between
from jaxbarrier.files.dividends.columns import CASH, of_rows, refuse_lookalikes, settle_dividends
from jaxbarrier.files.json_format import built, date_of_json
from jaxbarrier.files.models import (
    HESTON,
    MODEL_HEADINGS,
    MODELS,
    WINGS,
    model_from,
    with_greek_letters,
)
from jaxbarrier.files.options import GivenMarkets, ReadOptions, Valuation
from jaxbarrier.files.problems import CellError, FileError, Origin
from jaxbarrier.files.reading import read_table
from jaxbarrier.files.sheets import Document, opened
from jaxbarrier.files.source import read_bytes
from jaxbarrier.files.vocabulary import Kind, Layout, Schema
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.dividends import Dividends
from jaxbarrier.markets.market import CURVED, Market
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.markets.pair import AnyMarket, PairMarket

MARKET: Schema = {
    "underlying": Kind.NAME,
    "spot": Kind.MONEY,
    "vol": Kind.VOL,
    "rate": Kind.RATE,
    "dividend": Kind.RATE,
}
SECOND_ASSET: Schema = {
    "underlying_2": Kind.NAME,
    "spot_2": Kind.MONEY,
    "vol_2": Kind.VOL,
    "dividend_2": Kind.RATE,
    "correlation": Kind.SHARE,
}
_LAYOUT = Layout(
    {**MARKET, **MODELS, **CASH, "until": Kind.TIME, "currency": Kind.CURRENCY, "as_of": Kind.TIME},
    also={
        **MODEL_HEADINGS,
        "spot": "| price, px last, last, last price, close",
        "as_of": "date",
        "underlying": "| name",
        "until": "tenor, expiry, maturity",
    },
    index="name",
    usual=("spot", "vol"),
    by_date=("cash_dividend",),
    optional=("cash_dividend",),
    idle="pay date, payment date, payable date, record date",
)


class Markets:
    """`by_name` of the underlying, as are the `currencies`. One that names none is under `""`."""

    def __init__(
        self, origin: Origin, by_name: dict[str, Any], currencies: Mapping[str, str]
    ) -> None:
        self.origin, self.by_name, self.currencies = origin, by_name, currencies
        self._by_key = {key_of(name): market for name, market in by_name.items()}

    def of(self, name: str, column: str = "underlying") -> Any:
        markets = self.by_name
        if name in markets or key_of(name) in self._by_key:
            return markets.get(name) or self._by_key[key_of(name)]
        if len(markets) == 1 and column == "underlying" and not (name and next(iter(markets))):
            return next(iter(markets.values()))
        problem = f"{name!r} is not in the market file" if name else "is empty"
        raise CellError(column, f"{problem}: the file has {', '.join(map(repr, markets))}")

    def single(self, name: str) -> Market:
        """One that quotes can be fitted in."""
        if not isinstance(market := self.of(name), Market) or np.any(market.time):
            raise FileError(self.origin, "must hold markets of one asset, at time 0")
        return market


def spots_by_row(cells: Cells, markets: Markets | None) -> np.ndarray:
    """NaN where there is none."""
    if markets is None:
        return cells.numbers("spot")
    names, indices = factorised(cells.texts("underlying").tolist())
    spots = np.full(len(names), np.nan)
    for index, name in enumerate(names):
        with suppress(CellError):  # it is reported with its row's other faults
            spots[index] = getattr(markets.of(name), "spot", np.nan)
    return spots[indices]


def currency_for(name: str, cells: Cells, rows: np.ndarray, markets: Markets | None) -> str:
    """That of an underlying's quotes, if they or its market name one. A coin is not its own."""
    named = {
        *cells.texts("currency")[rows].tolist(),
        markets.currencies.get(name, "") if markets else "",
    }
    named -= {"", name.upper()}
    return named.pop() if len(named) == 1 else ""


def own_market(values: Values) -> Market:
    if model := model_from(values):
        values = values | {"vol": model}
    for column in "spot", "vol":
        if column not in values:
            raise CellError(column, "is empty, but every row needs it, unless --market gives it")
    terms = {name: values[name] for name in ("spot", *CURVED) if name in values}
    if "ex_date" in values:
        terms["cash_dividends"] = Dividends(values["ex_date"], values["cash_dividend"])
    return Market(**terms)


def needed_columns(cells: Cells) -> tuple[str, ...]:
    """Those without which no row has a market."""
    return ("spot", "vol") if cells.values.keys().isdisjoint(HESTON) else ("spot",)


def tell_of_default_deltas(cells: Cells) -> None:
    unsaid = cells.has("put_vol") & ~cells.has("delta_type")
    cells.tell(unsaid, "the wings' deltas are taken as spot. If not, pass --set delta_type=NAME")


def pair_market(values: Values, first: Any, markets: Markets | None) -> PairMarket:
    """That of an exchange option, whose `first` asset is found like that of any trade."""
    if isinstance(first, PairMarket):
        return first
    if first.cash_dividends is not None:
        raise CellError(None, "an exchange has no method under cash dividends")
    if first._model != "flat" and not markets:
        raise CellError(None, "an exchange needs flat volatilities")
    for column in ("correlation",) if markets else ("spot_2", "vol_2", "correlation"):
        if column not in values:
            raise CellError(column, "is empty, but an exchange needs it")
    if markets:
        second = markets.of(values.get("underlying_2", ""), "underlying_2")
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


def _model_of(cells: Cells, rows: list[int]) -> SmileModel | None:
    """Rates may be curves, but a model has one set of numbers, which the rows must share."""
    own = [filled(cells.values, np.array([row])) for row in rows]
    if not any(models := list(map(model_from, own))):
        return None
    for row, values in zip(rows, own, strict=True):
        if names := [name for name in ("vol", *MODELS) if values.get(name) != own[0].get(name)]:
            cause = "differs from the underlying's first row, but a model's numbers cannot change"
            cells.report(row, names[0], f"{cause} with until")
    return models[0]


def _joined(cells: Cells, rows: list[int]) -> Market | None:
    """One underlying's rows: a single one, or one for each knot of its curves or each dividend."""
    absent, dividends = np.full(len(cells.lines), np.nan), of_rows(cells, rows)
    if "ex_date" in cells.values:
        others = [column for name, column in cells.values.items() if name not in CASH]
        rows = sorted({str([column[row] for column in others]): row for row in rows}.values())
    column = {name: cells.values.get(name, absent)[rows] for name in ("spot", "until", *CURVED)}
    if conflict := _conflict(column):
        index, name, cause = conflict
        cells.report(rows[index], name, cause)
        return None
    order = np.argsort(column["until"])
    terms: dict[str, Any] = {"cash_dividends": dividends}
    for name in CURVED:
        levels = np.nan_to_num(column[name][order])
        terms[name] = Curve(column["until"][order], levels) if np.ptp(levels) else levels[0]
    if model := _model_of(cells, rows):
        terms["vol"] = model
    return None if cells.bad[rows].any() else Market(spot=column["spot"][0], **terms)


def _from_terms(origin: Origin, found: object) -> Markets:
    markets = dict(found) if isinstance(found, Mapping) else {"": found}
    if not markets or not all(
        isinstance(m, AnyMarket) and not shape_of(m) for m in markets.values()
    ):
        raise FileError(origin, "must hold one market, or an object with one for each underlying")
    return Markets(origin, markets, {})


def _from_table(cells: Cells) -> Markets:
    if "spot" not in cells.values and "cash_dividend" in cells.values:
        raise FileError(cells.origin, "has dividends, but no spot: pass it as --dividends FILE")
    cells.require(*needed_columns(cells))
    if "ex_date" in cells.values:
        refuse_lookalikes(cells)
    settle_dividends(cells)
    tell_of_default_deltas(cells)
    is_heston = np.any([cells.has(name) for name in HESTON], axis=0)
    cause = "is one of Heston's parameters here, and needs the other four"
    cells.refuse(cells.has("correlation") & ~is_heston, "correlation", cause)
    by_name, names = defaultdict(list), cells.texts("underlying")
    for rows, _ in build(cells, own_market):
        for row in rows.tolist():
            by_name[names[row]].append(row)
    markets = {name: _joined(cells, sorted(rows)) for name, rows in by_name.items()}
    if cells.problems:
        raise FileError(cells.origin, cells.problems)
    currencies = {name: x for name, x in zip(names, cells.texts("currency"), strict=True) if x}
    return Markets(cells.origin, markets, currencies)


def _is_market_field(name: str) -> bool:
    return _LAYOUT.name_of(name) in ("spot", *CURVED, *HESTON, *WINGS, *CASH, "delta_type")


def _valuation(source: GivenMarkets | None) -> Valuation | None:
    """That which a fitted market's JSON keeps. A pipe cannot be read twice, so it gives none."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return None
    dated = date_of_json(read_bytes(path := Path(source)).decode("utf-8-sig", "replace"))
    return Valuation(path, *dated) if dated else None


def for_main_file(options: ReadOptions) -> ReadOptions:
    """Beside a file of markets, what `--set` says of the market is for that file."""
    if options.market is None:
        return options
    own = {name: x for name, x in options.set.items() if not _is_market_field(name)}
    return replace(options, set=own, market_valuation=_valuation(options.market))


def _with_ex_dates_kept(markets: Markets, options: ReadOptions) -> Markets:
    """On another day, a fitted market's curves count from that day, but its ex-dates stay."""
    fitted, today = _valuation(options.market), options.valuation_date
    if not (fitted and today) or fitted.today.date() == today.date():
        return markets
    passed = years_between(fitted.today.date(), today.date(), fitted.day_count)
    by_name = dict(markets.by_name)
    for name, market in markets.by_name.items():
        if isinstance(market, Market) and (dividends := market.cash_dividends) is not None:
            options.notify(
                f"{markets.origin}: the dividends {f'of {name} ' * bool(name)}keep their days"
            )
            moved = dividends.replace(times=dividends.times - passed)
            by_name[name] = market.replace(cash_dividends=moved)
    return Markets(markets.origin, by_name, markets.currencies)


def read_markets(options: ReadOptions) -> Markets | None:
    if (given := options.market) is None:
        return None
    options = replace(options, set={n: x for n, x in options.set.items() if _is_market_field(n)})
    origin: Origin
    if isinstance(given, AnyMarket | Mapping):
        origin, found = "the market", given
    elif isinstance(content := opened(given, _LAYOUT, options), Document):
        try:
            origin, found = content.origin, built(content.data)
        except ValueError as error:
            raise FileError(content.origin, str(error)) from None
    else:
        options = with_greek_letters(content, _LAYOUT, options)
        return _from_table(Cells(read_table(content, _LAYOUT, options), options))
    if options.set:
        raise FileError(origin, f"is complete, so --set {min(options.set)} has nothing to supply")
    return _with_ex_dates_kept(_from_terms(origin, found), options)
