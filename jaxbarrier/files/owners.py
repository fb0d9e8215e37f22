"""Which underlying a file of past prices or of dividends is about."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TypeVar

from jaxbarrier.files.currencies import key_of
from jaxbarrier.files.problems import FileError, Origin

Owned = TypeVar("Owned")


def _matching(label: str, underlyings: Collection[str]) -> list[str]:
    """The underlying that a ticker or a file's name stands for, as `acme.us` or `acme_us_d`."""
    keys = key_of(label), key_of(re.split(r"[\W_]+", label.lstrip("^"))[0])
    return next(
        (found for key in keys if (found := [x for x in underlyings if key_of(x) == key])), []
    )


def owner_of(source: object, origin: Origin, underlyings: Collection[str]) -> str:
    """Of a file that names no underlying: the one in the file's name, or the book's only one."""
    stem = Path(source).stem if isinstance(source, str | os.PathLike) else ""
    if len(named := (stem and _matching(stem, underlyings)) or list(underlyings)) > 1:
        cause = "names none of the book's underlyings: add that column, or name the file after one"
        raise FileError(origin, cause)
    return named[0]


def by_underlying(found: Mapping[str, Owned], underlyings: Collection[str]) -> dict[str, Owned]:
    """What is `found` under a file's own labels, for those of the `underlyings` that they mean."""
    if list(underlyings) == [""] and len(found) == 1:
        return {"": next(iter(found.values()))}
    by_key, near = {key_of(label): x for label, x in found.items()}, defaultdict(list)
    for label, owned in found.items():
        for name in _matching(label, underlyings):
            near[name].append(owned)
    # Two listings, such as `ACME.US` and `ACME.DE`, leave it open which is meant.
    return {
        name: by_key.get(key_of(name), near[name][0])
        for name in near
        if key_of(name) in by_key or len(near[name]) == 1
    }
