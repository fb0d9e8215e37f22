"""What the rows above a header say of the market: a spot, a date, an expiry, rates."""

import re
from collections.abc import Sequence

from jaxbarrier.files.dates import readings
from jaxbarrier.files.source import Record
from jaxbarrier.files.spelling import narrow

_LONGEST = 500  # letters of a row that are looked at
_GAP = r"[\s:=@,;|]*"
_GROUPED = r"\d{1,3}(?:,\d\d)*(?:,\d{3})+(?:\.\d+)?(?!\d)|\d{1,3}(?:[. ']\d{3})+[.,]\d+"
# By column, its labels. The earlier ones are preferred.
_LABELS = {
    "spot": (
        r"spot(?: price| level| ref| rate)?",
        r"(?:underlying|stock|share|index)[ _](?:price|value|level|last|close)",
        r"(?:last(?: price)?|close)(?=\s*[:=,])",
        r"(?:underlying|(?<!\w )price)(?=\s*[:=,])",
    ),
    "forward": (r"(?:forward|fwd|futures?)(?: price)?",),
    "dividend": (r"div(?:idend)?[ _](?:yield|rate)|foreign rate|dividend(?=[^%a-z]*%)",),
    "rate": (r"(?<!dividend )(?<!div )(?<!foreign )(?<!spot )(?<!forward )rate",),
}
# As in `Underlying Index: NIFTY 24,383.60`. Without decimals, the number may be part of a name.
_NAMED_SPOT = re.compile(r"\bunderlying(?: \w+)?\s*:\s*[a-z][\w&^ ]*? (\d[\d,]*\.\d+)")
_DATE = re.compile(
    r"(?<![\w.])(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.])\d\d?\1(?:\d{4}|\d\d)"
    r"|\d\d?(?:st|nd|rd|th)?[- ]?[a-z]{3,9}[-, ]*(?:\d{4}|\d\d)"
    r"|[a-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?[, ]+\d{4})(?!\d)"
)
_OF_EXPIRY = re.compile(rf"\b(?:exp\w*|maturity)(?: date| on)?{_GAP}(?:[a-z]{{3}},? )?$")
_OF_TODAY = re.compile(rf"\b(?:date|as o[fn]|as at|valued on){_GAP}(?:[a-z]{{3}},? )?$")


def _number(text: str, labels: Sequence[str], delimiter: str) -> str | None:
    plain = r"\d+(?:\.\d+)?" if delimiter == "," else r"\d+(?:[.,]\d+)?"
    number = rf"[$€£¥₹]?(-?(?:{_GROUPED}|{plain})(?: ?%)?)(?![\w/:-]|\.\d)"
    for label in labels:
        if found := re.search(rf"\b(?:{label}){_GAP}{number}", text):
            return found[1]
    return None


def _dates(text: str) -> dict[str, str]:
    """A date with no label is the valuation date, unless there are several such."""
    found: dict[str, set[str]] = {"expiry": set(), "as_of": set(), "": set()}
    for match in _DATE.finditer(text):
        if readings(match[0]):
            before = text[: match.start()]
            is_expiry, is_today = _OF_EXPIRY.search(before), _OF_TODAY.search(before)
            found["expiry" if is_expiry else "as_of" if is_today else ""].add(match[0])
    unlabelled = found.pop("")
    found["as_of"] = found["as_of"] or unlabelled
    return {name: texts.pop() for name, texts in found.items() if len(texts) == 1}


def title_facts(rows: Sequence[Record], delimiter: str) -> dict[str, str]:
    """By the name of a column, the text that the `rows` give for it."""
    # Joined as they were written, since a title's own commas are seldom quoted.
    joint = ", " if delimiter != "," else ","
    text = "\n".join(narrow(joint.join(cells)[:_LONGEST]).lower() for _, cells in rows)
    facts = _dates(text)
    undated = _DATE.sub(lambda match: "?" if readings(match[0]) else match[0], text)
    for name, labels in _LABELS.items():
        if number := _number(undated.replace("\n", " ? "), labels, delimiter):
            facts[name] = number
    if "spot" not in facts and (named := _NAMED_SPOT.search(undated)):
        facts["spot"] = named[1]
    return facts
