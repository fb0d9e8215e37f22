"""Takes a book's trades through today, and on to the time of a scenario."""

from typing import NamedTuple

import numpy as np

from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.held_path import HeldPath, Today
from jaxbarrier.contracts.path import Lived
from jaxbarrier.contracts.rewriting import changes_history, with_day_closed, with_history
from jaxbarrier.markets.pair import AnyMarket


class Stepped(NamedTuple):
    """The `contract` afterwards. By trade, what it has `paid`, and whether that was its last.

    The price of a trade that `has_ended` is not to be used.
    """

    contract: Contract
    paid: np.ndarray
    has_ended: np.ndarray


def _stepped(contract: Contract, lived: Lived, path: HeldPath, after: Contract) -> Stepped:
    has_ended = lived.is_void | contract._settlement(path).is_due
    return Stepped(after, *np.broadcast_arrays(lived.paid, has_ended))


def after_today(contract: Contract, market: AnyMarket) -> Stepped:
    """With what today's spot has done for good. Terms that it leaves alone keep their program.

    What is due today stays in the price, and so follows a scenario's spot. But a touch closes the
    day of a trade that goes on, since on a coupon date it loses the next period too.
    """
    path = Today(market, is_closed=False)
    lived, after = contract._through(path), contract
    goes_on = contract._payment_dates()[..., -1] > market.time + SAME_DATE
    if np.any(is_closed := goes_on & ~np.isnan(lived.touch_time)):
        lived = contract._through(path := Today(market, is_closed=is_closed))
    if changes_history(contract, lived.terms):
        after = with_history(contract, lived.terms, by_trade=True)
    after = with_day_closed(after, np.where(is_closed, market.time, np.nan))
    return _stepped(contract, lived, path, after)


def after_holding(contract: Contract, market: AnyMarket, start: np.ndarray) -> Stepped:
    """With the spot held from the `start` on. What is due at the market's time stays in the price.

    Choices are held by trade whatever happens, so that all scenarios take one program.
    """
    path = HeldPath(market, start, is_closed=False)
    with np.errstate(all="ignore"):  # the pricer says what is wrong with a bad scenario
        lived = contract._through(path)
    return _stepped(contract, lived, path, with_history(contract, lived.terms, by_trade=True))
