"""Takes the differences out of texts that mean the same."""

import re

_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: 45, 0x2013: 45}
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W_]+|[%#$€£¥₹]")


def narrow(text: str) -> str:
    """With full-width letters and digits, and a printer's minus, as ASCII."""
    return text if text.isascii() else text.translate(_NARROW)


def words_of(text: str) -> list[str]:
    """Those of `Down-and-Out` or `TradeID`, in lower case. A sign such as `%` is a word."""
    return _WORD.findall(_HUMP.sub(" ", narrow(text)).lower())


def squeezed(text: str) -> str:
    return "".join(words_of(text))


def listed(text: str) -> list[str]:
    """The squeezed entries of a list with commas."""
    return [squeezed(entry) for entry in text.split(",") if entry.strip()]
