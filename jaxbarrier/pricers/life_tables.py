"""Contracts that expire at a death from a life table, by quadrature over fixed expiries.

The variable is the root of the time to death. Panels are cut at birthdays and knots, shrink
geometrically towards now, and close in on the times at which the forward crosses a level.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier._terms import map_numbers, with_fields
from jaxbarrier.contracts.barrier import Barrier, FlatBarriers
from jaxbarrier.contracts.base import Contract, Expiring
from jaxbarrier.contracts.choices import is_chosen, is_known, may_be, select
from jaxbarrier.contracts.field_names import field_of
from jaxbarrier.contracts.lookbacks import FloatingLookback
from jaxbarrier.contracts.payoffs import Cash, GeneralPayoff
from jaxbarrier.contracts.schedule import SAME_DATE
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.numerics.composite import around
from jaxbarrier.formulas.numerics.panels import gauss_rule
from jaxbarrier.formulas.numerics.special import log_ratio
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.market import CURVED, Market
from jaxbarrier.markets.mortality import LifeTable
from jaxbarrier.pricers.curves import value_up_to
from jaxbarrier.pricers.same_date import is_same, vanished

_NODES = 16
_CHUNK = 16  # panels priced at once
_SOON = 6.0 ** -np.arange(22.0)

AtDates = Callable[[Contract, Market, Resolution], Array]
"""Prices one trade whose expiry is a row of dates."""


def survival(table: LifeTable, time: Array) -> tuple[Array, Array]:
    """From `time` on, by year of age: the years until its end, and the density of a death in it."""
    age, ages = table._position + time, jnp.arange(len(table.qx))
    current = jnp.floor(age + SAME_DATE)
    qx = jnp.where(ages >= current, table.qx, 0.0)
    alive = jnp.cumprod(jnp.append(1.0, 1 - qx[:-1]))
    alive_now = 1 - (age - current) * jnp.sum(qx, where=ages == current)
    return ages + 1 - age, alive * qx / alive_now


def _levels(contract: Contract, spot: Array) -> Array:
    found = [spot]

    def note(number: Array, own_axes: int, path: str) -> None:
        if field_of(path).split("[")[0] in contract._price_fields:
            found.append(number)

    map_numbers(note, contract, "")
    if isinstance(contract, FloatingLookback):
        found += [level * contract.fraction for level in found]
    return log_ratio(jnp.array(found), spot)


def _crossings(market: Market, levels: Array, end: Array) -> Array:
    """Cuts around each time at which the mean path meets one of the `levels`."""
    knots = jnp.concatenate([jnp.zeros(1), end[None], *(c.times for c in market._curves())])
    knots = jnp.sort(jnp.clip(knots, 0, end))
    vol, rate, dividend = (value_up_to(getattr(market, name), knots[1:]) for name in CURVED)
    drift, lengths = rate - dividend - vol * vol / 2, jnp.diff(knots)
    mean, variance = (jnp.cumsum(x * lengths) - x * lengths for x in (drift, vol * vol))

    def on_piece(
        start: Array, stop: Array, mean: Array, variance: Array, drift: Array, vol: Array
    ) -> Array:
        wait = (levels - mean) / drift
        width = jnp.sqrt(variance + vol * vol * jnp.maximum(wait, 0)) / abs(drift)
        return jnp.clip(jnp.nan_to_num(jax.vmap(around)(start + wait, width)), start, stop)

    return jax.vmap(on_piece)(knots[:-1], knots[1:], mean, variance, drift, vol).ravel()


def _from_now(market: Market) -> Market:
    """With the clock set to 0, so that the nearest expiries keep their digits."""
    changes: dict[str, Any] = {"time": jnp.zeros(()), "spot": market.spot[0]}
    for name in CURVED:
        if isinstance(curve := getattr(market, name), Curve):
            waits = curve.times - market.time
            waits = jnp.where(is_same(curve.times, market.time), vanished(waits), waits)
            changes[name] = with_fields(curve, {"times": waits})
    return with_fields(market, changes)


def _paid_at_hit(contract: Contract) -> Barrier | None:
    """What a life that outlasts the term may have been paid by then, if anything."""
    if not isinstance(contract, FlatBarriers):
        return None
    barrier = contract._as_barrier()
    if (rebate := barrier.rebate) is None or not may_be(at_hit := is_chosen(rebate.at, "hit")):
        return None
    amounts = {side: select(at_hit, getattr(rebate, side), 0.0) for side in ("lower", "upper")}
    nothing = Cash(0) if is_known(at_hit) else GeneralPayoff.of()
    rebate = with_fields(rebate, amounts | {"untouched": np.float64(0)})
    return with_fields(barrier, {"payoff": nothing, "rebate": rebate})


class _Panels(NamedTuple):
    """By panel: its ends in the root of time, and the density of a death. Some are `used`."""

    left: Array
    right: Array
    density: Array
    used: Array


def _panels(
    contract: Contract, market: Market, birthdays: Array, densities: Array, end: Array
) -> _Panels:
    """From now to the `end`, in whole chunks."""
    frozen, spot, until = lax.stop_gradient((contract, market.spot, end))
    crossings = _crossings(lax.stop_gradient(market), _levels(frozen, spot), until)
    dates = jnp.concatenate([birthdays, *(curve.times for curve in market._curves())])
    # Dates sort before the free cuts, and of equal cuts the first is kept.
    cuts = jnp.concatenate([jnp.where(dates > SAME_DATE, dates, 0.0), _SOON, crossings])
    cuts = jnp.sort(jnp.where((cuts > 0) & (cuts < end), cuts, end))
    repeated = jnp.diff(cuts, prepend=0.0) <= 1e-13 * cuts
    count = jnp.sum(~repeated & (cuts < end)) + 1
    cuts = jnp.sort(jnp.where(repeated, end, cuts))
    cuts = jnp.concatenate([cuts, jnp.full(_CHUNK - len(cuts) % _CHUNK, end)])
    years = jnp.searchsorted(birthdays, (jnp.append(0.0, cuts[:-1]) + cuts) / 2)
    roots, density = jnp.sqrt(cuts), densities[jnp.minimum(years, len(densities) - 1)]
    return _Panels(jnp.append(0.0, roots[:-1]), roots, density, count)


def at_life_table(
    at_dates: AtDates, contract: Expiring, market: Market, resolution: Resolution
) -> Array:
    table = contract.expiry
    birthdays, densities = survival(table, market.time)
    end = birthdays[-1]
    if table.term is not None:
        end = jnp.where(table.term - market.time < end, table.term - market.time, end)
    running, market = end > SAME_DATE, _from_now(market)
    end = jnp.where(running, end, 1.0)
    left, right, density, count = _panels(contract, market, birthdays, densities, end)

    def over_chunk(index: Array, data: tuple[Contract, Market, tuple[Array, ...]]) -> Array:
        contract, market, by_panel = data
        left, right, density = (part.reshape(-1, _CHUNK)[index] for part in by_panel)
        rule = gauss_rule(_NODES)
        root = rule.spread(left, right)
        prices = at_dates(with_fields(contract, {"expiry": root.ravel() ** 2}), market, resolution)
        return ((right - left) * density) @ (prices.reshape(root.shape) * root) @ rule.weights

    data = with_fields(contract, {"expiry": None}), market, (left, right, density)
    value = resolution.loops.sum(over_chunk, (), len(left) // _CHUNK, 0, -(-count // _CHUNK), data)
    if (rebate := _paid_at_hit(contract)) is not None:
        survivors = 1 - density @ (right**2 - left**2)
        by_end = at_dates(with_fields(rebate, {"expiry": end[None]}), market, resolution)
        value += survivors * by_end[0]
    return jnp.where(running, value, 0.0)[None]
