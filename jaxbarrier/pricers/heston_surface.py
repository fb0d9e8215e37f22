"""Many calls or puts in one Heston market, where neighbouring strikes share a Fourier path.

The options are sorted into *tiles*: a few strikes of one expiry, all within about a standard
deviation. The characteristic function, which is most of the work, is then taken once a tile.
NumPy only sorts and moves memory here.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbarrier._terms import all_rules, with_fields
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.batches import shape_of
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.payoffs import Struck
from jaxbarrier.formulas.numerics.loops import Loops
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.pair import AnyMarket
from jaxbarrier.pricers.heston_plain import one_option
from jaxbarrier.runtime import devices
from jaxbarrier.runtime.program import Program
from jaxbarrier.runtime.unstable import is_outermost

_WIDTH = 8
_TILES_AT_ONCE = 192
_FEWEST_OPTIONS = 256  # fewer would not repay a program of their own
_LEAST_FILL = 2.5  # options a tile


def _with_terms(contract: European, strike: ArrayLike, expiry: ArrayLike) -> European:
    payoff = with_fields(contract.payoff, {"strike": strike})
    return with_fields(contract, {"payoff": payoff, "expiry": expiry})


@partial(Program, one_core=True, fused=True)
def _tile_prices(tiles: European, market: Market) -> Array:
    """The strikes are `(_WIDTH, tiles)`, and ascend on the first axis."""
    strikes = cast(Struck, tiles.payoff).strike

    def price(strike: Array, expiry: Array, lowest: Array, highest: Array) -> Array:
        option = _with_terms(tiles, strike, expiry)
        value = one_option(option, market, Loops(reversible=False), (lowest, highest))
        is_valid = [jnp.all(rule.holds) for rule in all_rules(option, market)]
        return jnp.where(reduce(operator.and_, is_valid), value, jnp.nan)

    def in_each_tile(strike: Array) -> Array:
        return jax.vmap(price)(strike, tiles.expiry, strikes[0], strikes[-1])

    return jax.vmap(in_each_tile)(strikes)


class _Tiles(NamedTuple):
    """The options that are the `members` of each tile, whose last is repeated to fill it."""

    members: np.ndarray

    @classmethod
    def of(cls, strikes: np.ndarray, expiries: np.ndarray, market: Market) -> "_Tiles":
        model, life = market.vol, np.where(expiries > market.time, expiries - market.time, 1.0)
        memory = 1 / (1 + model.reversion * life / 2)  # roughly, the weight of today's variance
        variance = memory * model.variance + (1 - memory) * model.long_variance
        bands = np.floor(np.log(strikes + 1e-300) / np.sqrt(variance * life + 1e-300))
        order = np.lexsort((strikes, expiries))
        expiries, bands, places = expiries[order], bands[order], np.arange(len(order))
        starts_band = np.append(True, (np.diff(expiries) != 0) | (np.diff(bands) != 0))
        in_band = places - np.maximum.accumulate(places * starts_band)
        firsts = np.flatnonzero(in_band % _WIDTH == 0)
        lasts = np.append(firsts[1:], len(order)) - 1
        return cls(order[np.minimum(firsts + np.arange(_WIDTH)[:, None], lasts)])


def _by_tile(contract: European, market: Market, tiles: _Tiles) -> np.ndarray:
    strikes, expiries = cast(Struck, contract.payoff).strike, np.asarray(contract.expiry)
    count = tiles.members.shape[1]
    columns = np.minimum(np.arange(count + -count % _TILES_AT_ONCE), count - 1)
    blocks = [tiles.members[:, block] for block in columns.reshape(-1, _TILES_AT_ONCE)]
    market = market._general() if market._curves() else market
    launched = [
        _tile_prices(_with_terms(contract, strikes[block], expiries[block[0]]), market)
        for block in blocks
    ]
    prices = np.empty(len(strikes))
    for block, found in zip(blocks, launched, strict=True):
        prices[block] = found
    return prices


def surface_prices(
    contract: Contract, market: AnyMarket, one_by_one: Callable[[Contract], Array]
) -> Array | None:
    """None unless they are a concrete surface. What cannot share a path goes `one_by_one`."""
    if not (contract._is_plain and is_outermost()):
        return None
    assert isinstance(contract, European)
    assert isinstance(market, Market)
    numbers = cast(Struck, contract.payoff).strike, contract.expiry
    if not devices.runs_now_on_cpu(jax.tree.leaves((numbers, market))):
        return None
    grid = np.broadcast_arrays(*map(np.asarray, numbers))
    if grid[0].size < _FEWEST_OPTIONS or shape_of(market):
        return None
    market, (strikes, expiries) = jax.tree.map(np.asarray, market), (x.ravel() for x in grid)
    with np.errstate(all="ignore"):  # a pytree that was rebuilt may break the rules
        tiles = _Tiles.of(strikes, expiries, market)
    if len(strikes) < _LEAST_FILL * tiles.members.shape[1]:
        return None
    prices = _by_tile(_with_terms(contract, strikes, expiries), market, tiles)
    if len(left := np.flatnonzero(np.isnan(prices))):
        prices[left] = one_by_one(_with_terms(contract, strikes[left], expiries[left]))
    return jax.device_put(prices.reshape(grid[0].shape))
