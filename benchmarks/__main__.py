"""Every table of docs/speed.md, with the hardware and versions: `python -m benchmarks`."""

import platform
import re
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path

from jaxbarrier.runtime.devices import core_count

PARTS = (
    "varied",
    "speed",
    "calls",
    "formulas",
    "schedules",
    "smile",
    "dividends",
    "american",
    "currency_barriers",
    "autocallables",
    "notes",
    "lifetimes",
    "lookbacks",
    "implied",
    "refit",
    "surface_fit",
    "heston_plain",
    "books",
    "growth",
    "beside",
)
PACKAGES = ("jax", "optax", "quantlib", "financepy", "scipy")


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()


if __name__ == "__main__":
    found = sorted({f"{d.name} {d.version}" for d in distributions() if d.name.lower() in PACKAGES})
    print(
        f"{processor()}, {core_count()} cores, Python {platform.python_version()}", *found, sep=", "
    )
    for part in sys.argv[1:] or PARTS:
        print(f"\n## {part}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{part}"], check=True)
