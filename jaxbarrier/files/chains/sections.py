"""A table in sections, each under a row that names its expiry or its side."""

from jaxbarrier.files.chains.layout import name_of
from jaxbarrier.files.chains.sides import SIDE
from jaxbarrier.files.chains.title import title_facts
from jaxbarrier.files.chains.unfolding import Found
from jaxbarrier.files.dates import readings
from jaxbarrier.files.source import Sheet
from jaxbarrier.files.spelling import squeezed

_SIDES = ("call", "calls", "calloptions", "put", "puts", "putoptions")
_HEADINGS = {"payoff": SIDE, "expiry": "expiry"}


def _label(cells: list[str], delimiter: str) -> tuple[str, str] | None:
    """The name of a column, and its text for the rows that follow."""
    if len(set(cells)) > 3:  # as in nearly every row
        return None
    filled = list(dict.fromkeys(filter(None, cells)))
    if len(filled) == 1 and squeezed(filled[0]) in _SIDES:
        return "payoff", filled[0]
    if not 0 < len(filled) <= 2:
        return None
    if readings(joined := ", ".join(filled)):  # `June 20, 2025` is cut at its comma
        return "expiry", joined
    expiry = title_facts([(0, filled)], delimiter).get("expiry")
    return ("expiry", expiry) if expiry else None


def with_sections_as_columns(sheet: Sheet, found: Found) -> Sheet:
    """The first section's label stands above the header. A side's may be the only one."""
    records, place = sheet.records, found.header.place
    line, headings = records[place]
    labels = [_label(cells, sheet.delimiter) for _, cells in records]
    named = {label[0] for label in labels[place + 1 :] if label}
    if found.sides is None:
        named |= {label[0] for label in labels[:place] if label} & {"payoff"}
    if not named:
        return sheet
    added = sorted(named - set(map(name_of, headings)))
    header, current, kept = list(map(str.casefold, headings)), dict[str, str](), []
    for index, ((number, cells), label) in enumerate(zip(records, labels, strict=True)):
        if label and label[0] in named:
            current[label[0]] = label[1]
        elif index < place or not any(cells[1:]):  # a title or a footnote
            kept.append((number, cells))
        elif index == place:
            kept.append((line, [*(_HEADINGS[name] for name in added), *headings]))
        elif list(map(str.casefold, cells)) != header:
            kept.append((number, [*(current.get(name, "") for name in added), *cells]))
    return sheet._replace(records=kept)
