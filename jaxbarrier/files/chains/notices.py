"""What a user should know of a chain that could be read."""

import numpy as np

from jaxbarrier.files.cells import Cells
from jaxbarrier.files.chains import signs
from jaxbarrier.files.chains.carry import Tell
from jaxbarrier.files.chains.columns import spare_vols
from jaxbarrier.files.chains.listed import Options
from jaxbarrier.files.spelling import squeezed
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.forwards import discounts_in, integral

_SATURDAY = 5
_FAR_FROM_VOLS = 1.4
_NOTABLE_YIELD = 0.002  # a share of the spot


def _check_americans(options: Options, market: Market, tell: Tell) -> None:
    if signs.rules_out_early_exercise(options, float(market.spot)):
        tell("many are offered for less than exercise would pay: are they American, at this spot?")
    last = options.expiries.max(keepdims=True)
    paid = integral(market.dividend, 0.0, last)[0]
    if market.cash_dividends is None and paid > _NOTABLE_YIELD:
        tell(
            f"a yield stands for dividends of {paid:.1%} up to the last expiry. If they are paid "
            "in cash, early exercise depends on their dates: pass --dividends FILE"
        )


def tell_of_exercise(cells: Cells, options: Options, market: Market, tell: Tell) -> None:
    styles = set(cells.values["exercise"][options.rows].tolist())
    if cells.options.exercise == "american":
        _check_americans(options, market, tell)
        return
    if "american" in styles:
        opening = "the options are American"
    elif (
        "european" in (cells.options.exercise, "".join(styles))
        or options.is_vol[options.is_live].all()
        or signs.rules_out_early_exercise(options, float(market.spot))
    ):
        return
    else:
        opening = "the options may be American, as those on stocks and funds are"
    text = f"{opening}, but are fitted as European. Early exercise would overstate volatility"
    is_by_parity = (
        cells.options.market is None
        and cells.values.keys().isdisjoint({"rate", "discount"})
        and np.any(discounts_in(market, options.expiries) != 1)
    )
    text += ", and understate the rate: pass --set rate=VALUE" * bool(is_by_parity)
    tell(f"{text}. To allow for it, pass --exercise american")


def tell_of_other_vols(cells: Cells, options: Options, market: Market, tell: Tell) -> None:
    """Volatilities beside the prices are not fitted, but they show a wrong date or spot."""
    column = next((x for x in cells.table.skipped if x.name == "implied_vol"), None)
    if column is None or options.is_vol.any():
        return
    ratio = signs.price_ratio(options, market, spare_vols(cells.table, column)[options.rows])
    text = f"the prices are fitted, and not {column.heading}"
    if abs(np.log(ratio)) > np.log(_FAR_FROM_VOLS):
        text += (
            f". At the first expiry they are {ratio:.2f} times what that gives: check the "
            "valuation date, the expiry and the spot"
        )
    tell(text)


def tell_of_guesses(cells: Cells) -> None:
    notify, today = cells.options.notify, cells.times.today
    if (column := cells.table.columns.get("moneyness")) and squeezed(column.heading) == "moneyness":
        notify(
            f"{cells.origin}: moneyness is read as strike over spot. If it is over the forward, "
            f"pass --column forward_moneyness={column.heading}"
        )
    as_of = cells.table.columns.get("as_of")
    if today and as_of and as_of.heading == "the title" and today.weekday() >= _SATURDAY:
        notify(
            f"{cells.origin}: {today.date()} is a {today:%A}. If the quotes are from an earlier "
            "close, pass its day as --valuation-date"
        )
