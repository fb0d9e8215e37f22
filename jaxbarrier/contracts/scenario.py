"""Takes a book's trades through today, and on to the time of a scenario."""

from typing import NamedTuple

import numpy as np

from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.held_path import HeldPath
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
    """With the spot as today's close. Terms that it leaves as they are keep their program."""
    path = HeldPath(market, market.time, is_closed=True)
    lived, after = contract._through(path), contract
    if changes_history(contract, lived.terms):
        after = with_history(contract, lived.terms, by_trade=True)
    return _stepped(contract, lived, path, with_day_closed(after, market.time))


def after_holding(contract: Contract, market: AnyMarket, start: np.ndarray) -> Stepped:
    """With the spot held from the `start` on. What is due at the market's time stays in the price.

    Choices are held by trade whatever happens, so that all scenarios take one program.
    """
    path = HeldPath(market, start, is_closed=False)
    with np.errstate(all="ignore"):  # the pricer says what is wrong with a bad scenario
        lived = contract._through(path)
    return _stepped(contract, lived, path, with_history(contract, lived.terms, by_trade=True))
