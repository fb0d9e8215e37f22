"""The plain numbers that describe a schedule to the convolution."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
from jax import Array
from jax.tree_util import Partial


class Steps(NamedTuple):
    """The `length` steps between neighbouring dates. Entries beyond them are harmless padding.

    Levels are log-prices, with a column for the lower and the upper side; `-FAR` and `FAR` switch
    a side off. A barrier runs straight from `opening` to `closing`, and `fixing` is looked at when
    the step ends. `on_touch` is paid for a touch within the step, discounted at `touch_rate`.
    `on_date` is paid when it ends beyond its fixing or beyond the next opening.
    """

    length: Array
    duration: Array
    drift: Array
    vol: Array
    rate: Array
    opening: Array
    closing: Array
    fixing: Array
    on_touch: Array | None = None
    touch_rate: Array | None = None
    on_date: Array | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Claim:
    """What survivors get: `function` of the last log-price, smooth between `kinks`.

    It grows like the price to a power between the two `powers`. `opaque` marks a function whose
    smoothness is not known, and so must be checked.
    """

    function: Partial
    kinks: Array
    powers: tuple[Array | float, Array | float]
    opaque: bool = field(default=False, metadata={"static": True})
