"""Calls beside puts: finds the two sides of such a header, and gives each option a row."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxbarrier.files.chains.layout import CHAIN, PRICES, VOLS, name_of
from jaxbarrier.files.numbers import is_number
from jaxbarrier.files.source import Record
from jaxbarrier.files.spelling import squeezed, words_of

SIDE = "call or put"
"""The heading of the column that is added."""

_WORDS = {"call": "call", "calls": "call", "put": "put", "puts": "put"}
_LETTERS = {"c": "call", "ce": "call", "p": "put", "pe": "put"}  # only at an end of a heading
_COPY = re.compile(r"(?<=[^\d\s])[._]1$")  # a data frame's second `Bid` is `Bid.1`
_GLUED = re.compile(r"(call|put)(..+)|(..+)(call|put)")  # as in `CALLBID`
_QUOTED = (*PRICES, *VOLS)


class _Heading(NamedTuple):
    """The `side` that it names, if any, and the `rest` of it."""

    side: str
    rest: str


def _split(heading: str) -> _Heading:
    heading = _COPY.sub("", heading[:100])
    words = words_of(heading)
    if len(words) == 1 and (glued := _GLUED.fullmatch(words[0])):
        parts = list(filter(None, glued.groups()))
        words = parts if all(part in _WORDS or name_of(part) for part in parts) else words
    sides = [
        _WORDS.get(word) or (_LETTERS.get(word) if place in (0, len(words) - 1) else None)
        for place, word in enumerate(words)
    ]
    if len(named := [side for side in sides if side]) != 1 or CHAIN.name_of(heading):
        return _Heading("", heading)
    return _Heading(named[0], " ".join(x for x, side in zip(words, sides, strict=True) if not side))


def joined_headings(upper: Sequence[str], cells: Sequence[str]) -> list[str]:
    """Those of a header that may have two rows, as a pivoted table's has.

    What the sides share may be headed in the `upper` one alone, and `Bid` may stand over `Call`.
    """
    if len(upper) != len(cells):
        return list(cells)
    found, last = [], ""
    for over, cell in zip(upper, cells, strict=True):
        last = over or last  # a merged cell is saved in its first column
        if squeezed(cell) in _WORDS and name_of(last) in _QUOTED:
            found.append(f"{cell} {last}")
        else:
            found.append(cell or (over if name_of(over) else ""))
    return found


class Sides(NamedTuple):
    """`places` has, for each side, the place in a row of each of the `headings`, or `None`.

    If nothing says which side is which, the first `is_guessed` to be the calls.
    """

    headings: list[str]
    places: dict[str, list[int | None]]
    is_guessed: bool

    def lone_heading(self) -> str | None:
        """That of a bid or an ask which one side has, and the other lacks or would share."""
        for heading, *places in zip(self.headings[1:], *self.places.values(), strict=True):
            is_lone = None in places or len(set(places)) < len(places)
            if is_lone and name_of(heading) in ("bid", "ask"):
                return heading
        return None

    def unfolded(self, line: int, cells: Sequence[str]) -> list[Record]:
        return [
            (line, [side, *("" if place is None else cells[place] for place in places)])
            for side, places in self.places.items()
        ]


def _order_named(headings: Sequence[_Heading], above: Sequence[Record]) -> list[str] | None:
    """The two sides from left to right, as the header or a row above it names them."""
    rows = [[heading.side for heading in headings]]
    rows += [[_split(cell).side for cell in cells] for _, cells in reversed(above)]
    orders = (list(dict.fromkeys(filter(None, row))) for row in rows)
    return next((order for order in orders if len(order) == 2), None)


def _lone_word(place: int, below: Sequence[Record]) -> str:
    """What a column headed only `Calls` holds."""
    texts = (cells[place] for _, cells in below if place < len(cells))
    return "price" if any(map(is_number, texts)) else "symbol"


def sides_of(
    header: Sequence[str],
    above: Sequence[Record],
    below: Sequence[Record],
    mapped: Mapping[str, str],
) -> Sides | None:
    """If quotes are headed as a call's or a put's, or twice. `mapped` is that of `--column`."""
    headings = [
        x._replace(rest=_lone_word(place, below)) if x.side and not x.rest else x
        for place, x in enumerate(map(_split, header))
    ]
    own = {squeezed(heading): name_of(name) for name, heading in mapped.items()}
    counts = Counter(squeezed(x.rest) for x in headings if not x.side)
    is_quoted = [own.get(squeezed(x.rest), name_of(x.rest)) in _QUOTED for x in headings]
    quoted = [x for x, flag in zip(headings, is_quoted, strict=True) if flag]
    is_twice = any(not x.side and counts[squeezed(x.rest)] == 2 for x in quoted)
    named = list(dict.fromkeys(x.side for x in quoted if x.side))
    has_side_column = any(name_of(heading) == "payoff" for heading in header)
    is_one_chosen = any(
        x.side and squeezed(raw) in own for x, raw in zip(headings, header, strict=True)
    )
    if not (is_twice or named) or has_side_column or is_one_chosen:
        return None
    order = _order_named(headings, above)
    sides = (order or ["call", "put"]) if is_twice else named
    titles: dict[str, str] = {}
    places: dict[str, dict[str, int]] = {side: {} for side in sides}
    for place, (side, rest) in enumerate(headings):
        if not (key := squeezed(rest)) or (side and side not in sides):
            continue
        owners = [side] if side else sides
        if not side and counts[key] == len(sides):
            owners = [sides[key in titles]]
        if any(key in places[owner] for owner in owners):
            key = f"{key} {place}"  # once too often, which the header's reader will judge
        titles.setdefault(key, rest)
        for owner in owners:
            places[owner][key] = place
    return Sides(
        headings=[SIDE, *titles.values()],
        places={side: [found.get(key) for key in titles] for side, found in places.items()},
        is_guessed=is_twice and order is None,
    )
