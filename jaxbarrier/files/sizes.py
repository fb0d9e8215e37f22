"""A trade's signed quantity in units of its underlying, and the currency of its value."""

import shlex
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxbarrier.files.cells import Cells, factorised
from jaxbarrier.files.contracts import OF_NOTE
from jaxbarrier.files.currencies import DOMESTIC, FOREIGN, key_of, pair_of
from jaxbarrier.files.phrases import says_sold
from jaxbarrier.files.problems import FileError, Problem
from jaxbarrier.files.spelling import words_of
from jaxbarrier.files.vocabulary import Kind, Schema

SIZES: Schema = {
    "quantity": Kind.SIZE,
    "multiplier": Kind.SIZE,
    "payout": Kind.SIZE,
    "notional_currency": Kind.CURRENCY,
    "currency": Kind.CURRENCY,
}
_AMOUNTS = frozenset({"notional", "nominal", "amount", "amt", "face", "principal"})


class _Rows(NamedTuple):
    """By row: a pair's two currencies, or `""`; and whether the contract pays a fixed amount."""

    foreign: np.ndarray
    domestic: np.ndarray
    pays_cash: np.ndarray

    @property
    def is_pair(self) -> np.ndarray:
        return self.foreign != ""


def _heading_words(cells: Cells) -> set[str]:
    column = cells.table.columns.get("quantity")
    return set(words_of(column.heading)) if column else set()


def _unsigned(cells: Cells, rows: _Rows, has_sides: bool) -> np.ndarray:
    """A notional is the whole size. A count is multiplied by the size or payout of one."""
    quantity, payout, words = (
        cells.numbers("quantity"),
        cells.numbers("payout"),
        _heading_words(cells),
    )
    is_count, has_payout = _AMOUNTS.isdisjoint(words), cells.has("payout") & (payout != 0)
    if words and (has_sides or words != {"quantity"}):
        cells.refuse(
            np.isnan(quantity) & ~has_payout, "quantity", "is empty: give the trade's size"
        )
    cells.refuse(has_payout & ~rows.pays_cash, "payout", "applies only to a touch or a digital")
    if not is_count:
        cause = "differs from the notional, which is what a touch or a digital pays: keep one"
        cells.refuse(has_payout & (abs(abs(quantity) - abs(payout)) > 0), "payout", cause)
        return np.where(np.isnan(quantity), payout, quantity)
    if "multiplier" in cells.values:
        cells.refuse(~(cells.values["multiplier"] > 0), "multiplier", "must be a positive number")
    elif words & {"contracts", "lots"}:
        text = "each contract counts as one unit. For more, pass --set multiplier=VALUE"
        cells.options.notify(f"{cells.origin}: {text}")
    each = np.where(has_payout, payout, 1.0) * cells.values.get("multiplier", 1.0)
    return np.nan_to_num(quantity, nan=1.0) * each


def _refuse_unread_sales(cells: Cells) -> None:
    """For a book in which nothing is sold, although a column that is not read says so."""
    for column in cells.table.skipped:
        is_size = column.name == "quantity" and any(x.startswith("-") for x in column.texts)
        if is_size or any(map(says_sold, set(column.sample()))):
            option = f"--column {column.name or 'side'}={shlex.quote(column.heading)}"
            cause = f"tells of sales, but is not read: pass {option}"
            raise FileError(cells.origin, [Problem(cause, column=column.heading, option=option)])


def _signed(cells: Cells, quantity: np.ndarray, side: np.ndarray) -> np.ndarray:
    if (side != "").any() or "side" in cells.table.columns:
        cause = "does not say if the trade is bought or sold"
        cells.refuse((side == "") & (quantity > 0), "side", cause)
        cause = "is negative, though the row says buy or sell: the sign may count twice, so drop it"
        cells.refuse((side != "") & (quantity < 0), "quantity", cause)
    elif not np.any(quantity < 0):
        _refuse_unread_sales(cells)
    return np.where(side == "sell", -quantity, quantity)


def _notional_currencies(cells: Cells, rows: _Rows) -> np.ndarray:
    """By row, as its own column or the heading of the size states it."""
    stated = cells.texts("notional_currency").copy()
    for name in "quantity", "payout":
        if (column := cells.table.columns.get(name)) and (currency := column.unit.currency):
            cause = f"differs from the heading {column.heading}"
            cells.refuse(
                cells.has(name) & (stated != "") & (stated != currency), "notional_currency", cause
            )
            stated[cells.has(name)] = currency
    if not _AMOUNTS.isdisjoint(_heading_words(cells)):
        may_be_cash = cells.has("initial") | (
            rows.is_pair & (cells.texts("currency") != rows.foreign)
        )
        text = "the size is taken as units. If it is cash, pass --set notional_currency=domestic"
        cells.tell((stated == "") & may_be_cash & ~rows.pays_cash, text)
    return stated


def _in_units(cells: Cells, quantity: np.ndarray, rows: _Rows) -> np.ndarray:
    """An option's domestic notional buys units at the strike. A digital pays its notional."""
    stated, currency = _notional_currencies(cells, rows), cells.texts("currency")
    if not (given := stated != "").any():
        return quantity
    title = "notional_currency" if "notional_currency" in cells.values else "quantity"
    in_foreign = given & ((stated == rows.foreign) | np.isin(stated, FOREIGN))
    is_own = np.where(
        rows.is_pair, stated == rows.domestic, (stated == currency) | (currency == "")
    )
    in_domestic = given & ~in_foreign & (is_own | np.isin(stated, DOMESTIC))
    cause = "is neither currency of the pair, nor the trade's own"
    cells.refuse(given & ~in_foreign & ~in_domestic, title, cause)
    cause = "is the foreign one, but this contract pays domestic cash: give the amount in that"
    cells.refuse(in_foreign & rows.pays_cash, title, cause)
    price = np.where(rows.is_pair, cells.numbers("strike"), cells.numbers("initial"))
    converts = in_domestic & ~rows.pays_cash
    cause = (
        "makes the notional an amount of cash. To turn that into units, a currency pair needs a "
        "strike, and another underlying a column initial"
    )
    has_price = (price > 0) & (cells.values["contract"] != "corridor_option")
    cells.refuse(converts & ~has_price, title, cause)
    text = "the notional is in the domestic currency, so it is divided by the strike"
    cells.tell(converts & rows.is_pair, text)
    cells.tell(
        converts & ~rows.is_pair, "the notional is cash, so it is divided by the initial price"
    )
    return quantity / np.where(converts & has_price, price, 1.0)


def _in_notes(cells: Cells, quantity: np.ndarray) -> np.ndarray:
    """An autocallable's size is cash, or else a count of notes. Each has a par of 1 by default."""
    if (par := cells.values.get(OF_NOTE + "notional")) is None:
        return quantity
    is_note, words = cells.values["contract"] == "autocallable", _heading_words(cells)
    cause = "applies only to a touch or a digital"
    cells.refuse(is_note & (abs(cells.numbers("payout")) > 0), "payout", cause)
    if not _AMOUNTS.isdisjoint(words):
        return quantity / np.nan_to_num(par, nan=1.0)
    if words and "multiplier" not in cells.values:
        text = "a note has no par, so its size is cash. If it counts notes, pass --set par=VALUE"
        cells.tell(is_note & np.isnan(par), text)
    if not words.isdisjoint(("size", "position", "holding")):
        cells.tell(par > 1, "a note's size counts notes, and is multiplied by its par")
    return quantity


def _currencies(cells: Cells, rows: _Rows, by_market: np.ndarray) -> np.ndarray:
    """A pair's options are valued in its domestic currency, whatever the row says."""
    given = cells.texts("currency")
    differs = rows.is_pair & (given != "") & (given != rows.domestic)
    cause = "is neither currency of the pair, and a quanto is not priced"
    cells.refuse(differs & (given != rows.foreign), "currency", cause)
    cause = "is the foreign one, but this contract pays domestic cash"
    cells.refuse(differs & rows.pays_cash, "currency", cause)
    cells.tell(differs, "values are in the pair's second currency, and not in the row's")
    conflicts = ~rows.is_pair & (given != "") & (by_market != "") & (given != by_market)
    cells.refuse(conflicts, "currency", "differs from that of the underlying in the market file")
    found = np.where(rows.is_pair, rows.domestic, np.where(given == "", by_market, given))
    if "currency" in cells.values and (found != "").any():
        cells.refuse(found == "", "currency", "is empty, but other rows give one")
    return found


def settle_sizes(cells: Cells, side: np.ndarray, market_currencies: Mapping[str, str]) -> None:
    names, indices = factorised(cells.texts("underlying").tolist())
    pairs = np.array([pair_of(name) or ("", "") for name in names], object)
    contract, payoff = cells.values["contract"], cells.values["payoff"]
    is_touch = (contract == "one_touch") | (contract == "no_touch")
    pays_cash = is_touch | (payoff == "digital_call") | (payoff == "digital_put")
    if OF_NOTE + "notional" in cells.values:
        pays_cash |= contract == "autocallable"
    rows = _Rows(pairs[indices, 0], pairs[indices, 1], pays_cash)
    quantity = _signed(cells, _unsigned(cells, rows, has_sides=(side != "").any()), side)
    cells.values["quantity"] = _in_notes(cells, _in_units(cells, quantity, rows))
    if "currency" in cells.values or market_currencies or (pairs != "").any():
        known = {key_of(name): currency for name, currency in market_currencies.items()}
        by_market = np.array([known.get(key_of(name), "") for name in names], object)
        cells.values["currency"] = _currencies(cells, rows, by_market[indices])
    for name in "multiplier", "payout", "notional_currency":
        cells.values.pop(name, None)
