"""Notices a volatility or a rate that was likely written in percent."""

from typing import Any

import numpy as np

from jaxbarrier._slips import is_built_by_user, warn
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.local_vol import LocalVol
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.runtime.unstable import is_traced

# From these sizes on, a number is more likely a percentage than meant as it stands.
SUSPECT_VOL, SUSPECT_RATE = 5.0, 1.0


def _first_from(suspect: float, value: Any) -> float | None:
    """The first concrete number in `value` whose size is `suspect` or more."""
    if isinstance(value, float):
        return value if abs(value) >= suspect else None
    if isinstance(value, tuple):
        return next(filter(None, (_first_from(suspect, entry) for entry in value)), None)
    if isinstance(value, Curve):
        return _first_from(suspect, value.values)
    if isinstance(value, LocalVol):  # a wing may well be that high, but not the whole surface
        return None if is_traced(value.values) else _first_from(suspect, np.min(value.values))
    if isinstance(value, SmileModel):
        vols = (value._as_vol(getattr(value, name)) for name in value._vol_fields)
        return _first_from(suspect, tuple(vols))
    if value is None or is_traced(value):
        return None
    numbers = np.asarray(value)
    large = numbers[(numbers >= suspect) | (numbers <= -suspect)]
    return large[0] if large.size else None


def warn_of_percent(terms: object, field: str, suspect: float) -> None:
    found = _first_from(suspect, getattr(terms, field))
    if found is not None and is_built_by_user():
        warn(
            f"{type(terms).__name__}: {field} has {found:g}, which is {100 * found:,g}%. If "
            f"{found:g} percent was meant, give the fraction {found / 100:g}"
        )
