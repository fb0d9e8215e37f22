"""What a path of prices does to an autocallable. All is NumPy, with dates on the last axis."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from jaxbarrier._checks import array_library, previous
from jaxbarrier.contracts.choices import as_number, is_chosen
from jaxbarrier.contracts.dates import SAME_DATE
from jaxbarrier.contracts.path import Lived, Path, Settlement, Touch
from jaxbarrier.contracts.stretches import Stretches


class NoteTerms(Protocol):
    strike: Any
    gearing: Any
    floor: Any
    dates: Any
    notional: Any
    upper: Any
    redemption: Any
    coupon: Any
    coupon_level: Any
    memory: Any
    unharmed: Any
    touched: Any
    owed: Any


def knocked_in_share(moneyness: Any, gearing: Any, floor: Any) -> Any:
    """`max(floor, 1 - gearing * max(1 - moneyness, 0))`, for the final price over the strike."""
    where = array_library(moneyness, gearing, floor).where
    share = where(moneyness >= 1, 1.0, 1 - gearing * (1 - moneyness))
    return where(share <= floor, floor, share)


def _coupons(note: NoteTerms, settles: np.ndarray, closes: np.ndarray) -> tuple[Any, Any]:
    """Those paid on the dates that the path `settles`, and those `owed` afterwards."""
    is_met = settles & ~(closes < note.coupon_level)
    if not note.memory:
        return (is_met * note.coupon).sum(axis=-1), note.owed
    is_made_up = np.logical_or.accumulate(is_met[..., ::-1], axis=-1)[..., ::-1]
    paid, owed = ((settles * x * note.coupon).sum(axis=-1) for x in (is_made_up, ~is_made_up))
    return paid + note.owed * is_made_up[..., 0], owed + note.owed * ~is_made_up[..., 0]


def _first(flags: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """The first of the `dates` whose flag is set, or infinity."""
    return np.where(flags, dates, np.inf).min(axis=-1)


def lived_note(note: NoteTerms, knock_in: Sequence[Stretches], accrued: Any, path: Path) -> Lived:
    """`accrued` is the call coupon by date. A call settles its date, coupon and all."""
    dates, was_void = np.asarray(note.dates), np.asarray(note.notional) == 0
    closes, is_live = path.close_on(dates), ~was_void[..., None]
    calls = is_live & path.is_seen(dates) & path.has_begun_by(dates) & (closes >= note.upper)
    is_live = is_live & ~previous(np.logical_or.accumulate(calls, axis=-1), False)
    calls = calls & is_live
    settles, call_time = is_live & (path.is_due(dates) | calls), _first(calls, dates)
    is_void = was_void | (call_time < np.inf)

    touch = Touch.first(knock_in, path).unless(was_void | ~is_chosen(note.touched, None))
    touch = touch.by(call_time + SAME_DATE)
    touched = np.where(touch.happens, as_number("lower"), as_number(note.touched))
    end = Settlement.on(path, dates[..., -1])
    harmed = knocked_in_share(end.price() / note.strike, note.gearing, note.floor)
    unharmed = note.unharmed + accrued[..., -1]
    final = np.where(is_void, 0.0, np.where(is_chosen(touched, None), unharmed, harmed))
    coupons, owed = _coupons(note, settles, closes)
    lived = end.pays(note.notional * final, touched=touched, owed=owed)

    is_at_stake = (note.coupon != 0) | note.memory
    is_tested = (note.upper < np.inf) | (is_at_stake & (note.coupon_level > 0))
    unpriced = np.minimum(_first(settles & is_tested & np.isnan(closes), dates), touch.missing_date)
    redeemed = np.where(calls, note.redemption + accrued, 0.0).sum(axis=-1)
    early_end = np.where(was_void, path.start, np.where(is_void, call_time, np.nan))
    return lived._replace(
        paid=lived.paid + note.notional * (coupons + redeemed),
        end_time=np.fmin(lived.end_time, early_end),
        missing_date=np.fmin(lived.missing_date, np.where(unpriced < call_time, unpriced, np.nan)),
        touch_time=np.where(touch.happens, touch.time, np.nan),
        is_void=is_void,
    )
