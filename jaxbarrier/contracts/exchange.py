"""The option to exchange two assets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxbarrier._checks import Rule
from jaxbarrier.contracts.base import Expiring, Expiry, expiry_rules
from jaxbarrier.contracts.path import Lived, Path
from jaxbarrier.markets.mortality import Lifetime
from jaxbarrier.markets.pair import PairMarket


class Exchange(Expiring):
    """Pays `(S1 - S2)+` at `expiry`, on a `PairMarket`."""

    _numbers = ("expiry",)
    _assets = 2

    def __init__(self, expiry: Expiry) -> None:
        self._fill(expiry=expiry)

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        yield from expiry_rules(fields.expiry)

    def _through(self, path: Path) -> Lived:
        end = self._settlement(path)
        return end.pays(np.maximum(end.price() - end.price(asset=1), 0))

    def _convergence(self, lifetime: Lifetime, market: PairMarket) -> Iterator[Rule]:
        yield lifetime._outlasts("market.dividends[0]", market.dividends[0])
