"""Option symbols, which say a root, an expiry, a side and a strike."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxbarrier.files.dates import readings

_SIDE, _STRIKE = "(?P<side>[CP])", r"(?P<strike>\d+(?:[.D]\d+)?)"
_ROOT = r"(?P<root>[A-Z][A-Z0-9._/]{0,11}?)"
_FORMS = [
    re.compile(pattern)
    for pattern in (
        # The OCC's, with the strike in thousandths: AAPL250620C00195000
        rf"(?:O:)?{_ROOT} *(?P<day>\d{{6}}){_SIDE}(?P<thousandths>\d{{8}})",
        rf"[.-]?{_ROOT} *(?P<day>\d{{6}}){_SIDE}{_STRIKE}",  # .AAPL250620C195
        # BTC-13MAR26-61000-C, or BTC-USD-260313-61000-C
        rf"{_ROOT}(?:-USD[TC]?)?-(?P<day>\d\d?[A-Z]{{3}}\d\d|\d{{6}}|\d{{8}})-{_STRIKE}-{_SIDE}"
        r"(?:-USD[TC]?)?",
    )
]
_SERIES_SUFFIXES = ("W", "P", "PM", "Q")  # weeklies, settled at the close, quarterlies
_SHORTEST_ROOT = 3


class Symbol(NamedTuple):
    """Its parts, as the texts of the columns of these names."""

    root: str
    expiry: str
    payoff: str
    strike: str


def symbol_of(text: str) -> Symbol | None:
    upper = text[:60].upper()
    if (found := next(filter(None, (form.fullmatch(upper) for form in _FORMS)), None)) is None:
        return None
    parts = found.groupdict()
    day = parts["day"]
    if not (dates := readings(f"20{day}" if day.isdigit() and len(day) == 6 else day)):
        return None
    if "thousandths" in parts:
        strike = int(parts["thousandths"]) / 1000
    else:
        strike = float(parts["strike"].replace("D", "."))
    side = "call" if parts["side"] == "C" else "put"
    return Symbol(parts["root"], dates[""].isoformat(), side, repr(strike))


def are_symbols(sample: Sequence[str]) -> bool:
    """Whether most of these texts are."""
    return 2 * sum(symbol_of(text) is not None for text in sample) > len(sample)


def underlyings_of(roots: Iterable[str]) -> dict[str, str]:
    """By root. `SPXW` is a series on `SPX`, if that root is there too."""
    found = {root: root for root in roots}
    for root in found:
        stems = (root.removesuffix(suffix) for suffix in _SERIES_SUFFIXES)
        known = (x for x in stems if x != root and x in found and len(x) >= _SHORTEST_ROOT)
        found[root] = next(known, root)
    return found
