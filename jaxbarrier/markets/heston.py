"""A variance that is itself random."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from jax import Array

from jaxbarrier._checks import SMALLEST_VOL, Numbers, Rule, array_library, not_negative
from jaxbarrier._slips import is_built_by_user, warn
from jaxbarrier.markets.model import SmileModel
from jaxbarrier.runtime.unstable import is_traced

PARAMETERS = ("variance", "long_variance", "reversion", "vol_of_vol", "correlation")
_SUSPECT = {"variance": 4.0, "long_variance": 4.0, "vol_of_vol": 10.0}


class Heston(SmileModel):
    """Heston's model, in which the variance `v` of the price follows

        dv = reversion (long_variance - v) dt + vol_of_vol sqrt(v) dZ,

    and `dZ` has that `correlation` with the price's `dW`. `variance` is `v` at `market.time`.
    Variances are squares: 0.04 for a volatility of 20%. The Feller condition need not hold.

    >>> Heston(variance=0.04, long_variance=0.05, reversion=2, vol_of_vol=0.6, correlation=-0.7)
    Heston(variance=0.04, long_variance=0.05, reversion=2.0, vol_of_vol=0.6, correlation=-0.7)
    """

    variance: Array
    long_variance: Array
    reversion: Array
    vol_of_vol: Array
    correlation: Array
    _numbers = PARAMETERS
    _vol_fields = ("variance", "long_variance")

    def __init__(
        self,
        *,
        variance: Numbers,
        long_variance: Numbers,
        reversion: Numbers,
        vol_of_vol: Numbers,
        correlation: Numbers,
    ) -> None:
        self._fill(
            variance=variance,
            long_variance=long_variance,
            reversion=reversion,
            vol_of_vol=vol_of_vol,
            correlation=correlation,
        )

    @staticmethod
    def _rules(fields: Any) -> Iterator[Rule]:
        for name in PARAMETERS[:-1]:
            yield not_negative(name, getattr(fields, name))
        moves = fields.variance + fields.reversion * fields.long_variance >= SMALLEST_VOL**2
        demand = "must be positive, unless reversion and long_variance both are"
        yield Rule("variance", fields.variance, moves, demand)
        is_valid = abs(fields.correlation) <= 1
        yield Rule("correlation", fields.correlation, is_valid, "must be from -1 to 1")

    def _check_units(self, names: Collection[str]) -> None:
        for name, suspect in _SUSPECT.items():
            number = getattr(self, name)
            if name not in names or is_traced(number) or not is_built_by_user():
                continue
            if (found := np.max(number, initial=0)) >= suspect:
                meant = f"If {found:g} percent was meant, give the fraction {found / 100:g}"
                if name != "vol_of_vol":
                    meant = f"For a volatility of {found:g}%, give {(found / 100) ** 2:g}"
                warn(f"Heston: {name} has {found:g}, which is very large. {meant}")

    def _as_vol(self, number: Any) -> Any:
        library = array_library(number)
        is_zero = number == 0  # where the root's slope is infinite
        return library.where(is_zero, 0.0, library.sqrt(library.where(is_zero, 1.0, number)))

    def _from_vol(self, vol: Any) -> Any:
        """A negative volatility stays invalid."""
        return vol * abs(vol)

    def _shifted(self, number: Any, shift: Any) -> Any:
        return number + shift * (2 * self._as_vol(number) + shift)
