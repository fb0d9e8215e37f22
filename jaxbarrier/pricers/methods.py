"""The table of methods: which pricer serves which contract in which market, and its traits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import jax
from jax import Array

from jaxbarrier._checks import common_shape, nan_unless
from jaxbarrier._terms import all_rules, trade_shapes, unchecked
from jaxbarrier.contracts.american import American
from jaxbarrier.contracts.autocallable import Autocallable
from jaxbarrier.contracts.barrier import Barrier, NoTouch, OneTouch
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.corridor import CorridorOption
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.exchange import Exchange
from jaxbarrier.contracts.kodi import KODI
from jaxbarrier.contracts.lookbacks import FixedLookback, FloatingLookback, HighLow
from jaxbarrier.contracts.notes import CouponNote, StructuredFloor
from jaxbarrier.contracts.schedule import ScheduledBarrier
from jaxbarrier.contracts.watching import ON_FIXINGS, OVER_A_WINDOW
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.markets.market import RULE_UNDER_CURVES, Market
from jaxbarrier.markets.pair import AnyMarket, PairMarket
from jaxbarrier.pricers import (
    american,
    autocallable,
    corridor,
    exchange,
    flat,
    heston_plain,
    kodi,
    life_tables,
    lifetimes,
    lookbacks,
    lookbacks_by_touches,
    notes,
    ratchets,
    scheduled,
    vanna_volga,
    watched_lookbacks,
)
from jaxbarrier.pricers.curves import with_local_vol
from jaxbarrier.pricers.over_trades import over_trades
from jaxbarrier.pricers.same_date import ExactMarket
from jaxbarrier.pricers.shared_passes import over_passes
from jaxbarrier.runtime.blocks import map_elements


class Takes(Enum):
    """What a pricer is given. All but the first get a `Resolution` too."""

    ELEMENTS = auto()  # a batch whose fields are float64 arrays of one shape
    ONE_TRADE = auto()  # scalars and rows of dates, on a row of spots
    BATCH = auto()  # fields that broadcast


@dataclass(frozen=True)
class Method:
    pricer: Callable[..., Array]
    takes: Takes = Takes.ONE_TRADE
    shares_spots: bool = False
    """Whether the spots of one trade share a pass."""
    shares_passes: bool = False
    """Whether whole trades do, as `shared_passes` lays them out."""
    uses_accuracy: bool = False
    closed_form: bool = False
    """Whether a trade costs so little that many go side by side even on a CPU."""
    general_is_slower: bool = True
    """Whether the general form takes several times as long as a tuned one, to compile or to run."""
    tries_less_room: bool = False
    """Whether it first tries `Loops` that are not `roomy`."""
    reads_spots_off: bool = False
    """Whether the spot enters only after the pass, so that derivatives in it cost nothing."""
    always_resolves: bool = False
    """Whether every valid trade gets a price, so that none need be looked at."""
    estimate_margin: float = 1.0
    """Multiplies an error estimate whose finer price is not far more exact."""
    domain: str = "on the panels of one date"
    remedy: str = "lower vol * sqrt(life) or the payoff's power, or use fewer distinct levels"
    """These two word the error for a trade that it cannot resolve."""
    if_custom: "Method | None" = None
    """The method that stands in for a `Custom` payoff."""
    if_no_barrier: "Method | None" = None
    """The method that stands in for an `American` with no barrier."""
    by_fourier: bool = False
    """Whether it is Heston's integral, for which a block of trades waits on its slowest."""

    @property
    def elementwise(self) -> bool:
        return self.takes is Takes.ELEMENTS

    @property
    def large_batch(self) -> int:
        """The count of trades from which a tuned program is worth its time to compile."""
        return 2**15 if self.closed_form else 2**10


def traced_prices(contract: Contract, market: AnyMarket, resolution: Resolution) -> Array:
    """The prices of any checked pairing, for use under a trace."""
    method = method_for(contract, market)
    if method.takes is Takes.BATCH:
        return method.pricer(contract, market, resolution)
    if method.takes is Takes.ELEMENTS:
        shape = common_shape(trade_shapes(contract, market))
        return map_elements(_traced_once, (contract, market), shape)
    assert isinstance(market, Market)
    return over_trades(
        partial(method.pricer, resolution=resolution),
        contract,
        market,
        shares_spots=method.shares_spots,
        closed_form=method.closed_form and not contract._holds_code,
    )


def element_prices(contract: Contract, market: Market) -> Array:
    """Those of an elementwise method, for fields that are float64 arrays of one shape."""
    value = method_for(contract, market).pricer(contract, market)
    return nan_unless(all_rules(contract, market), value, (contract, market))


_traced_once = jax.jit(element_prices)


def _as_put(contract: Exchange, market: PairMarket, resolution: Resolution) -> Array:
    return traced_prices(*exchange.as_put(contract, market), resolution)


def _at_nodes(contract: Contract, market: Market, resolution: Resolution) -> Array:
    """At the times of death over which a life table integrates. Gamma gathers at the nearest."""
    if not method_for(contract, market).uses_accuracy:  # panels resolve no step below `SAME_DATE`
        market = unchecked(ExactMarket, **vars(market))
    return traced_prices(contract, market, resolution)


def _on_surface(
    pricer: Callable[..., Array], contract: Contract, market: Market, resolution: Resolution
) -> Array:
    return pricer(contract, with_local_vol(market), resolution)


_elementwise = partial(Method, takes=Takes.ELEMENTS, closed_form=True, always_resolves=True)
_by_rule = partial(
    _elementwise,
    always_resolves=False,
    domain="under this VannaVolga",
    remedy="no 25-delta put and call lie on either side of the at-the-money strike. Spot deltas "
    "need exp(-dividend * life) above 0.5, and all need vol * sqrt(life) under about 1. "
    'Long-dated smiles are quoted with convention="forward"',
)
_convolution = partial(Method, shares_spots=True, uses_accuracy=True, general_is_slower=False)
_reading_off = partial(_convolution, reads_spots_off=True)
_MESH_REMEDY = (
    'try accuracy="fine", raise volatilities that are tiny beside the carry, or lower '
    "vol * sqrt(life)"
)
_diffusion = partial(_reading_off, domain="under this LocalVol", remedy=_MESH_REMEDY)
_dividends = partial(
    _diffusion,
    domain="under these Dividends",
    remedy=f"{_MESH_REMEDY}. Where dividends can take the price to 0, the payoff must be finite "
    "there",
)
_stochastic = partial(
    _diffusion,
    estimate_margin=2.0,
    domain="under this Heston",
    remedy='its two finest passes disagree. Try accuracy="fine". What is hard is a correlation '
    "near 1 or -1, a vol_of_vol**2 far above 2 * reversion * long_variance, a carry that is large "
    "beside the volatility, and a payoff that grows faster than the price",
)
_FOURIER = Method(
    heston_plain.european,
    by_fourier=True,
    closed_form=True,
    if_custom=_stochastic(scheduled.european_by_pass),
    domain="under this Heston",
    remedy="a power of the price may have no finite mean at this vol_of_vol, correlation and life",
)
_early = partial(
    Method,
    uses_accuracy=True,
    general_is_slower=False,
    reads_spots_off=True,
    domain="with early exercise",
    remedy=_MESH_REMEDY,
)
_FLAT_AMERICAN = _early(
    american.flat_prices,
    Takes.BATCH,
    if_no_barrier=_early(american.flat_prices, Takes.BATCH, closed_form=True, tries_less_room=True),
)
_reflection = partial(
    _reading_off,
    takes=Takes.BATCH,
    shares_spots=False,
    shares_passes=True,
    remedy="raise a volatility that is tiny beside the carry, or lower vol * sqrt(life)",
)
_WATCHED = _reflection(partial(over_passes, watched_lookbacks.lookback))
_RATCHET = _reflection(partial(over_passes, ratchets.lookback))
_BY_TOUCHES = partial(_on_surface, lookbacks_by_touches.lookback)
_AT_LIFE_TABLE = Method(partial(life_tables.at_life_table, _at_nodes))
_EXCHANGE = Method(_as_put, Takes.BATCH, closed_form=True)

_BARRIERS = Barrier, NoTouch, OneTouch
_LOOKBACKS = FixedLookback, FloatingLookback, HighLow
_NOTES = CouponNote, StructuredFloor


class _Row(NamedTuple):
    """The `method` of `contracts` under the `models` of a market, if a `horizon` ends them."""

    contracts: Sequence[type[Contract]]
    models: Sequence[str]
    method: Method
    horizon: str = "date"
    variants: Sequence[str] = ("",)


_FLAT, _CURVE, _EITHER, _PAIR = ["flat"], ["Curve"], ["flat", "Curve"], ["pair"]
_LOCAL, _HESTON, _RULE = ["LocalVol"], ["Heston"], ["VannaVolga"]
_CASH = ["Dividends", "LocalVol with Dividends"]
_EVERY_WATCH = "", ON_FIXINGS, OVER_A_WINDOW
_BY_PASSES: Sequence[tuple[Sequence[type[Contract]], Callable[..., Array]]] = (
    ([European], scheduled.european_by_pass),
    (_BARRIERS, scheduled.flat_barriers),
    ([ScheduledBarrier], scheduled.scheduled_barrier),
    ([KODI], kodi.kodi),
    (_NOTES, notes.note_value),
    ([Autocallable], autocallable.autocallable),
)
_ROWS = (
    _Row([European], _FLAT, _elementwise(flat.european)),
    _Row([Barrier], _FLAT, _elementwise(flat.barrier)),
    _Row([NoTouch], _FLAT, _elementwise(flat.no_touch)),
    _Row([OneTouch], _FLAT, _elementwise(flat.one_touch)),
    _Row(_LOOKBACKS, _FLAT, _elementwise(lookbacks.lookback)),
    _Row([European], _CURVE, _convolution(scheduled.european, uses_accuracy=False)),
    _Row(_BARRIERS, _CURVE, _convolution(scheduled.flat_barriers)),
    _Row([ScheduledBarrier], _EITHER, _convolution(scheduled.scheduled_barrier)),
    _Row([KODI], _EITHER, _convolution(kodi.kodi)),
    _Row(_NOTES, _EITHER, _reading_off(notes.note_value, tries_less_room=True)),
    _Row([Autocallable], _EITHER, _reading_off(autocallable.autocallable)),
    *(_Row(kinds, _LOCAL, _diffusion(pricer)) for kinds, pricer in _BY_PASSES),
    *(_Row(kinds, _CASH, _dividends(partial(_on_surface, pricer))) for kinds, pricer in _BY_PASSES),
    _Row([American], _FLAT, _FLAT_AMERICAN),
    _Row([American], _CURVE + _LOCAL + _CASH, _early(american.american)),
    _Row([European], _HESTON, _FOURIER),
    _Row(_BARRIERS, _HESTON, _stochastic(scheduled.flat_barriers)),
    _Row([ScheduledBarrier], _HESTON, _stochastic(scheduled.scheduled_barrier)),
    _Row([KODI], _HESTON, _stochastic(kodi.kodi)),
    _Row([Autocallable], _HESTON, _stochastic(autocallable.autocallable)),
    _Row([European], _RULE, _by_rule(vanna_volga.european)),
    _Row([Barrier], _RULE, _by_rule(vanna_volga.barrier)),
    _Row([NoTouch], _RULE, _by_rule(vanna_volga.no_touch)),
    _Row([OneTouch], _RULE, _by_rule(vanna_volga.one_touch)),
    _Row(_LOOKBACKS, _FLAT, _WATCHED, variants=[ON_FIXINGS, OVER_A_WINDOW]),
    _Row(_LOOKBACKS, _CURVE, _WATCHED, variants=_EVERY_WATCH),
    _Row(_LOOKBACKS, _LOCAL, _diffusion(_BY_TOUCHES, shares_spots=False), variants=_EVERY_WATCH),
    _Row(_LOOKBACKS, _CASH, _dividends(_BY_TOUCHES, shares_spots=False), variants=_EVERY_WATCH),
    _Row([CorridorOption], _FLAT, Method(corridor.corridor_option, general_is_slower=False)),
    _Row([European], _FLAT, Method(lifetimes.european, closed_form=True), "Lifetime"),
    _Row(_BARRIERS, _FLAT, Method(lifetimes.flat_barriers, closed_form=True), "Lifetime"),
    _Row(_LOOKBACKS, _FLAT, Method(lifetimes.lookback, closed_form=True), "Lifetime"),
    _Row([European], _EITHER, _AT_LIFE_TABLE, "LifeTable"),
    _Row(_BARRIERS + _LOOKBACKS, _FLAT, _AT_LIFE_TABLE, "LifeTable"),
    _Row(_BARRIERS + _LOOKBACKS, _CURVE, replace(_AT_LIFE_TABLE, uses_accuracy=True), "LifeTable"),
    _Row(_LOOKBACKS, _EITHER, _RATCHET, "LifeTable", variants=[ON_FIXINGS]),
    _Row([Exchange], _PAIR, _EXCHANGE),
    _Row([Exchange], _PAIR, _EXCHANGE, "Lifetime"),
    _Row([Exchange], _PAIR, replace(_EXCHANGE, closed_form=False), "LifeTable"),
)
CONTRACTS = tuple(dict.fromkeys(kind for row in _ROWS for kind in row.contracts))
METHODS = {
    (kind.__name__ + variant, model, row.horizon): row.method
    for row in _ROWS
    for kind in row.contracts
    for variant in row.variants
    for model in row.models
}


def takes_curves(contract: Contract) -> bool:
    return (contract._kind + contract._variant, "Curve", contract._horizon) in METHODS


def _refusal(contract: object, market: object) -> Exception:
    """Why the table has no row for them."""
    name = type(contract).__name__
    if isinstance(contract, list | tuple):
        return TypeError(f"contract is a {name}: put arrays in one contract, or use greeks.book")
    if not isinstance(contract, Contract) or type(contract) not in CONTRACTS:
        kinds = ", ".join(kind.__name__ for kind in CONTRACTS)
        return TypeError(f"contract is {contract!r}, but must be one of {kinds}")
    needed = PairMarket if (name, "pair", "date") in METHODS else Market
    if not isinstance(market, needed):
        return TypeError(f"market is {market!r}, but must be a {needed.__name__} for a {name}")
    name += contract._variant
    if "Dividends" in market._model:
        smile = market._model.removesuffix("Dividends").removesuffix(" with ")
        subject = name if contract._horizon == "date" else f"{name} at a {contract._horizon}"
        return ValueError(
            f"a {subject} has no method under {f'a {smile} with ' if smile else ''}cash_dividends: "
            "leave them out, and give a dividend yield if that is near enough"
        )
    if market._model == RULE_UNDER_CURVES:
        return ValueError(
            f"a {name} has no method under a VannaVolga with a Curve of rates: the smile is that "
            "of one expiry, so give the flat rate and dividend up to that expiry"
        )
    others = [end for kind, model, end in METHODS if (kind, model) == (name, market._model)]
    if others and market._model == "flat":
        ends = " or ".join(f"a {end}" for end in others)
        return ValueError(f"a {name} has no method at a {contract._horizon}: give {ends} as expiry")
    advice = "".join(f", or a {end}" for end in others if end != "date")
    lacking = f"a {contract._horizon if others else name} has no method under a {market._model}"
    return ValueError(f"{lacking}: give flat numbers{advice}")


def method_for(contract: Contract, market: AnyMarket) -> Method:
    try:
        method = METHODS[contract._kind + contract._variant, market._model, contract._horizon]
    except (AttributeError, KeyError):
        raise _refusal(contract, market) from None
    if method.if_no_barrier and contract._has_no_barrier:
        return method.if_no_barrier
    return method.if_custom if method.if_custom and contract._holds_code else method
