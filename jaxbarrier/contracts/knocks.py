"""What a touch does to a barrier option, whether its levels are flat or on a schedule."""

from typing import Any, Protocol

import numpy as np

from jaxbarrier.contracts.choices import as_number, is_chosen
from jaxbarrier.contracts.path import Lived, Settlement, Touch
from jaxbarrier.contracts.payoffs import Payoff


class Knocking(Protocol):
    payoff: Payoff
    knock: Any
    rebate: Any
    touched: Any


def knocked(option: Knocking, touch: Touch, expiry: Settlement) -> Lived:
    touch = touch.unless(~is_chosen(option.touched, None))
    side = np.where(touch.is_lower, as_number("lower"), as_number("upper"))
    touched = np.where(touch.happens, side, as_number(option.touched))
    is_touched = touched != as_number(None)
    is_live = is_touched if option.knock == "in" else ~is_touched

    at_hit: Any = 0.0
    at_expiry: Any = 0.0
    if (rebate := option.rebate) is not None:
        for_touch = np.where(is_chosen(touched, "lower"), rebate.lower, rebate.upper)
        at_hit, deferred = (for_touch, 0.0) if rebate.at == "hit" else (0.0, for_touch)
        at_expiry = np.where(is_touched, deferred, rebate.untouched)

    lived = expiry.pays(expiry.worth_of(option.payoff, is_live) + at_expiry, touched=touched)
    ends = is_touched & ~is_live & (at_expiry == 0)
    return lived.after(touch, paid=at_hit, ends=ends, start=expiry.path.start)
