"""Tells one jaxbarrier from another, which its version number alone does not."""

import hashlib
from functools import cache
from pathlib import Path

_TRACED_PACKAGES = ("jaxbarrier", "greeks", "calibration")


@cache
def source_digest() -> str:
    """Of all the code that a result depends on, whatever its line endings."""
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for package in _TRACED_PACKAGES:
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
