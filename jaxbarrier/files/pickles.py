"""Lets a pickle find each class under the module that an earlier release wrote into it."""

import sys
from types import ModuleType

from jaxbarrier.contracts.corridor import CorridorOption
from jaxbarrier.contracts.exchange import Exchange
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import LifeTable, Lifetime
from jaxbarrier.markets.pair import PairMarket

_RELEASED_HOMES: dict[str, list[type]] = {
    "jaxbarrier.contracts.curve": [Curve],
    "jaxbarrier.contracts.market": [Market],
    "jaxbarrier.contracts.mortality": [Lifetime, LifeTable],
    "jaxbarrier.contracts.notes": [CorridorOption],
    "jaxbarrier.contracts.pair": [Exchange, PairMarket],
}


def keep_released_homes() -> None:
    """Call it once the modules that still exist are imported."""
    for name, classes in _RELEASED_HOMES.items():
        module = sys.modules.setdefault(name, ModuleType(name))
        vars(module).update({kind.__name__: kind for kind in classes})
