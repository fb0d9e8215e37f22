"""Derivatives of jaxbarrier's prices, all by automatic differentiation; books and sweeps."""

from greeks import plots
from greeks._book import book
from greeks._compute import compute
from greeks._names import DEFAULT_NAMES, NAMES
from greeks._result import BookRisk, Greeks, Sweep
from greeks._sensitivities import Sensitivities, sensitivities
from greeks._shocks import relative, shift
from greeks._sweep import scenarios, sweep
from jaxbarrier._internal import Book, Position, read_book

__all__ = [
    "DEFAULT_NAMES",
    "NAMES",
    "Book",
    "BookRisk",
    "Greeks",
    "Position",
    "Sensitivities",
    "Sweep",
    "book",
    "compute",
    "plots",
    "read_book",
    "relative",
    "scenarios",
    "sensitivities",
    "shift",
    "sweep",
]
