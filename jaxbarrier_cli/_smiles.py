"""A fit's quotes as implied volatilities, whatever unit they came in."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import calibration
import greeks
import jaxbarrier as jb
from calibration._internal import flat_vols, nearby_vols
from jaxbarrier._internal import (
    Quote,
    Quotes,
    by_kind,
    discounts_in,
    forwards_in,
    is_call_or_put,
    one_of,
    plain_terms,
)

_LEAST_SMILE = 0.005


class Smiles(NamedTuple):
    """Each field has an entry for each quote.

    `quoted`, `half_spreads` and `residuals` are in its own unit. The `_vols` are implied ones, and
    NaN where there is none. A quote that is no plain call or put has no `right` and no strike.
    """

    rights: np.ndarray
    strikes: np.ndarray
    expiries: np.ndarray
    forwards: np.ndarray
    discounts: np.ndarray
    is_price: np.ndarray
    counts: np.ndarray  # it has a weight
    quoted: np.ndarray
    half_spreads: np.ndarray
    residuals: np.ndarray
    bid_vols: np.ndarray
    quoted_vols: np.ndarray
    ask_vols: np.ndarray
    model_vols: np.ndarray

    @property
    def is_plain(self) -> np.ndarray:
        return self.rights != ""

    @property
    def misses(self) -> np.ndarray:
        """The model's volatility less the quote's, in basis points."""
        return 1e4 * (self.model_vols - self.quoted_vols)

    @property
    def is_within(self) -> np.ndarray:
        """Whether it has a bid and an ask, and the model lies between them."""
        return abs(self.residuals) <= self.half_spreads


def _by_quote(found: Quotes, name: str) -> np.ndarray:
    """That field of each quote, or NaN."""
    fields = ((getattr(quote, name), np.size(quote._level)) for quote in found.quotes)
    return np.concatenate([np.broadcast_to(np.nan if x is None else x, n) for x, n in fields])


def _rights_and_strikes(found: Quotes) -> tuple[np.ndarray, np.ndarray]:
    rights, strikes = [], []
    for quote in found.quotes:
        count = np.size(quote._level)
        right, own, _ = plain_terms(quote) if is_call_or_put(quote) else ("", np.nan, None)
        rights += [right] * count
        strikes.append(np.broadcast_to(own, count))
    return np.array(rights), np.concatenate(strikes)


def _implied(
    rights: np.ndarray, moneyness: np.ndarray, expiries: np.ndarray, prices: np.ndarray
) -> np.ndarray:
    """For rows of `prices` in units of the discounted forward. One with no time value has 0."""
    payoffs = np.where(rights == "put", moneyness - 1, 1 - moneyness)
    strikes, times, is_put = (
        np.tile(x, len(prices)) for x in (moneyness, expiries, rights == "put")
    )
    option, market = jb.European(jb.Call(strikes), times), jb.Market(spot=1, vol=0.2)
    known = np.where(prices > 0, prices, 1e-9).ravel()
    vols = np.reshape(calibration.implied_vol(option, market, known, is_put=is_put), prices.shape)
    return np.where(np.isnan(prices), np.nan, np.where(prices > np.maximum(payoffs, 0), vols, 0))


def _beyond_black(found: Quotes, market: jb.Market) -> Iterator[tuple[np.ndarray, Quote]]:
    """The batches of calls or puts whose prices are not Black's, with their rows."""
    end = 0
    for quote in found.quotes:
        rows = np.arange(end, end := end + np.size(quote._level))
        is_black = quote.contract._is_plain and market.cash_dividends is None
        if quote.price is not None and is_call_or_put(quote) and not is_black:
            yield rows, by_kind([quote])[0].terms


def _flat_vols(quote: Quote, market: jb.Market, prices: np.ndarray) -> list[np.ndarray]:
    """For rows of `prices`: the bid, the quote, the ask and the model. Two need only be near."""
    quoted = flat_vols(quote, market, prices[1])
    bid, _, ask, model = (nearby_vols(quote, market, quoted, row) for row in prices)
    if np.any(prices[3] != prices[1]):
        model = flat_vols(quote, market, prices[3], start=model).vol
    return [bid, quoted.vol, ask, model]


def smiles_of(found: Quotes, market: jb.Market, misfits: ArrayLike = 0.0) -> Smiles:
    """`misfits` are the residuals of a fit, if there has been one."""
    (rights, strikes), expiries = _rights_and_strikes(found), found.expiries
    forwards, discounts = forwards_in(market, expiries), discounts_in(market, expiries)
    prices, residuals = _by_quote(found, "price"), np.broadcast_to(misfits, expiries.shape)
    is_price, half_spreads = ~np.isnan(prices), _by_quote(found, "spread") / 2
    quoted = np.where(is_price, prices, _by_quote(found, "vol"))
    levels = np.array([quoted - half_spreads, quoted, quoted + half_spreads, quoted + residuals])
    vols = np.where(is_price, np.nan, levels)
    own = is_price & (rights != "")
    for rows, quote in _beyond_black(found, market):
        vols[:, rows], own[rows] = _flat_vols(quote, market, levels[:, rows]), False
    if own.any():
        scaled = (levels / (forwards * discounts))[:, own]
        vols[:, own] = _implied(rights[own], (strikes / forwards)[own], expiries[own], scaled)
    bid_vols, quoted_vols, ask_vols, model_vols = vols
    return Smiles(
        rights=rights,
        strikes=strikes,
        expiries=expiries,
        forwards=forwards,
        discounts=discounts,
        is_price=is_price,
        counts=_by_quote(found, "weight") > 0,
        quoted=quoted,
        half_spreads=half_spreads,
        residuals=residuals,
        bid_vols=bid_vols,
        quoted_vols=np.where(quoted_vols > 0, quoted_vols, np.nan),
        ask_vols=ask_vols,
        model_vols=model_vols,
    )


def widest_smile(smiles: Smiles) -> float:
    """How far one expiry's volatilities differ by strike, beyond bid and ask; or 0 if barely."""
    lows, highs = (
        np.fmin(smiles.bid_vols, smiles.quoted_vols),
        np.fmax(smiles.ask_vols, smiles.quoted_vols),
    )
    is_known, widest = smiles.is_plain & smiles.counts & ~np.isnan(smiles.quoted_vols), 0.0
    for expiry in np.unique(smiles.expiries[is_known]):
        own = is_known & (smiles.expiries == expiry)
        if np.ptp(smiles.strikes[own]):
            widest = max(widest, lows[own].max() - highs[own].min())
    return widest if widest > _LEAST_SMILE else 0.0


def is_at_the_money(smiles: Smiles) -> np.ndarray:
    """Whether a quote's strike is the nearest to its expiry's forward, from below or from above."""
    gaps, found = smiles.strikes - smiles.forwards, np.zeros(len(smiles.strikes), bool)
    for expiry in np.unique(smiles.expiries):
        for side in gaps <= 0, gaps >= 0:
            if (own := side & smiles.counts & (smiles.expiries == expiry)).any():
                found |= own & (abs(gaps) == abs(gaps[own]).min())
    return found


class Slopes(NamedTuple):
    """How each quote moves with its own implied volatility, and with the spot at that volatility.

    For one that is no plain option, they are NaN and 0.
    """

    in_vol: np.ndarray
    in_spot: np.ndarray


def slopes_of(found: Quotes, smiles: Smiles, market: jb.Market) -> Slopes:
    in_vol = np.where(smiles.is_plain & ~smiles.is_price, 1.0, np.nan)
    in_spot = np.zeros(len(in_vol))
    own = smiles.is_price & ~np.isnan(smiles.quoted_vols)
    for rows, quote in _beyond_black(found, market):
        if len(known := rows[own[rows]]):
            flat = market.replace(vol=smiles.quoted_vols[known])
            risk = greeks.compute(one_of(quote.contract, own[rows]), flat, names=["delta", "vega"])
            in_vol[known], in_spot[known], own[rows] = risk.vega, risk.delta, False
    if own.any():
        # Undiscounted, on the forward. By parity a put has a call's vega, and its delta less 1.
        calls = jb.European(jb.Call(smiles.strikes[own]), smiles.expiries[own])
        flat = jb.Market(spot=smiles.forwards[own], vol=smiles.quoted_vols[own])
        risk = greeks.compute(calls, flat, names=["delta", "vega"])
        deltas = np.asarray(risk.delta) - (smiles.rights[own] == "put")
        in_vol[own] = smiles.discounts[own] * np.asarray(risk.vega)
        in_spot[own] = smiles.discounts[own] * deltas * smiles.forwards[own] / float(market.spot)
    return Slopes(in_vol, in_spot)
