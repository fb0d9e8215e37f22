"""References for one `Autocallable`, which share no code with its pricer.

| function | method | good to |
| --- | --- | --- |
| `reference_price` | quadrature, or finite differences under a `LocalVol` | 1e-12, or 1e-8 |
| `reference_breakdown` | quadrature, for flat numbers or curves | 1e-12 |
| `simulate` | seeded paths | its standard errors |

`trade` draws notes to try them on, and `tests.autocall_differences` gives their Greeks.
"""

from tests import autocall_grid, autocall_quadrature
from tests.autocall_paths import simulate
from tests.autocall_terms import is_local, model_of, note_of
from tests.autocall_trades import trade
from tests.local_vols import Reference

__all__ = ["price_of_terms", "reference_breakdown", "reference_price", "simulate", "trade"]

QUADRATURE_ERROR = 1e-13  # of the notional


def reference_price(note, market, tolerance=3e-9):
    """Its `price` and likely `error`. A grid is refined towards `tolerance` of the notional."""
    return price_of_terms(note_of(note), market, tolerance)


def price_of_terms(terms, market, tolerance):
    """The same for a `Note` of plain numbers, whose levels may be moved past each other."""
    if is_local(market):
        return autocall_grid.price(terms, model_of(market), tolerance)
    parts = autocall_quadrature.breakdown(terms, model_of(market))
    price = float(parts.coupons + parts.redemption + parts.put)
    return Reference(price, QUADRATURE_ERROR * abs(terms.notional))


def reference_breakdown(note, market):
    if is_local(market):
        raise ValueError("the quadrature takes flat numbers or curves: use simulate for a LocalVol")
    return autocall_quadrature.breakdown(note_of(note), model_of(market))
