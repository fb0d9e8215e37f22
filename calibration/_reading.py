"""Reads quotes, with the fit that a chain of Americans needs for its forwards."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from calibration._broyden import Broyden
from calibration._surface.fit import rough_fit
from calibration._surface.stand_ins import as_european, prices_of
from jaxbarrier import Market
from jaxbarrier._internal import ChainKeywords, Quote, QuoteList, ReadOptions, Source, quotes_on

_MOST_ROUNDS = 15
_SETTLED = 2e-6  # a share of the spot
_MOST_OF_A_PRICE = 0.9


def _premiums_under_a_fit(
    quotes: Sequence[Quote], market: Market, premiums: np.ndarray
) -> np.ndarray:
    """Under the surface that fits the `quotes`, as Europeans that are cheaper by the `premiums`."""
    prices = np.concatenate([quote._level for quote in quotes]) - premiums
    by_batch = np.split(prices, np.cumsum([np.size(quote._level) for quote in quotes])[:-1])
    fit = rough_fit(
        [Quote(as_european(x), own) for x, own in zip(quotes, by_batch, strict=True)], market
    )
    americans = np.concatenate([prices_of(quote.contract, fit.market) for quote in quotes])
    found = americans - (prices + np.asarray(fit.residuals))
    return np.where(np.isnan(found), premiums, found)


def exercise_premiums(
    quotes: Sequence[Quote], market_of: Callable[[np.ndarray], Market]
) -> np.ndarray:
    """What batches of Americans cost over Europeans, in the market that those premiums imply."""
    prices = np.concatenate([quote._level for quote in quotes])
    premiums, solver = np.zeros(len(prices)), Broyden(len(prices))
    best, least_gap = premiums, np.inf
    for _ in range(_MOST_ROUNDS):
        market = market_of(premiums)
        gaps = premiums - _premiums_under_a_fit(quotes, market, premiums)
        if (gap := abs(gaps).max() / market.spot) < least_gap:
            best, least_gap = premiums, gap
        if gap < _SETTLED:
            break
        premiums = (premiums + solver.step(premiums, gaps)).clip(0, _MOST_OF_A_PRICE * prices)
    return best


def for_fitting(options: ReadOptions) -> ReadOptions:
    return replace(options, premiums=exercise_premiums)


def read_quotes(
    source: Source, *, underlying: str | None = None, **options: Unpack[ChainKeywords]
) -> tuple[QuoteList, Market]:
    """What `fit` takes, from a CSV or xlsx file, or from a pandas or Polars frame.

    The `options` and the rules are those of `jaxbarrier calibrate`. If there are several
    underlyings, name one. The quotes are in the file's order, and have `ids`. A chain gives
    only its usable quotes, in a market with the forwards that it implies. `chain=True` reads a
    plain list of calls and puts so too. A currency smile gives a `SmileQuote` for each number,
    in the conventions of its columns, or else of `delta` and `strangle`.

    With `exercise="american"` the calls and puts are `American`s. `dividends` is a table of
    ex-dates and amounts, or a `Dividends`.
    """
    return quotes_on(underlying, source, for_fitting(ReadOptions.of(options, ChainKeywords)))
