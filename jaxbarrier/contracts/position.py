"""A holding of a contract. Users import it from `greeks`."""

from collections.abc import Hashable
from typing import NamedTuple

from jaxbarrier._checks import Numbers
from jaxbarrier.contracts.base import Contract
from jaxbarrier.markets.pair import AnyMarket


class Position(NamedTuple):
    """`quantity` units of a contract, negative if sold, with the market of its `underlying`.

    Arrays make it a batch of trades. On a `PairMarket`, `underlying` is a pair of names.
    """

    contract: Contract
    market: AnyMarket
    quantity: Numbers = 1.0
    underlying: Hashable = None
