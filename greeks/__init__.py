"""Derivatives of jaxbarrier's prices, all by automatic differentiation."""

from greeks._book import Position, book
from greeks._compute import compute
from greeks._names import DEFAULT_NAMES, NAMES
from greeks._result import Greeks
from greeks._sensitivities import Sensitivities, sensitivities

__all__ = [
    "DEFAULT_NAMES",
    "NAMES",
    "Greeks",
    "Position",
    "Sensitivities",
    "book",
    "compute",
    "sensitivities",
]
