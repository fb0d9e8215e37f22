"""How desks name deltas: their conventions, and the points of a smile, such as `25D RR`."""

import re
from typing import NamedTuple

from jaxbarrier.files.spelling import squeezed, words_of
from jaxbarrier.files.units import unit_of
from jaxbarrier.files.vocabulary import Kind, choices

_ADJUSTED = "pa, premium, prem, premium adjusted, prem adj, premium included, adjusted, pct, %"


def _adjusted(*bases: str) -> str:
    marks = _ADJUSTED.split(",")
    forms = ("{0} {1}", "{1} {0}", "{0} {1} delta", "{1} {0} delta", "{0} delta {1}")
    return ",".join(form.format(base, mark) for form in forms for base in bases for mark in marks)


DELTA_TYPES = choices(
    spot="spot delta, spot pips, pips spot, spot unadjusted, unadjusted spot",
    forward="fwd, forward delta, fwd delta, forward pips, pips forward, forward unadjusted",
    spot_premium=_adjusted("spot"),
    forward_premium=_adjusted("forward", "fwd"),
)
DELTA_TYPE_HEADINGS = "delta convention, delta conv, delta style, convention"

_KINDS = {
    "atm": "atm|atthemoney|atmdns|atmstraddle|dns|straddle|atmf|atmfwd|atmforward",
    "rr": "rr|riskreversals?|riskrev|reversal|r",
    "bf": "bf|b?fly|butterfly|b|str|stg|strangle|ms|(?:market|brokers?)(?:strangle|fly)",
    "call": "call|c",
    "put": "put|p",
}
_FILLER = "(?:implied|volatility|vols?|iv|sigma|mid|quote)*"
_SIDE = f"{_FILLER}(bid|ask|offer|spread)?{_FILLER}"
_DELTA = "(?:(?:delta|d|δ)?(5|[1-4][05])(?:delta|d|δ)?)?"
_POINTS = {
    kind: re.compile(f"{_SIDE}{_DELTA}({spellings}){_DELTA}{_SIDE}")
    for kind, spellings in _KINDS.items()
}
_LONGEST = 60


class Point(NamedTuple):
    """`delta` is 25 or the like, or 0 if none is said. `side` is `bid`, `ask`, `spread` or empty.

    `spelling` is that of the `kind` alone, and `words` are all of the text but its unit.
    """

    kind: str
    delta: int
    side: str
    spelling: str
    words: str

    @property
    def name(self) -> str:
        """Such as `rr25`, or `atm_bid`."""
        return f"{self.kind}{self.delta or ''}" + f"_{self.side}" * bool(self.side)


def _exactly(words: str) -> Point | None:
    for kind, pattern in _POINTS.items():
        if found := pattern.fullmatch(words):
            side, delta, spelling, other_delta, other_side = found.groups("")
            number = int(delta + other_delta or 0)
            is_clear = not number if kind == "atm" else number or len(spelling) > 1
            if is_clear and not (side and other_side) and not (delta and other_delta):
                side = (side + other_side).replace("offer", "ask")
                return Point(kind, number, side, spelling, words)
    return None


def point_of(text: str) -> Point | None:
    """That which a heading or a cell names, perhaps with a unit after it."""
    words = words_of(text[:_LONGEST])
    for cut in range(len(words), 0, -1):
        point = _exactly(squeezed(" ".join(words[:cut])))
        if point and unit_of(words[cut:], Kind.SHARE) is not None:
            return point
    return None
