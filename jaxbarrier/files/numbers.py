"""Numbers as people write them: decimal points or commas, thousands separators, `5%`, `10k`."""

import math
import re
from collections.abc import Iterable, Sequence, Set
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from jaxbarrier.files.currencies import SIGNS
from jaxbarrier.files.spelling import narrow

_SAMPLE = 1000

# The power of ten that each stands for.
FRACTION_SUFFIXES = {"%": -2, "bp": -4, "bps": -4}
SIZE_SUFFIXES = {"k": 3, "lakh": 5, "cr": 7, "crore": 7, "b": 9, "bn": 9}
SIZE_SUFFIXES |= dict.fromkeys(("m", "mm", "mn", "mio", "million"), 6)
_POWERS = FRACTION_SUFFIXES | SIZE_SUFFIXES


class Reading(NamedTuple):
    """A `value`, already scaled by its `suffix`, and whether it had a currency sign."""

    value: float
    suffix: str = ""
    is_money: bool = False


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    gap = f"[{other} '\u2019\u00a0\u202f]"
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else grouped
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)(?P<whole>{grouped}|{lakhs}|\d*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?:e(?P<exponent>[-+]?\d{{1,3}}))?"
        rf"\s*(?P<suffix>{'|'.join(_POWERS)})?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NO_DIGIT = re.compile(r"\D")
_SIGN = re.compile(rf"^([-+(]?)[{SIGNS}]\s*|\s*[{SIGNS}]$")


def _read(text: str, mark: str) -> Reading | None:
    text, signs = narrow(text).lower(), 0
    if "$" in text or not text.isascii():
        text, signs = _SIGN.subn(r"\1", text, count=1)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):  # as ledgers print it
        text = "-" + text[:-1]
    if text.lstrip("+") in ("inf", "infinity"):
        return Reading(math.inf)
    if not (parts := _PATTERNS[mark].fullmatch(text)):
        return None
    whole, suffix = _NO_DIGIT.sub("", parts["whole"]), parts["suffix"] or ""
    # Shifting the exponent makes 7% the very same float as 0.07.
    exponent = int(parts["exponent"] or 0) + _POWERS.get(suffix, 0)
    value = float(f"{parts['sign']}0{whole}.{parts['fraction'] or 0}e{exponent}")
    return Reading(value, suffix, bool(signs))


def _readings(text: str) -> dict[str, Reading]:
    return {mark: found for mark in ".," if (found := _read(text, mark)) is not None}


def is_number(text: str) -> bool:
    return bool(_readings(text))


class NumberReader:
    """Reads the numbers of one file. Its plain cases, such as 0.25, settle those like 1,250.

    Texts in `exact` have a decimal point, and say nothing of the others.
    """

    def __init__(self, columns: Iterable[Sequence[str]], delimiter: str, exact: Set[str]) -> None:
        # A file with decimal commas would rarely be cut at commas too.
        marks, self._exact = {"."} if delimiter == "," else set(), exact
        for column in columns:
            joined = "\n".join(column)
            for mark, other in ".,", ",.":
                # Only its own mark, or two of the other, can tell that a cell needs `mark`.
                if mark in marks or not (
                    mark in joined or re.search(rf"\{other}\d+\{other}", joined)
                ):
                    continue
                if any(list(_readings(text)) == [mark] for text in set(column) - exact):
                    marks.add(mark)
        self._settled_mark = next(iter(marks)) if len(marks) == 1 else ""

    def plain(self, column: Sequence[str]) -> np.ndarray | None:
        """A whole column at once, with NaN for empty cells, if its cells are all simple numbers."""
        # Most columns of a book repeat a few texts, which are then read once each.
        repeats = 2 * len(set(column[:_SAMPLE])) < _SAMPLE
        texts = list(set(column)) if repeats else column
        mark = self._settled_mark
        if self._exact and mark != "." and not self._exact.isdisjoint(texts):
            mark = "." if all(text in self._exact for text in texts if text) else ""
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

    def __call__(self, text: str, suffix: str = "") -> Reading:
        """With that `suffix`, unless it has one of its own."""
        found = self._as_written(text)
        if not suffix or found.suffix:
            return found
        value = float(Decimal(repr(found.value)).scaleb(_POWERS[suffix]))
        return found._replace(value=value, suffix=suffix)

    def _as_written(self, text: str) -> Reading:
        mark = "." if text in self._exact else self._settled_mark
        if mark and (found := _read(text, mark)):
            return found
        if not (distinct := set(_readings(text).values())):
            raise ValueError(f"{text!r} is not a number")
        if len(distinct) == 1:
            return distinct.pop()
        low, high = sorted((found.value for found in distinct), key=abs)
        raise ValueError(
            f"{text!r} could be {low:g} or {high:g}, and the file's other numbers do not settle "
            "it: drop the thousands separator, or add a zero after the decimals"
        )
