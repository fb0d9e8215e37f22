"""Which of a chain's options are fitted."""

import numpy as np

from jaxbarrier.files.chains.listed import LeftOut, Options
from jaxbarrier.files.problems import CellError
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.forwards import discounts_in, forwards_in, least_values

_MANY_REPEATS, _MOST_REPEATED = 10, 0.3
_LEAST_VOL = 1e-3  # downloads write less than this for none
_ROUNDING = 1e-12  # of a forward


def _of_other_roots(options: Options) -> np.ndarray:
    """Two roots on one date settle hours apart, so only one can be fitted.

    It is that with the most expiries, unless it has under half the other's quotes.
    """
    roots = sorted(set(options.roots.tolist()))
    roots.sort(key=lambda root: -len(np.unique(options.expiries[options.roots == root])))
    unwanted, is_live = np.zeros(len(options), bool), options.is_live
    for expiry in np.unique(options.expiries) if len(roots) > 1 else ():
        own = options.expiries == expiry
        counts = {root: np.sum(own & is_live & (options.roots == root)) for root in roots}
        if most := max(counts.values()):
            kept = next(root for root in roots if 2 * counts[root] >= most)
            unwanted |= own & (options.roots != kept)
    return unwanted


def _repeats(options: Options) -> np.ndarray:
    """All but the tightest quote of each option."""
    keys, best = options.keys(), dict[tuple[float, float, bool], int]()
    for place in np.lexsort((options.spreads, ~options.is_live)).tolist():
        best.setdefault(keys[place], place)
    kept = np.array([best[key] for key in keys], int)
    differing = np.sum(options.is_live & (options.mids != options.mids[kept]))
    if differing >= max(_MANY_REPEATS, _MOST_REPEATED * options.is_live.sum()):
        raise CellError(
            None,
            f"{differing:,} options are quoted again with other values. If a column tells them "
            "apart, pass it as --column underlying=HEADING, or as payoff or expiry",
        )
    return kept != np.arange(len(options))


def distinct(options: Options, left_out: LeftOut) -> Options:
    """One quote for each option that is still to expire."""
    options = left_out.without(options, options.expiries <= 0, "expired")
    options = left_out.without(options, _of_other_roots(options), "of a second root on one date")
    return left_out.without(options, _repeats(options), "repeated")


def usable(options: Options, market: Market, left_out: LeftOut, *, is_american: bool) -> Options:
    """Those with a bid, an ask and an implied volatility; of a call and a put, the cheaper kind."""
    forwards, twins = forwards_in(market, options.expiries), options.twins()
    payoffs = options.payoffs(forwards)
    is_in_the_money = (payoffs > 0) | ((payoffs == 0) & ~options.is_call)
    # If nobody bids for the twin, then this one's time value is lost in its spread too.
    tells = options.is_live | (options.has_spread & (options.bids <= 0) & (options.asks > 0))
    discounts = discounts_in(market, options.expiries)
    terms = options.is_call, options.strikes, options.expiries
    least = least_values(market, *terms, is_american=is_american)
    least += _ROUNDING * discounts * forwards * (is_in_the_money | (least > 0))
    most = discounts * np.where(options.is_call, forwards, options.strikes)
    if is_american:
        most = np.maximum(most, np.where(options.is_call, market.spot, options.strikes))
    has_vol = np.where(
        options.is_vol, options.mids >= _LEAST_VOL, (options.bids > least) & (options.mids < most)
    )
    reasons = {
        "with no bid": options.has_spread & (options.bids <= 0),
        "with no ask": options.has_spread & (options.asks <= 0),
        "with no quote": options.asks <= 0,
        "crossed": options.is_crossed,
        "in the money": is_in_the_money & (twins >= 0) & tells[twins],
        "with no implied volatility": ~has_vol,
    }
    is_kept = np.ones(len(options), bool)
    for reason, unwanted in reasons.items():
        left_out.without(options, unwanted & is_kept, reason)
        is_kept &= ~unwanted
    return options.only(is_kept)
