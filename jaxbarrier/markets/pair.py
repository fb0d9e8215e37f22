"""A market of two assets."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any, Self, TypeVar

import numpy as np
from jax import Array

from jaxbarrier._checks import InputError, Numbers, Rule, finite, positive, volatility
from jaxbarrier._terms import Terms
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.percent import SUSPECT_RATE, SUSPECT_VOL, warn_of_percent


class PairMarket(Terms):
    """Two assets under Black-Scholes. `spots`, `vols` and `dividends` each hold two entries.

    An entry may be an array: `spots=([90, 100, 110], 100)` is a batch of three markets.
    """

    spots: tuple[Array, Array]
    vols: tuple[Array, Array]
    correlation: Array
    rate: Array
    dividends: tuple[Array, Array]
    time: Array
    _numbers = ("correlation", "rate", "time")
    _sequences = ("spots", "vols", "dividends")
    _is_pair = True
    _model = "pair"

    def __init__(
        self,
        *,
        spots: Iterable[Numbers],
        vols: Iterable[Numbers],
        correlation: Numbers,
        rate: Numbers = 0,
        dividends: Iterable[Numbers] = (0, 0),
        time: Numbers = 0,
    ) -> None:
        pairs = {"spots": spots, "vols": vols, "dividends": dividends}
        for name, given in pairs.items():
            pairs[name] = entries = tuple(given) if np.iterable(given) else (given,)
            if len(entries) != 2:
                problem = f"has {len(entries)} entries, but must have two: (first, second)"
                raise InputError("PairMarket", name, problem)
        self._fill(**pairs, correlation=correlation, rate=rate, time=time)

    def _check_units(self, names: Collection[str]) -> None:
        for name in "vols", "rate", "dividends":
            if name in names:
                warn_of_percent(self, name, SUSPECT_VOL if name == "vols" else SUSPECT_RATE)

    def _general(self) -> Self:
        return self

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        for asset in 0, 1:
            yield positive(f"spots[{asset}]", fields.spots[asset])
            yield volatility(fields.vols[asset])._replace(field=f"vols[{asset}]")
            yield finite(f"dividends[{asset}]", fields.dividends[asset])
        holds = abs(fields.correlation) <= 1
        yield Rule("correlation", fields.correlation, holds, "must be from -1 to 1")
        yield finite("rate", fields.rate)
        yield finite("time", fields.time)


AnyMarket = Market | PairMarket
Setting = TypeVar("Setting", bound=AnyMarket)
