"""The names of the Greeks."""

from collections.abc import Iterable

# Each Greek is the price's partial derivative in these inputs.
DERIVATIVES = {
    "delta": ("spot",),
    "gamma": ("spot", "spot"),
    "vega": ("vol",),
    "theta": ("time",),
    "rho": ("rate",),
    "lower_barrier": ("lower",),
    "upper_barrier": ("upper",),
    "dividend_rho": ("dividend",),
    "vanna": ("spot", "vol"),
    "volga": ("vol", "vol"),
    "charm": ("spot", "time"),
    "speed": ("spot", "spot", "spot"),
}
OF_CONTRACT = ("lower", "upper")

NAMES = tuple(DERIVATIVES)
"""Every Greek that `compute` knows."""

DEFAULT_NAMES = ("delta", "gamma", "vega", "theta", "rho", "lower_barrier", "upper_barrier")
"""The Greeks that `compute` gives unless told otherwise."""


def checked_names(names: Iterable[str] | None) -> tuple[str, ...]:
    if names is None:
        return DEFAULT_NAMES
    listed = dict.fromkeys([names] if isinstance(names, str) else names)
    listed.pop("price", None)
    for name in listed:
        if name not in DERIVATIVES:
            raise ValueError(f"names has {name!r}, but the Greeks are {', '.join(NAMES)}")
    return tuple(listed)
