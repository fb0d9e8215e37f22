"""The forwards of a chain of Americans, for which put-call parity does not hold.

It does once each price is less its premium for early exercise. That premium depends on the forwards
and on the smile, so a fit has to find it: the reader is handed one as `ReadOptions.premiums`.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from jaxbarrier.contracts.american import American
from jaxbarrier.contracts.payoffs import Call, Put
from jaxbarrier.contracts.quote import Quote
from jaxbarrier.files.chains.listed import Options
from jaxbarrier.files.chains.parity import Pairs, pairs_by_expiry
from jaxbarrier.files.options import Premiums
from jaxbarrier.markets.market import Market

_MOST_PAIRS, _FEWEST_PAIRS = 7, 3  # of one expiry: each costs two prices a round
_NEAR = 0.25  # pairs count whose cheaper side costs at least this share of the dearest such


def _near_the_money(options: Options) -> Options:
    """A few calls of each expiry, and then their puts."""
    live = options.only(options.is_live & ~options.is_vol)
    twins, chosen = live.twins(), []
    for expiry, pairs in pairs_by_expiry(live).items():
        is_paired = (live.expiries == expiry) & np.isin(live.strikes, pairs.strikes)
        calls = np.flatnonzero(is_paired & live.is_call)
        cheaper = np.minimum(live.mids[calls], live.mids[twins[calls]])
        least = min(_NEAR * cheaper.max(), np.sort(cheaper)[-_FEWEST_PAIRS:][0])
        calls = calls[cheaper >= least]
        calls = calls[np.argsort(live.strikes[calls])]
        places = np.linspace(0, len(calls) - 1, min(len(calls), _MOST_PAIRS))
        chosen += calls[places.round().astype(int)].tolist()
    return live.only(np.array([*chosen, *twins[chosen]], int))


def european_pairs(
    options: Options, market_of: Callable[[Mapping[float, Pairs]], Market], premiums: Premiums
) -> dict[float, Pairs]:
    """As if they were European. `market_of` gives the market that any such pairs imply."""
    if not len(near := _near_the_money(options)):
        return {}

    def pairs_less(amounts: np.ndarray) -> dict[float, Pairs]:
        return pairs_by_expiry(replace(near, bids=near.bids - amounts, asks=near.asks - amounts))

    sides = (Call, near.only(near.is_call)), (Put, near.only(~near.is_call))
    quotes = [Quote(American(right(x.strikes), x.expiries), x.mids) for right, x in sides]
    return pairs_less(premiums(quotes, lambda amounts: market_of(pairs_less(amounts))))
