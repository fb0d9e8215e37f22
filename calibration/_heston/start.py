"""A start for a fit of Heston's model, from the quotes alone."""

from collections.abc import Iterable, Sequence

import numpy as np

from calibration._quotes import gathered, require_one_market
from calibration._surface.options import implied_now, options_among
from jaxbarrier import Heston, Market
from jaxbarrier._internal import Batch, Quote, with_fields

_USUAL_VOL = 0.2
_REVERSION, _CORRELATION = 2.0, 0.5


def _model(short_vol: float, long_vol: float, correlation: float) -> Heston:
    short_vol, long_vol = np.clip([short_vol, long_vol], 0.01, 1.9)
    return Heston(
        variance=short_vol**2,
        long_variance=long_vol**2,
        reversion=_REVERSION,
        vol_of_vol=2.5 * long_vol,  # a little beyond Feller's condition, as most fits end
        correlation=correlation,
    )


def guessed_model(batches: Sequence[Batch], market: Market, vol: float = _USUAL_VOL) -> Heston:
    """The variances are those at the money of the first and the last expiry, and the correlation
    has the sign of the skew. With no calls or puts to tell, it starts from `vol`.
    """
    if (found := options_among(batches, market)) is None:
        return _model(vol, vol, 0.0)
    options = found.terms
    quoted = implied_now(options, market)
    if not (usable := quoted.scale > 0).any():
        return _model(vol, vol, 0.0)
    life, vols = options.life[usable], quoted.vol[usable]
    moneyness = np.log(options.strike / (market.spot * options.growth))[usable]
    lives, expiry = np.unique(life, return_inverse=True)
    order = np.lexsort((abs(moneyness), expiry))
    at_the_money = vols[order[np.searchsorted(expiry[order], np.arange(len(lives)))]]
    skew = (vols - at_the_money[expiry]) @ moneyness
    return _model(at_the_money[0], at_the_money[-1], _CORRELATION * np.sign(skew))


def heston_start(quotes: Iterable[Quote], market: Market) -> Market:
    """`market` with a `Heston` from which `fit` can start, in place of its volatility."""
    require_one_market("fit", market)
    market = with_fields(market, {"vol": _model(_USUAL_VOL, _USUAL_VOL, 0.0)})
    return with_fields(market, {"vol": guessed_model(gathered(quotes, market), market)})
