"""Finds the calls and puts that no surface can meet, since they hold an arbitrage.

Each is taken as a call, with its price and its strike in units of the forward. Then the price is 1
at the strike 0, falls with the strike, is convex in it, and does not fall with the expiry (Carr and
Madan, 2005). A bound is broken only if it can be traded at the bids and the asks.

Under cash dividends all that holds for the share with its dividends kept, and so for a strike that
is raised by those up to its expiry.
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
_RULES = {
    "calendar": "total variance cannot fall, which is the calendar bound",
    "butterfly": "a butterfly cannot cost less than 0",
    "spread": "a spread of two strikes, the last butterfly of an expiry, cannot cost less than 0",
    "parity": "one strike and expiry have one volatility, by put-call parity",
}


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
    for i in np.flatnonzero(is_dear):
        yield _Trade(
            "calendar", early.bidder[own[i]], (late.asker[high[i] - 1], late.asker[high[i]])
        )

    own = np.arange(1, len(late.strike) - 1)
    high = np.searchsorted(early.strike, late.strike[own])
    for near, outwards in (high - 1, -1), (high, 1):
        is_quote = early.bidder[near] != _NO_QUOTE
        near, cheap = near[is_quote], own[is_quote]
        ends = early.strike[near], early.strike[near + outwards]
        least = _line(late.strike[cheap], ends, (early.bid[near], early.ask[near + outwards]))
        for i in np.flatnonzero(late.ask[cheap] < least - _TOLERANCE):
            yield _Trade("calendar", early.bidder[near[i]], (late.asker[cheap[i]],))


class Blame(NamedTuple):
    """The quote in `row` breaks that `bound`, since it `is_dear` or cheap beside the `others`."""

    row: int
    bound: str
    is_dear: bool
    others: Sequence[int]

    def cause(self, titles: Sequence[str]) -> str:
        others = " and ".join(titles[row] for row in self.others)
        if self.bound == "calendar":
            others += f", which expires {'later' if self.is_dear else 'earlier'}"
        return (
            f"it is too {'dear' if self.is_dear else 'cheap'} beside {others}: {_RULES[self.bound]}"
        )


def _blamed(trade: _Trade, misses: np.ndarray) -> Iterator[Blame]:
    """The quote by which the bound is stated, or one of the trade that is missed by more."""
    dear, cheap = trade.dear, [row for row in trade.cheap if row != _NO_QUOTE]
    if not cheap or not misses[[dear, *cheap]].any():
        return
    worst = max(cheap, key=lambda row: misses[row])
    bound = "spread" if trade.kind == "butterfly" and len(cheap) == 1 else trade.kind
    if bound == "calendar":
        blames_dear = misses[dear] > 2 * misses[worst]
        blames_cheap = not blames_dear
    else:
        blames_dear, blames_cheap = True, misses[worst] > misses[dear]
    if blames_dear:
        yield Blame(dear, bound, is_dear=True, others=cheap)
    if blames_cheap:
        yield Blame(worst, bound, is_dear=False, others=[dear])


class _Prices(NamedTuple):
    """By option: its `bid` and `ask`, and what the `share` and the strike's `cash` are worth."""

    bid: np.ndarray
    ask: np.ndarray
    share: np.ndarray
    cash: np.ndarray

    @classmethod
    def of(cls, options: Options, market: Market) -> "_Prices":
        bid, ask = (
            np.where(options.is_price, level, prices_at(options, market, level))
            for level in (options.level - options.spread / 2, options.level + options.spread / 2)
        )
        cash = (options.strike / options.growth + options.paid) * options.share
        return cls(bid, ask, float(market.spot) * options.share, cash)


def arbitrage_among(
    batches: Sequence[Batch], market: Market, misses: np.ndarray
) -> Iterator[Blame]:
    """`misses` are by quote, in one unit, and 0 for one that is met. The plainest come last."""
    if not (found := options_among(batches, market)):
        return
    rows, options = found
    bid, ask, share, cash = _Prices.of(options, market)
    to_call = np.where(options.right > 0, 0, share - cash)
    columns = rows, cash / share, (bid + to_call) / share, (ask + to_call) / share
    counts = implied_now(options, market).scale > 0
    smiles = [
        _smile(*(column[counts & (options.life == life)] for column in columns))
        for life in np.unique(options.life[counts])
    ]
    for gap in range(len(smiles) - 1, 0, -1):
        for early, late in zip(smiles, smiles[gap:], strict=False):
            for trade in _between_expiries(early, late):
                yield from _blamed(trade, misses)
    for smile in smiles:
        for trade in _within_expiry(smile):
            yield from _blamed(trade, misses)


def broken_bounds(
    batches: Sequence[Batch],
    market: Market,
    misses: np.ndarray,
    titles: Sequence[str],
    is_american: np.ndarray,
) -> Broken:
    """`misses` are by quote, in its own unit, and 0 for one that is met.

    An American's stand-in owes its price partly to the fit, so it is not held to parity.
    """
    if not (found := options_among(batches, market)):
        return
    rows, options = found
    quoted, in_vol = implied_now(options, market), np.zeros(len(misses))
    in_vol[rows] = np.where(quoted.scale > 0, misses[rows] / quoted.vega, 0)
    blames = {
        blame.row: blame
        for blame in arbitrage_among(batches, market, in_vol)
        if blame.bound != "parity" or not is_american[[blame.row, *blame.others]].any()
    }
    for blame in blames.values():
        yield blame.row, blame.cause(titles)
    bid, ask, share, cash = _Prices.of(options, market)
    lowest = np.maximum(options.right * (share - cash), 0)
    highest, is_missed = np.where(options.right > 0, share, cash), misses[rows] > 0
    highest -= options.paid * options.share
    for i in np.flatnonzero(options.is_price & is_missed & (ask < lowest - _TOLERANCE * share)):
        yield rows[i], below_intrinsic(options.level[i], lowest[i])
    for i in np.flatnonzero(options.is_price & is_missed & (bid >= highest)):
        yield rows[i], above_all(options.level[i], highest[i], is_call=options.right[i] > 0)
