"""A trade's signed quantity in units of its underlying, and the currency of its value."""

from collections.abc import Mapping

import numpy as np

from jaxbarrier.files.cells import Cells, factorised
from jaxbarrier.files.currencies import key_of, pair_of
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.files.vocabulary import Kind, Schema

SIZES: Schema = {
    "quantity": Kind.SIZE,
    "multiplier": Kind.SIZE,
    "notional_currency": Kind.CURRENCY,
    "currency": Kind.CURRENCY,
}
_FOREIGN = ("FOREIGN", "FOR", "BASE", "CCY1")
_DOMESTIC = ("DOMESTIC", "DOM", "QUOTE", "TERM", "CCY2")


def _signed(cells: Cells, side: np.ndarray) -> np.ndarray:
    quantity, has_sides = cells.numbers("quantity"), (side != "").any()
    column = cells.table.columns.get("quantity")
    if column and (has_sides or squeezed(column.heading) != "quantity"):
        cells.refuse(np.isnan(quantity), "quantity", "is empty: give the trade's size")
    if (
        column
        and squeezed(column.heading) in ("contracts", "lots")
        and "multiplier" not in cells.values
    ):
        text = f"{column.heading} are of one unit each. For others, pass --set multiplier=VALUE"
        cells.options.notify(f"{cells.origin}: {text}")
    if "multiplier" in cells.values:
        cells.refuse(~(cells.values["multiplier"] > 0), "multiplier", "must be a positive number")
    quantity = np.nan_to_num(quantity, nan=1.0) * cells.values.get("multiplier", 1.0)
    if has_sides or "side" in cells.table.columns:
        cells.refuse(
            (side == "") & (quantity > 0), "side", "does not say if the trade is bought or sold"
        )
        cause = "is negative, though the row says buy or sell: the sign may count twice, so drop it"
        cells.refuse((side != "") & (quantity < 0), "quantity", cause)
    return np.where(side == "sell", -quantity, quantity)


def _in_units(
    cells: Cells, quantity: np.ndarray, foreign: np.ndarray, domestic: np.ndarray
) -> np.ndarray:
    """An option's domestic notional buys units at the strike. A digital pays its notional."""
    column = cells.table.columns.get("quantity")
    stated = cells.texts("notional_currency").copy()
    if column and column.unit.currency:
        cause = f"differs from the heading {column.heading}"
        cells.refuse((stated != "") & (stated != column.unit.currency), "notional_currency", cause)
        stated[:] = column.unit.currency
    if not (given := stated != "").any():
        return quantity
    title = "notional_currency" if "notional_currency" in cells.values else "quantity"
    is_pair, currency = foreign != "", cells.texts("currency")
    in_foreign = given & ((stated == foreign) | np.isin(stated, _FOREIGN))
    is_own = np.where(is_pair, stated == domestic, (stated == currency) | (currency == ""))
    in_domestic = given & ~in_foreign & (is_own | np.isin(stated, _DOMESTIC))
    cause = "is neither currency of the pair, nor the trade's own"
    cells.refuse(given & ~in_foreign & ~in_domestic, title, cause)
    contract, payoff = cells.values["contract"], cells.values["payoff"]
    pays_cash = np.isin(contract, ("one_touch", "no_touch")) | np.isin(
        payoff, ("digital_call", "digital_put")
    )
    cause = "is the foreign one, but this contract pays domestic cash: give the amount in that"
    cells.refuse(in_foreign & pays_cash, title, cause)
    price = np.where(is_pair, cells.numbers("strike"), cells.numbers("initial"))
    converts = in_domestic & ~pays_cash
    cause = (
        "makes the notional an amount of cash. To turn that into units, a currency pair needs a "
        "strike, and another underlying a column initial"
    )
    cells.refuse(converts & (~(price > 0) | (contract == "corridor_option")), title, cause)
    cells.tell(
        converts & is_pair,
        "the notional is in the domestic currency, so it is divided by the strike",
    )
    cells.tell(converts & ~is_pair, "the notional is cash, so it is divided by the initial price")
    return quantity / np.where(converts & (price > 0), price, 1.0)


def _currencies(
    cells: Cells, foreign: np.ndarray, domestic: np.ndarray, by_market: np.ndarray
) -> np.ndarray:
    """A pair's options are valued in its domestic currency, whatever the row says."""
    given, is_pair = cells.texts("currency"), foreign != ""
    differs = is_pair & (given != "") & (given != domestic)
    cause = "is neither currency of the pair, and a quanto is not priced"
    cells.refuse(differs & (given != foreign), "currency", cause)
    pays_cash = np.isin(cells.values["contract"], ("one_touch", "no_touch")) | np.isin(
        cells.values["payoff"], ("digital_call", "digital_put")
    )
    cells.refuse(
        differs & pays_cash, "currency", "is the foreign one, but this contract pays domestic cash"
    )
    cells.tell(differs, "values are in the pair's second currency, and not in the row's")
    cause = "differs from that of the underlying in the market file"
    cells.refuse(
        ~is_pair & (given != "") & (by_market != "") & (given != by_market), "currency", cause
    )
    found = np.where(is_pair, domestic, np.where(given == "", by_market, given))
    if "currency" in cells.values and (found != "").any():
        cells.refuse(found == "", "currency", "is empty, but other rows give one")
    return found


def settle_sizes(cells: Cells, side: np.ndarray, market_currencies: Mapping[str, str]) -> None:
    names, indices = factorised(cells.texts("underlying").tolist())
    pairs = [pair_of(name) or ("", "") for name in names]
    foreign, domestic = np.array(pairs, object)[indices].T
    known = {key_of(name): currency for name, currency in market_currencies.items()}
    by_market = np.array([known.get(key_of(name), "") for name in names], object)[indices]
    cells.values["quantity"] = _in_units(cells, _signed(cells, side), foreign, domestic)
    if "currency" in cells.values or known or any(foreign for foreign, _ in pairs):
        cells.values["currency"] = _currencies(cells, foreign, domestic, by_market)
    for name in "multiplier", "notional_currency":
        cells.values.pop(name, None)
