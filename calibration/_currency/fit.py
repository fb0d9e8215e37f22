"""Fits a market to quotes by delta, through the plain options that they stand for.

What a market strangle says of the wings depends on the smile's shape. So each round fits the
pillars, prices the strangles' legs in that very market, and corrects the pillars.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import jax
import numpy as np

from calibration._broyden import Broyden
from calibration._currency.options import (
    DELTAS,
    PILLARS,
    Options,
    are_quoted,
    gaps_of,
    options_of,
    residuals_of,
)
from calibration._currency.result import SmileFit, model_vols_of, owners_of
from calibration._currency.tenors import ABSENT, ATM, Tenors, size_of, tenors_of
from calibration._result import Fit
from calibration._surface.part import CLOSE
from jaxbarrier import Call, European, Heston, Market
from jaxbarrier._internal import Quote, SmileQuote, is_traced

AnyQuote = Quote | SmileQuote
PlainFit = Callable[[list[Quote], Fit | None], Fit]
"""Fits plain quotes. It is also given its result of the round before."""

_MOST_ROUNDS, _PATIENCE = 60, 8  # the latter counts rounds with no gain
_EXACT, _SETTLED = 1e-8, 1e-5  # gaps, in volatility
_LONGEST_STEP = 0.1  # a share of the volatility at the money


def listed(quotes: AnyQuote | Iterable[AnyQuote]) -> list[AnyQuote]:
    """Checked for their class."""
    quotes = [quotes] if isinstance(quotes, AnyQuote) else list(quotes)
    for index, quote in enumerate(quotes):
        if not isinstance(quote, AnyQuote):
            raise TypeError(f"quote {index} is {quote!r}, but must be a Quote or a SmileQuote")
    return quotes


def plain_among(quotes: Sequence[AnyQuote]) -> list[Quote]:
    return [quote for quote in quotes if isinstance(quote, Quote)]


def _fault(tenors: Tenors, options: Options) -> str | None:
    """Why some option has no volatility or no strike."""
    is_sound = (options.vols > 0) & (options.strikes > 0) & (options.strikes < np.inf)
    if not len(faults := np.argwhere(are_quoted(tenors) & ~is_sound)):
        return None
    tenor, place = faults[0]
    delta, vol = DELTAS[(place - 1) % len(DELTAS)], options.vols[tenor, place]
    wing = f"{100 * abs(delta):.0f}-delta {'call' if delta > 0 else 'put'}"
    subject = f"SmileQuote: at the expiry {tenors.expiry[tenor]:.6g}"
    if vol <= 0:
        return f"{subject}, the {wing} has the volatility {vol:.4g}: give all as fractions"
    return (
        f"{subject}, there is no {wing} at the volatility {vol:.4g}: check the convention, since "
        "a spot or a premium-adjusted delta has a bound, and give all volatilities as fractions"
    )


def pillar_quote(tenors: Tenors, options: Options) -> Quote:
    """The legs have no weight, and are there only for the fit to price them."""
    is_quoted, weights = are_quoted(tenors), np.zeros(options.vols.shape)
    weights[:, PILLARS] = tenors.weight[:, None]
    calls = European(Call(options.strikes[is_quoted]), tenors.expiry[np.nonzero(is_quoted)[0]])
    return Quote(calls, vol=options.vols[is_quoted], weight=weights[is_quoted])


class _Round(NamedTuple):
    excess: np.ndarray
    plain: Fit
    model_vols: np.ndarray
    gaps: np.ndarray

    @property
    def gap(self) -> float:
        return float(np.nan_to_num(abs(self.gaps).max(), nan=np.inf))


def _best_round(tenors: Tenors, others: list[Quote], fit_plain: PlainFit) -> _Round:
    excess, rounds = np.zeros(tenors.has_legs.shape), list[_Round]()
    solver, longest = Broyden(excess.size), _LONGEST_STEP * tenors.quotes[:, ATM, None]
    while len(rounds) < _MOST_ROUNDS:
        options = options_of(tenors, excess)
        if fault := _fault(tenors, options):
            if not rounds:
                raise ValueError(fault)
            break
        before = rounds[-1].plain if rounds else None
        plain = fit_plain([pillar_quote(tenors, options), *others], before)
        vols = model_vols_of(tenors, options, plain)
        rounds.append(
            last := _Round(excess, plain, vols, np.asarray(gaps_of(tenors, excess, vols)))
        )
        since_best = len(rounds) - 1 - np.argmin([x.gap for x in rounds])
        if not _EXACT < last.gap < np.inf or since_best >= _PATIENCE:
            break
        excess = excess + solver.step(excess, last.gaps).clip(-longest, longest)
    best, steps = min(rounds, key=lambda x: x.gap), np.sum([x.plain.steps for x in rounds])
    return best._replace(plain=replace(best.plain, steps=jax.device_put(steps)))


def _result(tenors: Tenors, found: _Round, count: int, *, has_own_knots: bool) -> SmileFit:
    plain, is_given = found.plain, tenors.rows != ABSENT
    others = np.setdiff1d(np.arange(count), tenors.rows)
    first_other = len(plain.residuals) - len(others)
    residuals, set_aside = np.zeros(count), np.zeros(count, bool)
    own = residuals_of(tenors, found.excess, found.model_vols)
    residuals[tenors.rows[is_given]] = own[is_given]
    residuals[others] = np.asarray(plain.residuals)[first_other:]
    missed = ~(abs(residuals) <= CLOSE)
    missed[others] = np.asarray(plain.missed)[first_other:]
    if plain._set_aside is not None:
        set_aside[owners_of(tenors, others)[np.asarray(plain._set_aside)]] = True
    changes = {
        "residuals": residuals,
        "missed": missed,
        "converged": np.bool_(plain.converged and found.gap < _SETTLED),
        "_set_aside": set_aside,
    }
    return SmileFit(
        **{x.name: getattr(plain, x.name) for x in fields(Fit)} | jax.device_put(changes),
        _plain=plain,
        _tenors=tenors,
        _excess=found.excess,
        _others=others,
        _has_own_knots=has_own_knots,
    )


def fit_to_smiles(
    quotes: Sequence[AnyQuote], market: Market, fit_plain: PlainFit, *, has_own_knots: bool = False
) -> SmileFit:
    """`market` gives the spot and the rates, from which the strikes follow."""
    if any(map(is_traced, jax.tree.leaves((quotes, market)))):
        raise TypeError(
            "a SmileQuote is fitted to concrete numbers, not under jit, grad or vmap: for the "
            "derivatives in the quotes and the spot, use calibration.quote_risk"
        )
    tenors = tenors_of(quotes, market)
    found = _best_round(tenors, plain_among(quotes), fit_plain)
    return _result(tenors, found, sum(map(size_of, quotes)), has_own_knots=has_own_knots)


def fit_from(
    fit: Callable[..., Fit],
    quotes: Sequence[AnyQuote],
    market: Market,
    parameters: tuple[str, ...],
    *,
    restart: bool,
) -> SmileFit:
    """By `calibration.fit`. Heston's model goes on from where the round before has left it."""
    if rates := [name for name in ("rate", "dividend") if name in parameters]:
        raise ValueError(
            f"fit: parameters has {rates[0]!r}, but the strikes of a SmileQuote follow from the "
            "rates: give those in the market"
        )

    def fit_plain(pillars: list[Quote], before: Fit | None) -> Fit:
        if before is not None and isinstance(market.vol, Heston):
            return fit(pillars, before.market, parameters=parameters, restart=False)
        return fit(pillars, market, parameters=parameters, restart=restart)

    return fit_to_smiles(quotes, market, fit_plain)


def roughly_plain(quotes: Sequence[AnyQuote], market: Market) -> list[Quote]:
    """For a first guess: with pillars in place of quotes by delta, as if of smile strangles."""
    if len(plain := plain_among(quotes)) == len(quotes):
        return plain
    tenors = tenors_of(quotes, market)
    options = options_of(tenors, np.zeros(tenors.has_legs.shape))
    if fault := _fault(tenors, options):
        raise ValueError(fault)
    return [pillar_quote(tenors, options), *plain]
