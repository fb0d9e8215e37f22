"""A table in sections, each under a row that names its expiry or its side."""

from jaxbarrier.files.chains.layout import name_of
from jaxbarrier.files.chains.sides import SIDE
from jaxbarrier.files.chains.title import title_facts
from jaxbarrier.files.dates import readings
from jaxbarrier.files.source import Record
from jaxbarrier.files.spelling import squeezed

_SIDES = ("call", "calls", "calloptions", "put", "puts", "putoptions")
_HEADINGS = {"payoff": SIDE, "expiry": "expiry"}


def _label(cells: list[str], delimiter: str) -> tuple[str, str] | None:
    """The name of a column, and its text for the rows that follow."""
    filled = list(dict.fromkeys(filter(None, cells)))
    if len(filled) == 1 and squeezed(filled[0]) in _SIDES:
        return "payoff", filled[0]
    if not 0 < len(filled) <= 2:
        return None
    if readings(joined := ", ".join(filled)):  # `June 20, 2025` is cut at its comma
        return "expiry", joined
    expiry = title_facts([(0, filled)], delimiter).get("expiry")
    return ("expiry", expiry) if expiry else None


def with_sections_as_columns(records: list[Record], place: int, delimiter: str) -> list[Record]:
    """For the header at that `place`. The first section's label may stand just above it."""
    line, headings = records[place]
    labels = [_label(cells, delimiter) if len(set(cells)) <= 3 else None for _, cells in records]
    named = dict.fromkeys(label[0] for label in labels[place + 1 :] if label)
    if not named:
        return records
    start = place
    while start and (label := labels[start - 1]) and label[0] in named:
        start -= 1
    added = [name for name in named if name not in map(name_of, headings)]
    found = [*records[:start], (line, [*(_HEADINGS[name] for name in added), *headings])]
    current: dict[str, str] = {}
    for (number, cells), label in zip(records[start:], labels[start:], strict=True):
        if label:
            current[label[0]] = label[1]
        elif cells != headings:
            is_remark = not any(cells[1:])
            found.append(
                (number, cells if is_remark else [current.get(x, "") for x in added] + cells)
            )
    return found
