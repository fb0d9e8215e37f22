"""Fits a local volatility: on knots of its own choice, or on given ones."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import optax

from calibration._currency.fit import AnyQuote, fit_to_smiles, listed, plain_among
from calibration._quotes import (
    checked_quotes,
    checked_smoothness,
    kept_quotes,
    on_the_host,
    require_one_market,
)
from calibration._result import Fit
from calibration._surface.by_optax import finish_by_optax
from calibration._surface.descent import Descent
from calibration._surface.knots import (
    first_guess,
    flat_surface,
    halved,
    is_coarse,
    marks_of,
    widened,
)
from calibration._surface.objective import Objective, nothing_to_fit
from calibration._surface.options import implied_now, is_option, options_among
from calibration._surface.outliers import outliers, without
from calibration._surface.smoothness import (
    descend_to,
    descend_to_choice,
    follows_a_clean_smile,
    loosen_anchor,
    may_chase_a_wrong_quote,
    stiff_rung,
    top_rung,
)
from calibration._surface.stand_ins import fit_by_stand_ins
from jaxbarrier import Curve, LocalVol, Market
from jaxbarrier._internal import Batch, Quote, SmileModel, warn, with_fields

_MOST_STEPS, _MOST_ROUNDS = 500, 5
_FRESH_FITS = 3  # of stand-ins, which by then are near enough to settle the choices
_USUAL_VOL = 0.2
_MOST_VALUES, _FEW_LEVELS = 4096, 5
_LEAST_STIFF_MISS = 0.005  # in volatility, among quotes that are otherwise clean


def _warn_of_left_out(batches: Sequence[Batch], market: Market) -> None:
    if options := options_among(batches, market):
        is_near = implied_now(options.terms, market).is_near
        rows = options.rows[(options.terms.weight > 0) & ~is_near]
        if len(rows):
            warn(
                f"fit: {len(rows)} of the quotes, from quote {rows.min()} on, have no time value "
                "to speak of or a price that no volatility gives, and so are left out"
            )


def _uncertainty(descent: Descent) -> tuple[np.ndarray, np.ndarray]:
    """The standard errors of the logarithms, and which of them nothing determines."""
    objective, errors = descent.objective, descent.value.errors
    variances, strengths = np.sum(descent.inverse.root**2, axis=0), descent.linear.normal.diagonal()
    is_unseen = strengths <= 1e-14 * strengths.max()
    undetermined = is_unseen | (variances * objective.anchoring(descent.smoothness) > 0.1)
    if not objective.has_spreads:
        used = descent.linear.degrees_of_freedom(descent.inverse)
        variances *= errors @ errors / max(np.count_nonzero(objective.scales) - used, 1)
    return np.where(undetermined, np.inf, np.sqrt(variances)), undetermined


def _result(descent: Descent, converged: bool, batches: Sequence[Batch]) -> Fit:
    objective, point = descent.objective, descent.value.point
    residuals, allowances = objective.misses(point)
    errors, undetermined = _uncertainty(descent)
    market = objective.market_at(point)
    numbers = {
        "residuals": residuals,
        "missed": ~(abs(residuals) <= allowances),
        "values": np.exp(point),
        "standard_errors": np.exp(point) * errors,
        "undetermined": undetermined,
        "loss": np.float64(2 * descent.value.loss),
        "converged": np.bool_(converged),
        "steps": np.int64(descent.steps),
        "smoothness": np.float64(descent.smoothness),
    }
    return Fit(
        market=market,
        names=tuple(f"vol[{i}, {j}]" for i, j in np.ndindex(market.vol.values.shape)),
        _quotes=kept_quotes(batches),
        _start=objective.market,
        **jax.device_put(numbers),
    )


def fit_given_surface(
    batches: Sequence[Batch],
    market: Market,
    smoothness: float,
    optimizer: optax.GradientTransformation | None,
    most_steps: int,
) -> Fit:
    """`fit`, from the `LocalVol` of `market`."""
    batches, market = on_the_host(batches, market)
    if (count := market.vol._grid()[1].size) > _MOST_VALUES:
        raise ValueError(
            f"the LocalVol has {count:,} values, but a fit takes at most {_MOST_VALUES:,}: give "
            "fewer knots, or let fit_surface choose them"
        )

    def fitted(own: Sequence[Batch], earlier: Sequence[Fit]) -> Fit:
        objective = Objective(own, market)
        if not earlier:
            _warn_of_left_out(own, market)
        descent = Descent(objective, smoothness, most_steps)
        if optimizer is not None:
            return _result(descent, finish_by_optax(descent, optimizer, most_steps), own)
        loosen_anchor(descent)
        return _result(descent, descent.finish(), own)

    return fit_by_stand_ins(batches, market, fitted)


def _start(batches: Sequence[Batch], market: Market, vol: float) -> Market:
    """With a surface on knots that suit the quotes: at `vol`, unless calls and puts tell better."""
    if not len((marks := marks_of(batches, market)).dates):
        raise nothing_to_fit()
    surface = flat_surface(marks, float(market.time), vol)
    has_others = any(not is_option(quotes) and quotes.weight.any() for _, quotes in batches)
    if has_others and surface.levels.shape[1] <= _FEW_LEVELS:
        surface = widened(surface, float(market.time), vol)
    if options := options_among(batches, market):
        quoted = implied_now(options.terms, market)
        if quoted.scale.any():
            surface = first_guess(surface, options.terms, quoted, float(market.time))
    return with_fields(market, {"vol": surface})


def _descended(
    objective: Objective, smoothness: float | None, *, are_pillars: bool = False
) -> Descent:
    """To near the minimum, at this `smoothness` or at the one that suits the quotes."""
    descent = Descent(objective, max(top_rung(objective), smoothness or 0), _MOST_STEPS)
    if smoothness is None:
        descend_to_choice(descent, are_pillars=are_pillars)
    else:
        descend_to(descent, smoothness)
    return descent


def _plainly_wrong(descent: Descent) -> np.ndarray:
    """By quote. A tight fit hides much of a wrong quote's miss, so a stiff one is asked too."""
    objective = descent.objective
    wrong = outliers(objective, descent.value)
    if wrong.any() or not may_chase_a_wrong_quote(descent):
        return wrong
    stiff = _descended(objective, stiff_rung(objective))
    return outliers(objective, stiff.value, least_miss=_LEAST_STIFF_MISS)


def _refined(descent: Descent) -> Descent:
    """On twice the knots, if straight lines between these are too crude for a clean smile."""
    objective = descent.objective
    # The first guess decides, since a basis point in one quote can bend a tight fit by 10%.
    if not (is_coarse(objective.market.vol) and follows_a_clean_smile(descent)):
        return descent
    surface = objective.market_at(descent.value.point).vol
    market = with_fields(objective.market, {"vol": halved(objective.market.vol)})
    start = np.log(np.asarray(halved(surface).values)).ravel()
    finer = Descent(Objective(objective.batches, market), descent.smoothness, _MOST_STEPS, start)
    finer.steps = descent.steps
    return finer


def _afresh(
    batches: Sequence[Batch],
    market: Market,
    vol: float,
    smoothness: float | None,
    *,
    are_pillars: bool,
) -> Fit:
    is_set_aside = np.zeros(sum(len(batch.rows) for batch in batches), bool)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        kept = without(batches, is_set_aside)
        objective = Objective(kept, _start(kept, market, vol))
        descent = _descended(objective, smoothness, are_pillars=are_pillars)
        if not (rounds_left and (wrong := _plainly_wrong(descent)).any()):
            break
        is_set_aside |= wrong
    descent = _refined(descent)
    return replace(
        _result(descent, descent.finish(), batches), _set_aside=jax.device_put(is_set_aside)
    )


def rough_fit(quotes: list[Quote], market: Market) -> Fit:
    """A stiff surface, with no warning and no quote set aside. `market.vol` is not used."""
    market = with_fields(market, {"vol": LocalVol(1, 1, _USUAL_VOL)})
    batches, market = on_the_host(checked_quotes(quotes, market), market)
    objective = Objective(batches, _start(batches, market, _USUAL_VOL))
    descent = _descended(objective, stiff_rung(objective))
    return _result(descent, descent.finish(), batches)


def _continued(before: Fit, batches: Sequence[Batch]) -> Fit:
    """For quotes that have barely moved: with the knots, the smoothness and the outliers held."""
    assert before._start is not None
    objective = Objective(without(batches, np.asarray(before._set_aside)), before._start)
    start = np.log(np.asarray(before.values))
    descent = Descent(objective, float(before.smoothness), _MOST_STEPS, start)
    return replace(_result(descent, descent.finish(), batches), _set_aside=before._set_aside)


def _fitted(
    quotes: list[Quote], market: Market, vol: float, smoothness: float | None, *, are_pillars: bool
) -> Fit:
    batches, market = on_the_host(checked_quotes(quotes, market), market)

    def fitted(own: Sequence[Batch], earlier: Sequence[Fit]) -> Fit:
        if not earlier:
            _warn_of_left_out(own, market)
        if len(earlier) >= _FRESH_FITS:
            return _continued(earlier[-1], own)
        return _afresh(own, market, vol, smoothness, are_pillars=are_pillars)

    return fit_by_stand_ins(batches, market, fitted)


def fit_surface(
    quotes: Iterable[AnyQuote], market: Market, *, smoothness: float | None = None
) -> Fit:
    """The `LocalVol` that brings the prices nearest the `quotes`, on knots of its own choice.

    `market` gives the spot, the rates and the time. The fit minimises the squared misses in implied
    volatility, or in half spreads, plus `smoothness` times the surface's roughness. By default that
    weight follows the quotes: they are met closely if they are clean, and smoothed if they are
    noisy. Arbitrage among them is no error: `report()` names it, and a quote that is plainly wrong
    is set aside. The `quotes` may be `SmileQuote`s too, whose residuals are in their own terms.

    A quoted volatility is the flat one that gives the price, as that of `implied_vol` is, also
    under cash dividends and for an `American`.

    >>> import jaxbarrier as jb
    >>> quotes = Quote(jb.European(jb.Call([80, 100, 120]), 1), vol=[0.25, 0.2, 0.18])
    >>> found = fit_surface(quotes, jb.Market(spot=100, vol=0.2))
    >>> print(found.market.vol.values.round(2), found.missed)
    [[0.34 0.18 0.17]] [False False False]
    """
    require_one_market("fit_surface", market)
    if smoothness is not None:
        smoothness = float(checked_smoothness("fit_surface", smoothness))
    given = market.vol.values if isinstance(market.vol, Curve | LocalVol) else market.vol
    given = _USUAL_VOL if isinstance(given, SmileModel) else given
    # Any surface serves to find the contracts that have no method under one.
    market = with_fields(market, {"vol": LocalVol(1, 1, 0.2)})
    fitted = partial(_fitted, market=market, vol=float(np.mean(given)), smoothness=smoothness)
    if len(plain := plain_among(quotes := listed(quotes))) == len(quotes):
        return fitted(plain, are_pillars=False)
    return fit_to_smiles(
        quotes, market, lambda pillars, _: fitted(pillars, are_pillars=True), has_own_knots=True
    )
