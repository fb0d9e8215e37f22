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
    "cross_gamma": ("spots[0]", "spots[1]"),
    "correlation": ("correlation",),
    "variance": ("variance",),
    "long_variance": ("long_variance",),
    "reversion": ("reversion",),
    "vol_of_vol": ("vol_of_vol",),
    "cash_dividends": ("cash_dividends",),
}
OF_EACH_ASSET = ("spot", "vol", "dividend")
OF_CONTRACT = ("lower", "upper")

NAMES = tuple(DERIVATIVES)
"""Every Greek that `compute` knows."""

DEFAULT_NAMES = ("delta", "gamma", "vega", "theta", "rho", "lower_barrier", "upper_barrier")
"""The Greeks that `compute` gives unless told otherwise."""


def chains_of(name: str, pair: bool) -> list[tuple[str, ...]]:
    """The inputs in which to differentiate: once, or for each asset of a `pair`."""
    chain = DERIVATIVES[name]
    if not pair or not set(chain) & set(OF_EACH_ASSET):
        return [chain]
    return [tuple(f"{x}s[{i}]" if x in OF_EACH_ASSET else x for x in chain) for i in (0, 1)]


def checked_names(names: Iterable[str] | None, pair: bool = False) -> tuple[str, ...]:
    if names is None:
        return DEFAULT_NAMES + (("cross_gamma", "correlation") if pair else ())
    listed = dict.fromkeys([names] if isinstance(names, str) else names)
    listed.pop("price", None)
    for name in listed:
        if name not in DERIVATIVES:
            raise ValueError(f"names has {name!r}, but the Greeks are {', '.join(NAMES)}")
    return tuple(listed)
