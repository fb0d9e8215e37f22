"""Finds the calls and puts that no surface can meet, since they hold an arbitrage.

Each is taken as a call, with its price and its strike in units of the forward. Then the price is 1
at the strike 0, falls with the strike, is convex in it, and does not fall with the expiry (Carr and
Madan, 2005). A bound is broken only if it can be traded at the bids and the asks.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from calibration._bounds import Broken, above_all, below_intrinsic
from calibration._surface.options import Options, implied_now, options_among, prices_at
from jaxbarrier import Market
from jaxbarrier._internal import Batch

_TOLERANCE = 1e-12
_NO_QUOTE = -1


class _Smile(NamedTuple):
    """Of one expiry, by ascending strike: the best `bid` and `ask`, and the quotes that give them.

    The strike 0 comes first and a very great one last. They belong to no quote.
    """

    strike: np.ndarray
    bid: np.ndarray
    ask: np.ndarray
    bidder: np.ndarray
    asker: np.ndarray


def _smile(rows: np.ndarray, strike: np.ndarray, bid: np.ndarray, ask: np.ndarray) -> _Smile:
    distinct, first = np.unique(np.sort(strike), return_index=True)
    bidders, askers = (np.lexsort((price, strike))[first] for price in (-bid, ask))
    return _Smile(
        strike=np.concatenate([[0], distinct, [1e100]]),
        bid=np.concatenate([[1], bid[bidders], [0]]),
        ask=np.concatenate([[1], ask[askers], [1]]),
        bidder=np.pad(rows[bidders], 1, constant_values=_NO_QUOTE),
        asker=np.pad(rows[askers], 1, constant_values=_NO_QUOTE),
    )


class _Trade(NamedTuple):
    """An arbitrage of that `kind`: sell the `dear` quote, and buy the `cheap` ones."""

    kind: str
    dear: int
    cheap: tuple[int, ...]


def _line(
    strike: np.ndarray, ends: tuple[np.ndarray, np.ndarray], prices: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    return prices[0] + (prices[1] - prices[0]) * (strike - ends[0]) / (ends[1] - ends[0])


def _within_expiry(smile: _Smile) -> Iterator[_Trade]:
    """Neighbours come first. A wider butterfly counts only where no narrower one does."""
    for i in np.flatnonzero(smile.bid > smile.ask + _TOLERANCE):
        yield _Trade("parity", smile.bidder[i], (smile.asker[i],))
    middle, stride = np.arange(1, len(smile.strike) - 1), 1
    is_broken = np.zeros(len(smile.strike), bool)
    while stride <= len(middle):
        low, high = np.maximum(middle - stride, 0), np.minimum(middle + stride, middle[-1] + 1)
        ends, asks = (smile.strike[low], smile.strike[high]), (smile.ask[low], smile.ask[high])
        is_dear = smile.bid[middle] > _line(smile.strike[middle], ends, asks) + _TOLERANCE
        so_far = np.append(0, np.cumsum(is_broken))
        is_new = is_dear & (so_far[high + 1] == so_far[low])
        for i in np.flatnonzero(is_new):
            wings = smile.asker[low[i]], smile.asker[high[i]]
            yield _Trade("butterfly", smile.bidder[middle[i]], wings)
        is_broken[middle] |= is_new
        stride *= 2


def _between_expiries(early: _Smile, late: _Smile) -> Iterator[_Trade]:
    """An early bid above the chord of two late asks, or a late ask below an early chord's end."""
    own = np.arange(1, len(early.strike) - 1)
    high = np.searchsorted(late.strike, early.strike[own])
    ends, asks = (late.strike[high - 1], late.strike[high]), (late.ask[high - 1], late.ask[high])
    is_dear = early.bid[own] > _line(early.strike[own], ends, asks) + _TOLERANCE
    nearest = high - (2 * early.strike[own] < ends[0] + ends[1])
    nearest = nearest.clip(1, len(late.strike) - 2)
    for i in np.flatnonzero(is_dear):
        yield _Trade("calendar", early.bidder[own[i]], (late.asker[nearest[i]],))

    own = np.arange(1, len(late.strike) - 1)
    high = np.searchsorted(early.strike, late.strike[own])
    for near, outwards in (high - 1, -1), (high, 1):
        is_quote = early.bidder[near] != _NO_QUOTE
        near, cheap = near[is_quote], own[is_quote]
        ends = early.strike[near], early.strike[near + outwards]
        least = _line(late.strike[cheap], ends, (early.bid[near], early.ask[near + outwards]))
        for i in np.flatnonzero(late.ask[cheap] < least - _TOLERANCE):
            yield _Trade("calendar", early.bidder[near[i]], (late.asker[cheap[i]],))


def _blamed(trade: _Trade, misses: np.ndarray, titles: Sequence[str]) -> Broken:
    """The quote by which the bound is stated, and another of the trade that is missed by more."""
    kind, dear, cheap = trade.kind, trade.dear, [row for row in trade.cheap if row != _NO_QUOTE]
    others = " and ".join(titles[row] for row in cheap)
    if not cheap or not misses[[dear, *cheap]].any():
        return
    if kind == "calendar":
        rule = "total variance cannot fall, which is the calendar bound"
        if misses[dear] > 2 * misses[cheap[0]]:
            yield dear, f"it is too dear beside {others}, which expires later: {rule}"
        else:
            yield cheap[0], f"it is too cheap beside {titles[dear]}, which expires earlier: {rule}"
        return
    rule = "a butterfly cannot cost less than 0"
    if kind == "parity":
        rule = "one strike and expiry have one volatility, by put-call parity"
    elif len(cheap) == 1:
        rule = "a spread of two strikes, the last butterfly of an expiry, cannot cost less than 0"
    yield dear, f"it is too dear beside {others}: {rule}"
    if misses[worst := max(cheap, key=lambda row: misses[row])] > misses[dear]:
        yield worst, f"it is too cheap beside {titles[dear]}: {rule}"


def _bids_and_asks(options: Options, market: Market) -> np.ndarray:
    """As prices."""
    levels = options.level + np.array([[-0.5], [0.5]]) * options.spread
    return np.where(options.is_price, levels, [prices_at(options, market, x) for x in levels])


def arbitrage_among(
    batches: Sequence[Batch], market: Market, misses: np.ndarray, titles: Sequence[str]
) -> Broken:
    """`misses` are by quote, in its own unit, and 0 for one that is met."""
    if not (found := options_among(batches, market)):
        return
    (rows, options), spot = found, float(market.spot)
    bid, ask = _bids_and_asks(options, market)
    share, cash = spot * options.share, options.strike * options.share / options.growth
    lowest = np.maximum(options.right * (share - cash), 0)
    highest = np.where(options.right > 0, share, cash)
    too_low, too_high = ask < lowest - _TOLERANCE * share, bid >= highest
    is_missed = options.is_price & (misses[rows] > 0)
    for i in np.flatnonzero(too_low & is_missed):
        yield rows[i], below_intrinsic(options.level[i], lowest[i])
    for i in np.flatnonzero(too_high & is_missed):
        yield rows[i], above_all(options.level[i], highest[i], is_call=options.right[i] > 0)

    quoted, in_vol = implied_now(options, market), np.zeros(len(misses))
    in_vol[rows] = np.where(quoted.scale > 0, misses[rows] / quoted.vega, 0)
    to_call = np.where(options.right > 0, 0, share - cash)
    columns = rows, cash / share, (bid + to_call) / share, (ask + to_call) / share
    counts = (quoted.scale > 0) & ~too_low & ~too_high
    smiles = [
        _smile(*(column[counts & (options.life == life)] for column in columns))
        for life in np.unique(options.life[counts])
    ]
    # A later cause replaces an earlier one, so the simplest come last.
    for gap in range(len(smiles) - 1, 0, -1):
        for early, late in zip(smiles, smiles[gap:], strict=False):
            for trade in _between_expiries(early, late):
                yield from _blamed(trade, in_vol, titles)
    for smile in smiles:
        for trade in _within_expiry(smile):
            yield from _blamed(trade, in_vol, titles)
