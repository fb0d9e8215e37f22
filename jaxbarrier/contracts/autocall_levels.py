"""An autocallable's levels over time, under the names that a plot gives them."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxbarrier.contracts.autocall_history import NoteTerms
from jaxbarrier.contracts.stretches import Stretches


def _how_watched(knock_in: Stretches, last_date: float) -> str:
    if not knock_in.are_fixings:
        return "always"
    count = len(knock_in.end)
    if count == 1 and knock_in.end[0] == last_date:
        return "at expiry"
    return f"on {count:,} dates" if count > 1 else "on one date"


def named_levels(note: NoteTerms, knock_in: Sequence[Stretches]) -> Iterator[tuple[str, Stretches]]:
    """For one note. A coupon level shows only where some coupon depends on it."""
    dates = np.asarray(note.dates)
    yield "call level", Stretches.of("upper", dates, dates, note.upper, note.upper)
    is_at_stake = (np.asarray(note.coupon) != 0) | note.memory
    levels = np.where(is_at_stake, note.coupon_level, 0.0)
    yield "coupon level", Stretches.of("upper", dates, dates, levels, levels)
    first = min(dates[0], 0.0)
    for stretches in knock_in:
        name = f"knock-in, watched {_how_watched(stretches, dates[-1])}"
        shown = stretches._replace(start=np.nan_to_num(stretches.start, neginf=first))
        yield name + " (touched)" * (note.touched is not None), shown
        yield "strike", Stretches.flat("lower", first, dates[-1], note.strike)
