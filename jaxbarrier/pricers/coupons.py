"""The law of a note's coupons under the pricing measure, exactly and by the paper's two routes."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier._checks import Rule, enforce, nan_unless, on_host
from jaxbarrier.contracts.corridor import CorridorOption
from jaxbarrier.contracts.notes import Note, StructuredFloor
from jaxbarrier.contracts.payoffs import Cash, Put
from jaxbarrier.contracts.schedule import ScheduledBarrier, Windows
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.papers.moments import moment_coefficients
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers import notes, scheduled
from jaxbarrier.pricers.curves import flattened
from jaxbarrier.pricers.measures import Measure, require_kind, unpadded
from jaxbarrier.pricers.price import price
from jaxbarrier.pricers.same_date import is_after
from jaxbarrier.pricers.time_left import TimeLeft
from jaxbarrier.runtime.program import Program

_MOST_BY_MOMENTS = 10
_MOST_PADDED = 64  # each date is a column here, so padding a longer note would cost too much
_CERTAIN = 1e-10  # the variance below which rounding would decide a correlation


_law = Measure(notes.law, "fine", shares_spots=True)
_joint = Measure(notes.joint_chances, "fine", shares_spots=False)


def _coupon_count(note: Note) -> int:
    require_kind(note, Note, "a CouponNote or a StructuredFloor")
    return note.dates.shape[-1] - 1


def _joint_chances(note: Note, market: Market) -> Array:
    count = _coupon_count(note)
    return unpadded(_joint(note, market, may_pad=count < _MOST_PADDED), count, count)


def coupon_law(note: Note, market: Market) -> Array:
    """On the last axis, the chance of 0 to `n` coupons in all, those `earned` included.

    >>> import jaxbarrier as jb
    >>> note = jb.CouponNote([0, 1, 2], lower=80, upper=120)
    >>> print(coupon_law(note, jb.Market(spot=100, vol=0.15, rate=0.01)).round(4))
    [0.3081 0.3659 0.326 ]
    """
    count = _coupon_count(note)
    return unpadded(_law(note, market, may_pad=count < _MOST_PADDED), count + 1)


def coupon_moment(note: Note, market: Market, order: int, *, central: bool = False) -> Array:
    """`E[A**order]` for the count `A` of `coupon_law`, or with `central` that of `A - E[A]`."""
    if not isinstance(order, int | np.integer) or order < 0:
        raise ValueError(f"order is {order!r}, but must be a whole number from 0 on")
    law = coupon_law(note, market)
    counts = jnp.broadcast_to(jnp.arange(law.shape[-1], dtype=float), law.shape)
    if central:
        counts -= jnp.sum(law * counts, axis=-1, keepdims=True)
    return jnp.sum(law * counts ** int(order), axis=-1)


def coupon_probabilities(note: Note, market: Market) -> Array:
    """On the last axis, the chance that each coupon is paid. That of a past coupon is 0."""
    return jnp.diagonal(_joint_chances(note, market), axis1=-2, axis2=-1)


def coupon_correlation(note: Note, market: Market) -> Array:
    """On the last two axes, the correlation of the coupons.

    One that is past, or certain to within 1e-10, has none with any other.
    """
    return _correlation(_joint_chances(note, market))


@Program
@partial(jnp.vectorize, signature="(n,n)->(n,n)")
def _correlation(joint: Array) -> Array:
    covariance = joint - jnp.outer(jnp.diag(joint), jnp.diag(joint))
    uncertain = jnp.diag(covariance) > _CERTAIN
    scale = uncertain / jnp.sqrt(jnp.where(uncertain, jnp.diag(covariance), 1.0))
    return covariance * jnp.outer(scale, scale) + jnp.diag(~uncertain)


def _by_moments(note: Note, market: Market, resolution: Resolution) -> Array:
    count, last = len(note.dates) - 1, note.dates[-1]
    subsets = (np.arange(2**count)[:, None] >> np.arange(count)) % 2 == 1

    def digital(chosen: Array) -> Array:
        levels = jnp.where(chosen, note.lower, 0.0), jnp.where(chosen, note.upper, np.inf)
        windows = Windows(note.dates[:-1], note.dates[1:], lower=levels[0], upper=levels[1])
        option = ScheduledBarrier(Cash(), last, windows=windows)
        return scheduled.scheduled_barrier(option, market, resolution)

    chances = (
        jax.lax.map(digital, subsets).T / TimeLeft.until(last, flattened(market, last)).discount[0]
    )
    sizes = np.arange(count + 1)
    by_size = chances @ (subsets.sum(axis=1)[:, None] == sizes[None]).astype(float)
    coefficients = moment_coefficients(sizes[:-1, None], sizes[None])
    moments, every = by_size @ coefficients.T, by_size[:, -1:]
    powers = np.vander(np.arange(count + 1.0), count, increasing=True)
    others = jnp.linalg.solve(powers[:-1].T, (moments - every * powers[-1:]).T).T
    law = jnp.hstack([others, every])
    return nan_unless([_not_begun(note, market.time)], law, [])


_law_by_moments = Measure(_by_moments, "fine", shares_spots=True)


def _not_begun(note: Note, time: Any) -> Rule:
    first, demand = on_host(note.dates)[..., 0], "must not be past: use coupon_law"
    return Rule("dates[0]", first, ~is_after(time, first) & (not note.lost), demand)


def coupon_law_by_moments(note: Note, market: Market) -> Array:
    """`coupon_law` by the route of Altay et al., for a note that has not begun.

    With `P_J` the chance of all the coupons in `J`, from a digital with those barrier periods,

        E[A**v] = sum over J of c(v, J) P_J = sum over i of i**v P[A = i],    (20), (16)

    where `c` counts the maps of `v` things onto `J` (17), and `P[A = n]` is one digital (19). That
    is solved for the law. It takes `2**n` prices and is ill-conditioned, so `n` is at most 10.
    """
    if (count := _coupon_count(note)) > _MOST_BY_MOMENTS:
        problem = f"beyond {_MOST_BY_MOMENTS} coupons the moments lose accuracy"
        raise ValueError(f"the note has {count} coupons, but {problem}: use coupon_law")
    enforce("coupon_law_by_moments", [_not_begun(note, on_host(market.time))])
    return _law_by_moments(note, market, may_pad=False)


def corridor_approximation(floor: StructuredFloor, market: Market) -> Array:
    """The floor by (21) of Altay et al.: `1 / P` corridor puts struck at `floor * P`.

    `P` is the mean length of a period. The coupons `earned`, and the current period so far unless
    it is `lost`, count as time accrued. The first period must have begun.
    """
    require_kind(floor, StructuredFloor, "a StructuredFloor")
    begun = _begun(floor, market)
    enforce("corridor_approximation", [begun])
    with jax.numpy_rank_promotion("allow"):
        dates, now = jnp.asarray(floor.dates), jnp.asarray(market.time)[..., None]
        period = (dates[..., -1] - dates[..., 0]) / (dates.shape[-1] - 1)
        so_far = jnp.where(is_after(now, dates), now - dates, np.inf).min(axis=-1)
        so_far = jnp.where((so_far < np.inf) & (not floor.lost), so_far, 0.0)
        option = CorridorOption(
            Put(jnp.where(floor.floor > 0, floor.floor, 0) * period),
            dates[..., -1],
            lower=floor.lower,
            upper=floor.upper,
            accrued=floor.earned * period + so_far,
        )
        return nan_unless([begun], price(option, market) / period, [])


def _begun(note: Note, market: Market) -> Rule:
    first, time = on_host(note.dates)[..., 0], on_host(market.time)
    demand = "(21) needs a note that has begun: it must not be after market.time"
    return Rule("dates[0]", first, ~is_after(first, time), demand, time)
