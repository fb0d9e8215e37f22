"""Numbers as people write them: decimal points or commas, thousands separators, percentages."""

import math
import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

_SAMPLE = 1000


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


def _readings(text: str) -> dict[str, float]:
    return {mark: value for mark in ".," if (value := _read(text, mark)) is not None}


class NumberReader:
    """Reads the numbers of one file. Its plain cases, such as 0.25, settle those like 1,250.

    Texts in `exact` have a decimal point, and say nothing of the others.
    """

    def __init__(
        self, columns: Iterable[Sequence[str]], delimiter: str, exact: Collection[str]
    ) -> None:
        # A file with decimal commas would rarely be cut at commas too.
        self._marks, self._exact = {"."} if delimiter == "," else set(), exact
        for column in columns:
            joined = "\n".join(column)
            for mark, other in ".,", ",.":
                # Only its own mark, or two of the other, can tell that a cell needs `mark`.
                if mark in self._marks or not re.search(f"[{mark}]|[{other}].*[{other}]", joined):
                    continue
                if any(list(_readings(text)) == [mark] for text in column if text not in exact):
                    self._marks.add(mark)

    def plain(self, column: Sequence[str]) -> np.ndarray | None:
        """A whole column at once, with NaN for empty cells, if its cells are all simple numbers."""
        mark = next(iter(self._marks)) if len(self._marks) == 1 and not self._exact else ""
        # Most columns of a book repeat a few texts, which are then read once each.
        repeats = 2 * len(set(column[:_SAMPLE])) < _SAMPLE
        texts = list(set(column)) if repeats else column
        if not re.fullmatch(f"[0-9{mark}eE+-]*", "".join(texts)):
            return None
        pointed = [text.replace(",", ".") for text in texts] if mark == "," else texts
        try:
            numbers: Iterable[float] = [float(text) if text else math.nan for text in pointed]
        except ValueError:
            return None
        if repeats:
            numbers = map(dict(zip(texts, numbers, strict=True)).__getitem__, column)
        return np.fromiter(numbers, float, len(column))

    def __call__(self, text: str) -> float:
        readings = _readings(text)
        values = set(readings.values())
        if not values:
            raise ValueError(f"{text!r} is not a number")
        if len(values) == 1:
            return values.pop()
        if text in self._exact or len(self._marks) == 1:
            return readings["." if text in self._exact else next(iter(self._marks))]
        low, high = sorted(values, key=abs)
        raise ValueError(
            f"{text!r} could be {low:g} or {high:g}, and the file's other numbers do not settle "
            "it: drop the thousands separator, or add a zero after the decimals"
        )
