"""The risk of a contract or a book to the quotes of a fit."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, cast

import jax
import numpy as np
from jax import Array

from calibration._currency.refits import HestonRefit, SurfaceRefit
from calibration._currency.result import SmileFit
from calibration._currency.risk import PlainRisk, by_delta
from calibration._fit import through_curves
from calibration._heston.risk import Following, through_heston
from calibration._result import Fit
from calibration._slopes import Padding, slopes_of
from calibration._surface.outliers import without
from calibration._surface.stand_in_risk import through_stand_ins
from jaxbarrier import Contract, Heston, LocalVol, Market
from jaxbarrier._internal import (
    CURVED,
    Batch,
    Book,
    Position,
    as_numbers,
    by_kind,
    checked_method,
    each_number,
    enforce,
    finite,
    is_traced,
    own_shape,
    refuse_unresolved,
    shape_of,
    warn,
    warn_of_unpaired_quantity,
)

_TRADES_AT_ONCE, _CLOSED_FORMS_AT_ONCE = 32, 1024


class QuoteRisk(NamedTuple):
    """The derivatives of a value: in each of the `quotes`, in their order and their own units; and
    in the spot, `delta`, with the quotes held at their strikes. The market is refitted in both.
    """

    quotes: Array
    delta: Array


def _positions(
    held: Contract | Position | Iterable[Position], market: Market
) -> Sequence[Position]:
    if isinstance(held, Contract):
        return [Position(held, market)]
    if not isinstance(held, Iterable):
        raise TypeError(f"contract is {held!r}, but must be a contract or a book of Positions")
    if isinstance(held, Position):
        return [cast(Position, held)]
    positions = held._batches if isinstance(held, Book) else list(held)
    for index, position in enumerate(positions):
        if not isinstance(position, Position):
            raise TypeError(f"position {index} is {position!r}, but must be a Position")
    for field in "underlying", "currency":
        names = dict.fromkeys(getattr(position, field) for position in positions)
        if len(named := [name for name in names if name is not None]) > 1:
            raise ValueError(
                f"a fit is of one {field}, but the book has {named[0]!r} and {named[1]!r}: give "
                "only the positions that its quotes are for"
            )
    return positions


def _trades(positions: Sequence[Position], market: Market) -> list[Batch]:
    """Batches of contracts and their quantities."""
    trades = []
    for position in positions:
        checked_method(position.contract, market)
        quantity = as_numbers("quote_risk", "quantity", position.quantity)
        if any(map(is_traced, jax.tree.leaves((position.contract, quantity)))):
            raise TypeError("quote_risk takes concrete numbers, not those under jit, grad or vmap")
        enforce("quote_risk", [finite("quantity", np.asarray(quantity))])
        warn_of_unpaired_quantity(position.contract, position.market, position.quantity)
        # A position's own market is replaced, but its shape still counts the trades.
        shape = shape_of((position.contract, position.market, quantity))
        trades.append((position.contract, np.broadcast_to(quantity, shape)))
    return by_kind(jax.tree.map(np.asarray, trades))


def _blocks(batch: Batch, market: Market) -> Iterator[tuple[Contract, np.ndarray]]:
    """In the general form, and in a few sizes. The last is filled with trades of no quantity."""
    (contract, quantity), count = batch.terms, len(batch.rows)
    size = _TRADES_AT_ONCE if count >= _TRADES_AT_ONCE else 1
    if checked_method(contract, market).closed_form:
        size = _CLOSED_FORMS_AT_ONCE
    if not contract._holds_code:
        contract = each_number(
            lambda x, own_axes: np.broadcast_to(x, (count, *own_shape(x, own_axes))),
            contract._general(market),
        )
    for start in range(0, count, size):
        places = np.arange(start, start + size)
        chosen = np.minimum(places, count - 1)
        block = jax.tree.map(lambda x, chosen=chosen: x[chosen], contract)
        yield block, quantity[chosen] * (places < count)


def _market_slopes(
    trades: Sequence[Batch], market: Market, *, in_levels: bool = False
) -> dict[str, np.ndarray]:
    """Of the total value: in the spot, and in each value of the volatility and the rates."""
    padding = Padding(market)
    totals = {name: 0 * padding.summed(name, padding.general) for name in CURVED}
    totals["spot"], totals["levels"] = np.zeros(()), 0 * totals["vol"]
    slopes_in = partial(slopes_of, in_levels=True) if in_levels else slopes_of
    for batch in trades:
        contract = batch.terms[0]
        method = checked_method(contract, market)
        for block, quantity in _blocks(batch, market):
            slopes, prices = slopes_in(block, quantity, padding.general)
            refuse_unresolved(method, contract, np.sum(prices))
            totals["spot"] += np.asarray(slopes.spot)
            for name in CURVED:
                totals[name] += padding.summed(name, slopes)
            if in_levels:
                totals["levels"] += padding.by_knot("vol", slopes.vol.levels)
    return totals


def _checked(fit: Fit) -> Fit:
    """With its numbers on the host."""
    if not isinstance(fit, Fit):
        raise TypeError(f"fit is {fit!r}, but must be the result of fit or fit_surface")
    if any(map(is_traced, jax.tree.leaves(fit))):
        raise TypeError("quote_risk takes a concrete fit, not one under jit, grad or vmap")
    if fit._start is None:
        raise ValueError("this fit was stored by a release that kept too little of it: fit again")
    plain = fit._plain if isinstance(fit, SmileFit) else fit
    if sum(len(batch.rows) for batch in plain._quotes) < len(plain.residuals):
        raise ValueError(
            "a fit keeps no quote with a Custom payoff, so it has no quote_risk: give such a quote "
            "as calls, puts and digitals"
        )
    if not fit.converged:
        warn("quote_risk: the fit has not converged, so a refit may move otherwise")
    return jax.tree.map(lambda x: np.asarray(x)[()], fit)


def _kept(fit: Fit) -> Sequence[Batch]:
    if fit._set_aside is None:
        return fit._quotes
    return without(fit._quotes, np.asarray(fit._set_aside))


def _through_deltas(fit: SmileFit, trades: Sequence[Batch]) -> tuple[np.ndarray, np.ndarray]:
    """The delta is the plain fit's, which holds the volatility at each pillar's strike."""
    market, plain, start = fit.market, fit._plain, fit._start
    assert start is not None
    if isinstance(market.vol, Heston):
        following = Following(plain, start)
        in_parameters, in_spot = following.held_slopes(trades)
        heston, by_spot = HestonRefit(fit, following), following.pulled_back(in_parameters)[1]
        return by_delta(fit, heston.of_parameters(in_parameters), heston), in_spot + by_spot.sum()
    slopes_in = partial(_market_slopes, market=market, in_levels=isinstance(market.vol, LocalVol))
    slopes = slopes_in(trades)
    if isinstance(market.vol, LocalVol):
        has_others = not all(contract._is_european for _, (contract, _) in trades)
        surface = SurfaceRefit(fit, _kept(plain), slopes_in, as_barriers=has_others)
        book, in_spot = surface.of_surface(slopes["vol"], slopes["levels"])
        return by_delta(fit, book, surface), slopes["spot"] + in_spot
    by_quote, in_spot = through_curves(plain, start, slopes)
    return by_delta(fit, PlainRisk(by_quote, 0 * by_quote), None), slopes["spot"] + in_spot


def quote_risk(fit: Fit, contract: Contract | Position | Iterable[Position]) -> QuoteRisk:
    """The derivatives of the value of a `contract` or a book in the quotes of `fit`, in one pass.

    They are what a refit at the same smoothness gives when one quote moves, or when the spot moves
    and no quote does. A batch gives its total. A book's own markets are replaced by the fit's.
    The strikes behind a `SmileQuote` move with it, but are held in `delta`.

    >>> import jaxbarrier as jb
    >>> from calibration import Quote, fit
    >>> quotes = Quote(jb.European(jb.Call(100), [1, 2]), vol=[0.2, 0.25])
    >>> found = fit(quotes, jb.Market(spot=100, vol=jb.Curve([1, 2], 0.2)))
    >>> print(quote_risk(found, jb.European(jb.Call(100), 1.5)).quotes.round(2))
    [13.75 34.37]
    """
    fit = _checked(fit)
    market, start = fit.market, fit._start
    assert start is not None
    trades = _trades(_positions(contract, market), market)
    if isinstance(fit, SmileFit):
        return QuoteRisk(*jax.device_put(_through_deltas(fit, trades)))
    if isinstance(market.vol, Heston):
        return QuoteRisk(*jax.device_put(through_heston(fit, start, trades)))
    slopes = _market_slopes(trades, market)
    if isinstance(market.vol, LocalVol):
        by_quote, by_spot = through_stand_ins(fit, _kept(fit), slopes["vol"])
    else:
        by_quote, by_spot = through_curves(fit, start, slopes)
    return QuoteRisk(*jax.device_put((by_quote, slopes["spot"] + by_spot)))
