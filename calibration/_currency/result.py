"""The result of a fit to quotes by delta, in their own terms."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from calibration._currency.options import DELTAS, LEGS, WINGS, Options, are_quoted, options_of
from calibration._currency.tenors import ABSENT, ATM, BUTTERFLIES, Tenors
from calibration._result import Fit

_OWNERS = np.array([ATM, 2, 2, 4, 4, 2, 2, 4, 4])
"""By an option's place, the point that answers for it: away from the money, the butterfly."""
_CALLS = np.array([ATM, 1, 1, 3, 3])
"""By point, the place of its pillar call. The put follows that."""


def owners_of(tenors: Tenors, others: np.ndarray) -> np.ndarray:
    """For each quote of the plain fit, the row of the given quote that answers for it."""
    return np.concatenate([tenors.rows[:, _OWNERS][are_quoted(tenors)], others])


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class SmileFit(Fit):
    """It rests on a `_plain` fit: to the options that the `_tenors` stand for at that `_excess`,
    and then to the quotes in the rows `_others`.

    A surface `_has_own_knots` if they were put at those options' strikes, and so move with them.
    """

    _plain: Fit = field(repr=False)
    _tenors: Tenors = field(repr=False)
    _excess: np.ndarray = field(repr=False)
    _others: np.ndarray = field(repr=False)
    _has_own_knots: bool = field(repr=False, metadata={"static": True})

    def broken_bounds(self, quote_names: Iterable[str] | None = None) -> dict[int, str]:
        if not np.any(self.missed):
            return {}
        tenors, titles = jax.tree.map(np.asarray, self._tenors), self._titles(quote_names)
        owners = owners_of(tenors, np.asarray(self._others))
        names = [titles[row] for row in owners]
        sides = ["call" if delta > 0 else "put" for delta in DELTAS]
        for index, place in enumerate(np.nonzero(are_quoted(tenors))[1]):
            if place != ATM:
                names[index] = f"the {sides[(place - WINGS.start) % len(sides)]} of {names[index]}"
        found = {}
        for index, cause in self._plain.broken_bounds(names).items():
            is_wing = names[index] != titles[owners[index]]
            found[int(owners[index])] = f"as for {names[index]}, " * is_wing + cause
        return dict(sorted(found.items()))

    def report(self, quote_names: Iterable[str] | None = None) -> str:
        text = super().report(quote_names)
        if self._plain.converged and not self.converged:
            text += (
                "\nNo smile was found that reprices each market strangle and keeps its risk "
                "reversal. If the butterflies are the means of the wings, they are smile strangles."
            )
        return text


class Sides(NamedTuple):
    """By quote, the put and the call that it is a quote of, with the fitted market's volatilities.

    At the money the two are alike. For a plain `Quote` all are NaN.
    """

    put_strike: np.ndarray
    call_strike: np.ndarray
    put_vol: np.ndarray
    call_vol: np.ndarray


def model_vols_of(tenors: Tenors, options: Options, plain: Fit) -> np.ndarray:
    """By expiry and place."""
    vols, is_quoted = np.array(options.vols), are_quoted(tenors)
    vols[is_quoted] += np.asarray(plain.residuals)[: is_quoted.sum()]
    return vols


def sides_of(fit: Fit) -> Sides:
    """Of a fit to quotes by delta."""
    assert isinstance(fit, SmileFit)
    tenors, options = fit._tenors, options_of(fit._tenors, fit._excess)
    vols, is_given = model_vols_of(tenors, options, fit._plain), tenors.rows != ABSENT
    calls = np.tile(_CALLS, (len(vols), 1))
    calls[:, BUTTERFLIES] += (LEGS.start - WINGS.start) * tenors.has_legs
    puts = calls + (calls != ATM)

    def by_quote(values: ArrayLike, places: np.ndarray) -> np.ndarray:
        found = np.full(len(fit.residuals), np.nan)
        found[tenors.rows[is_given]] = np.take_along_axis(np.asarray(values), places, 1)[is_given]
        return found

    return Sides(
        put_strike=by_quote(options.strikes, puts),
        call_strike=by_quote(options.strikes, calls),
        put_vol=by_quote(vols, puts),
        call_vol=by_quote(vols, calls),
    )
