"""Where and when a contract's barriers stand, whatever its kind. It takes concrete numbers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxbarrier import KODI
from jaxbarrier.contracts.barrier import SIDES
from jaxbarrier.contracts.mortality import Mortality
from jaxbarrier.contracts.notes import Note


class Stretches(NamedTuple):
    """On the last axis: barriers that run from `first` at the `start` to `last` at the `end`.

    A fixing starts and ends at once.
    """

    side: str
    start: np.ndarray
    end: np.ndarray
    first: np.ndarray
    last: np.ndarray


def _flat_period(contract: Any, side: str) -> tuple[Any, Any]:
    if isinstance(contract, KODI) and side == "upper":
        return contract.dates, contract.dates
    if isinstance(contract, KODI | Note):
        dates = np.asarray(contract.dates)
        return dates[..., :1] if isinstance(contract, Note) else -np.inf, dates[..., -1:]
    if isinstance(contract.expiry, Mortality):
        return -np.inf, np.inf
    return -np.inf, np.asarray(contract.expiry)[..., None]


def stretches(contract: Any) -> Iterator[Stretches]:
    windows: Any = getattr(contract, "windows", None)
    fixings: Any = getattr(contract, "fixings", None)
    for side in SIDES:
        found = []
        if (level := getattr(contract, side, None)) is not None:
            found.append((*_flat_period(contract, side), *[np.asarray(level)[..., None]] * 2))
        if (level := getattr(windows, side, None)) is not None:
            last = getattr(windows, f"{side}_end")
            found.append((windows.starts, windows.ends, level, level if last is None else last))
        if (level := getattr(fixings, side, None)) is not None:
            found.append((fixings.times, fixings.times, level, level))
        for parts in found:
            yield Stretches(side, *np.broadcast_arrays(*map(np.atleast_1d, parts)))
