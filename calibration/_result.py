"""The result of a fit, and what it says of its quotes."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from itertools import chain
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from calibration import _bounds
from calibration._heston.parameters import at_limits
from calibration._surface import arbitrage
from jaxbarrier import Heston, LocalVol, Market
from jaxbarrier._internal import Batch

_LISTED = 5
_MOST_NAMED = 12
_MOST_SEARCHED = 8
_FAR_OFF = 0.05  # a share of the quote
_EXTREME_VOL = 5.0


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _extreme_value(surface: LocalVol) -> list[str]:
    """A line on the highest value, if it stands for a jump rather than for a volatility."""
    levels, values = map(np.asarray, surface._grid())
    row, knot = np.unravel_index(values.argmax(), values.shape)
    if values[row, knot] <= _EXTREME_VOL:
        return []
    return [
        f"The local volatility reaches {values[row, knot]:,.0%}, at the price "
        f"{levels[row, knot]:.6g} up to the time {np.asarray(surface.times)[row]:.3f}: "
        "check the quotes there before pricing a trade that depends on them."
    ]


def _at_their_limits(names: tuple[str, ...], values: np.ndarray) -> list[str]:
    return [
        f"{names[i]} is {values[i]:g}, an end of its range: its standard error means little."
        for i in np.flatnonzero(at_limits(names, values))
    ]


class Links(NamedTuple):
    """Where a surface's `_quotes` are stand-ins: the batches that were `given` in their place.

    By quote, `slopes` has its stand-in's slope in it, and `gearing` that in an American's price.
    """

    given: tuple[Batch, ...]
    slopes: np.ndarray
    gearing: np.ndarray


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Fit:
    """The fitted `market`, and how well it fits.

    By quote: `residuals`, model less quote in the quote's own unit, and whether it is `missed`.
    By parameter, in the order of `names`: `values`, `standard_errors`, and whether the quotes leave
    it `undetermined`. `loss` is the weighted sum of squares, in which the market's
    roughness has the weight `smoothness`.
    """

    market: Market
    residuals: Array
    missed: Array
    values: Array
    standard_errors: Array
    undetermined: Array
    loss: Array
    converged: Array
    steps: Array
    names: tuple[str, ...] = field(metadata={"static": True})
    smoothness: Array | float = 0.0
    _: KW_ONLY
    _quotes: tuple[Batch, ...] = field(default=(), repr=False)
    _start: Market | None = field(default=None, repr=False)
    _set_aside: Array | None = field(default=None, repr=False)
    _links: Links | None = field(default=None, repr=False)

    def _titles(self, quote_names: Iterable[str] | None) -> list[str]:
        given = [] if quote_names is None else list(quote_names)
        return given or [f"quote {index}" for index in range(len(self.residuals))]

    def broken_bounds(self, quote_names: Iterable[str] | None = None) -> dict[int, str]:
        """By the index of a quote that no volatility can meet, the bound that it breaks.

        All calls and puts are checked, and those of other kinds that are missed by most.
        """
        if not (self._quotes and np.any(self.missed)):
            return {}
        batches = jax.tree.map(np.asarray, self._quotes)
        missed, levels = np.array(self.missed), np.zeros(len(self.missed))
        for rows, quotes in batches:
            missed[rows] &= quotes.weight > 0
            levels[rows] = quotes._level
        # A sound fit misses a smile too, so then only like strikes compare, and only far misses.
        is_sound = bool(self.converged) and not np.any(self.undetermined)
        reach = _bounds.SAME_MONEYNESS if self.converged else np.inf
        misses = np.nan_to_num(abs(np.asarray(self.residuals)), nan=np.inf)
        suspects = np.flatnonzero(missed & (misses > is_sound * _FAR_OFF * abs(levels)))
        suspects = suspects[np.argsort(-misses[suspects])][:_MOST_SEARCHED]
        titles = self._titles(quote_names)
        found: _bounds.Broken
        if isinstance(self.market.vol, LocalVol):
            # A smile can give other kinds a price that no flat volatility does.
            links = self._links or Links((), np.ones(len(missed)), np.zeros(len(missed)))
            given, slopes, gearing = jax.tree.map(np.asarray, links)
            misses *= missed * slopes
            found = chain(
                arbitrage.broken_bounds(batches, self.market, misses, titles, gearing > 0),
                _bounds.beyond_static_bounds(given, self.market, np.asarray(self.missed)),
            )
        elif isinstance(self.market.vol, Heston):
            found = _bounds.of_calls_and_puts(
                batches, self.market, missed, titles, _bounds.SAME_MONEYNESS
            )
        else:
            found = chain(
                _bounds.of_calls_and_puts(batches, self.market, missed, titles, reach),
                _bounds.beyond_static_bounds(batches, self.market, missed),
                _bounds.of_other_kinds(batches, self.market, suspects),
            )
        return dict(sorted({int(row): cause for row, cause in found}.items()))

    def report(self, quote_names: Iterable[str] | None = None) -> str:
        """A few lines: whether it converged, what is missed and why, and what is not determined."""
        count, residuals = len(self.residuals), np.asarray(self.residuals)
        titles = self._titles(quote_names)
        steps = "1 step" if self.steps == 1 else f"{self.steps} steps"
        lines = [f"{'Converged' if self.converged else 'Not converged'} after {steps}."]
        if len(missed := np.flatnonzero(self.missed)):
            worst = missed[np.argsort(-np.nan_to_num(abs(residuals[missed]), nan=np.inf))][:_LISTED]
            listed = ", ".join(f"{titles[index]} by {residuals[index]:+.3g}" for index in worst)
            lines.append(f"{len(missed)} of {count} quotes are missed, most of all {listed}.")
        broken = list(self.broken_bounds(titles).items())
        lines += [
            f"A bound is broken by {titles[row]}: {cause}." for row, cause in broken[:_LISTED]
        ]
        if broken[_LISTED:]:
            lines.append(f"Bounds are broken by {len(broken) - _LISTED} more of the quotes.")
        if self._set_aside is not None and len(rows := np.flatnonzero(self._set_aside)):
            lines.append(f"Set aside as plainly wrong: {_listed([titles[row] for row in rows])}.")
        if isinstance(self.market.vol, LocalVol):
            lines += _extreme_value(self.market.vol)
        if isinstance(self.market.vol, Heston):
            lines += _at_their_limits(self.names, np.asarray(self.values))
        if free := [
            name
            for name, flag in zip(self.names, np.asarray(self.undetermined), strict=True)
            if flag
        ]:
            lines.append(f"The quotes do not determine {_listed(free)}.")
        return "\n".join(lines)
