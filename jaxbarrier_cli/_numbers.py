"""Numbers as people write them: decimal points or commas, thousands separators, percentages."""

import re
from collections.abc import Iterable


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    gap = f"[{other} '\u2019\u00a0\u202f]"
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+"
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)(?P<whole>{grouped}|\d*)(?:[{mark}](?P<fraction>\d*))?"
        r"(?:e(?P<exponent>[-+]?\d{1,3}))?\s*(?P<percent>%)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _read(text: str, mark: str) -> float | None:
    text = text.lower().replace("\u2212", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if text.lstrip("+") in ("inf", "infinity"):
        return float("inf")
    if not (parts := _PATTERNS[mark].fullmatch(text)):
        return None
    whole = re.sub(r"\D", "", parts["whole"])
    # Shifting the exponent makes 7% the very same float as 0.07.
    exponent = int(parts["exponent"] or 0) - 2 * bool(parts["percent"])
    return float(f"{parts['sign']}0{whole}.{parts['fraction'] or 0}e{exponent}")


class NumberReader:
    """Reads the numbers of one file. Its plain cases, such as 0.25, settle those like 1,250."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        self._readings = {
            text: {mark: value for mark in ".," if (value := _read(text, mark)) is not None}
            for text in set(cells)
        }
        self._marks = {mark for read in self._readings.values() if len(read) == 1 for mark in read}
        if delimiter == ",":  # a file with decimal commas would rarely be cut at commas too
            self._marks.add(".")

    def __call__(self, text: str) -> float:
        readings = self._readings[text]
        values = set(readings.values())
        if not values:
            raise ValueError(f"{text!r} is not a number")
        if len(values) == 1:
            return values.pop()
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        low, high = sorted(values, key=abs)
        raise ValueError(
            f"{text!r} could be {low:g} or {high:g}, and the file's other numbers do not settle "
            "it: drop the thousands separator, or add a zero after the decimals"
        )
