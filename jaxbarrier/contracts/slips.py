"""Terms that are valid, but likely not what was meant. Traced numbers are not looked at."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxbarrier._slips import is_built_by_user, warn
from jaxbarrier.runtime.unstable import is_traced


class _Unstated(int):
    """A default that is 0, but can be told from a 0 that was given."""


UNSTATED = _Unstated()
_ODD_RATIO = 10


def warn_of_terms_by_date(owner: str, fields: Mapping[str, Any], counts: Iterable[int]) -> None:
    """Of lists that make a batch, although they have one of the `counts` of its row of dates."""
    shapes = [(count,) for count in counts if count > 1]
    for name in ("lower", "upper", "coupon", "rebate") if np.ndim(fields["dates"]) == 1 else ():
        if not is_traced(fields.get(name)) and np.shape(fields.get(name, 0)) in shapes:
            warn(
                f"{owner}: {name} has {len(fields[name])} entries, which makes a batch of as many "
                "notes, and not terms by date: each holds for all dates. If a batch is meant, "
                "give dates the shape (1, n)"
            )
            return


def warn_of_idle_rebate(owner: str, side: str, amount: Any, levels: Iterable[Any]) -> None:
    """Of an `amount` on a `side` where none of the `levels` is switched on, for any trade."""
    levels = [level for level in levels if level is not None]
    if any(map(is_traced, (amount, *levels))) or not np.any(np.asarray(amount)):
        return
    if not any(np.any((level > 0) & (level < np.inf)) for level in map(np.asarray, levels)):
        other = "upper" if side == "lower" else "lower"
        warn(
            f"{owner}: rebate.{side} can never be paid, since there is no {side} barrier: did you "
            f"mean Rebate({other}=...), or Rebate(untouched=...) for a knock-in?"
        )


def warn_of_shares_as_levels(note: object, name: str, strike: Any) -> None:
    """Of a level that is switched on, but is tiny or vast beside the `strike`."""
    level = getattr(note, name)
    if level is None or is_traced(level) or is_traced(strike) or not is_built_by_user():
        return
    strike = np.asarray(strike) if name == "lower" else np.asarray(strike)[..., None]
    ratios = np.asarray(level) / strike
    is_odd = ((ratios > 0) & (ratios < 1 / _ODD_RATIO)) | (
        (ratios > _ODD_RATIO) & (ratios < np.inf)
    )
    if is_odd.any():
        warn(
            f"{type(note).__name__}: {name} is {ratios[is_odd][0]:.3g} times the strike, but both "
            "are prices. For levels in percent of an initial price, use from_term_sheet"
        )
