"""How far paths get by each date.

With `V(x)` the variance that the price `x` has gathered so far, a path must cover

    distance(x) = integral from the start to x of dy / sqrt(V(y))

deviations to get there. That is exact if the volatility depends on the time alone or, after
Lamperti, on the price alone, and else a good guide. Prices are measured from the forward, on a
geometric ladder of probes either way. Nothing here is differentiated.

With cash dividends `d_i`, the price is `M (1 - sum of d_i / M_i)`, where `M` is the price without
them and `M_i` its value on their dates. The bounds on `M` so bound the share that is kept.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.diffusion.drops import LEAST_KEPT
from jaxbarrier.formulas.diffusion.surface import Surface

_PROBES = 32
_WAYS = np.array([-1.0, 1.0])
_TAIL = 3.0, 9.0  # deviations between which a kink is resolved to relative accuracy
_PAST_TAIL = 3.5  # deviations that are followed beyond it
_FARTHEST = 300.0  # a log-price whose square is still a float
_LEAST_CENTRAL = 0.25  # of the highest price: if the forward is lower, survivors gather about there


def _by_gap(variances: Array) -> Array:
    """The deviation between each probe and the one before, on the last axis."""
    deviations = jnp.sqrt(variances)
    return (jnp.concatenate([deviations[:, :1], deviations[:, :-1]], axis=1) + deviations) / 2


class Losses(NamedTuple):
    """By date from today on: what dividends so far add to the logarithm, which is not positive.

    That is by side at the paths' `edges`, and at the `forwards` of the two starts.
    """

    edges: Array
    forwards: Array


class Reach(NamedTuple):
    """By date from today on: the log-`forward`, and by side the `variances` at the probes.

    Paths begin between the two `starts`, from which the probes lie `gaps` apart. They are followed
    for `depth` deviations, and by side for so many `tilts` of the variance further.

    A payoff whose kink lies in a tail is worth next to nothing, yet is quoted by its volatility.
    That kink is `tail_offset` from the forward, which is `tail_deviations`. With none, both are 0.
    """

    starts: Array
    forward: Array
    variances: Array
    gaps: Array
    depth: Array
    tilts: Array
    tail_deviations: Array
    tail_offset: Array
    losses: Losses | None = None

    def edges(self, step: Array, shares: Array) -> Array:
        """The lowest and the highest log-price, at each of two `shares` of a `step`.

        Both have the spread of the later.
        """
        before, after = self.variances[step], self.variances[step + 1]
        deviations, gaps = _by_gap(before + shares[1] * (after - before)), self.gaps[None, :]
        distances = jnp.cumsum(gaps / deviations, axis=1)
        left = self.depth + self.tilts[:, None] * deviations - distances
        spreads = jnp.sum(jnp.clip(left * deviations + gaps, 0, gaps), axis=1)
        forward = self.forward[step] + shares * (self.forward[step + 1] - self.forward[step])
        lost = 0.0 if self.losses is None else self.losses.edges[step]
        return forward[:, None] + (self.starts + _WAYS * spreads + lost)[None, :]

    def forwards(self, step: Array) -> Array:
        """The logarithms of those of the two starts, as a `step` opens."""
        lost = 0.0 if self.losses is None else self.losses.forwards[step]
        return self.starts + self.forward[step] + lost

    def widening(self, step: Array) -> Array | float:
        """About how much more paths have spread in the logarithm, since dividends lowered them."""
        if self.losses is None:
            return 1.0
        return jnp.exp(-(self.losses.edges[step, 0] + self.losses.forwards[step, 0]) / 2)


def _kept_at_forwards(steps: Steps, starts: Array, forward: Array) -> Array:
    """By date and start, the share of the forward that dividends have left. It may be negative."""
    assert steps.drop is not None
    paid = jnp.cumsum(jnp.append(0, steps.drop * jnp.exp(-forward[1:])))
    return 1 - jnp.outer(paid, jnp.exp(-starts))


def _losses(steps: Steps, reach: Reach) -> Losses:
    """From the `reach` without dividends."""

    def pay(step: Array, kept: Array) -> Array:
        assert steps.drop is not None
        left = kept[step] - steps.drop[step] * jnp.exp(-reach.edges(step, jnp.ones(2))[1])
        return lax.dynamic_update_index_in_dim(kept, left, step + 1, 0)

    at_edges = lax.fori_loop(0, steps.length, pay, jnp.ones((len(reach.forward), 2)))
    at_forwards = _kept_at_forwards(steps, reach.starts, reach.forward)
    at_forwards = jnp.maximum(at_forwards, _LEAST_CENTRAL * at_edges[:, 1:])
    return Losses(*(jnp.log(jnp.maximum(kept, LEAST_KEPT)) for kept in (at_edges, at_forwards)))


def _variances(steps: Steps, surface: Surface, probes: Array, forward: Array) -> Array:
    """By date from today on, at `probes` that move with the `forward`."""

    def gather(step: Array, variances: Array) -> Array:
        shifts = forward[step] + (forward[step + 1] - forward[step]) * jnp.array([0, 0.5, 1])
        vols = surface.smile(step).at(probes[None] + shifts[:, None, None]).max(axis=0)
        gathered = variances[step] + vols**2 * steps.duration[step]
        return lax.dynamic_update_index_in_dim(variances, gathered, step + 1, 0)

    return lax.fori_loop(0, steps.length, gather, jnp.zeros((len(forward), *probes.shape)))


def reach_of(steps: Steps, surface: Surface, claim: Claim, starts: Array, depth: float) -> Reach:
    """For `depth` deviations, under the pricing measure or one that the claim's growth tilts."""
    durations = steps.live_duration
    forward = jnp.cumsum(jnp.append(0, steps.drift * durations))
    tilts = jnp.array([0.5 - claim.powers[0], jnp.maximum(claim.powers[1] - 0.5, 0)])
    nearest = depth * surface.smile(jnp.asarray(0)).vols.min() * jnp.sqrt(durations[0])
    most = jnp.sqrt(surface.vols.max(axis=1)[surface.rows] ** 2 @ durations)
    farthest = jnp.minimum(most * (_TAIL[1] + _PAST_TAIL + tilts.max() * most), _FARTHEST)
    offsets = nearest / 4 * (4 * farthest / nearest) ** np.linspace(0, 1, _PROBES)
    probes = starts[:, None] + _WAYS[:, None] * offsets[None, :]

    lowered = forward
    if steps.drop is not None:
        kept = _kept_at_forwards(steps, starts, forward).mean(axis=1)
        lowered += jnp.log(jnp.maximum(kept, _LEAST_CENTRAL))
    variances, gaps = _variances(steps, surface, probes, lowered), jnp.diff(offsets, prepend=0)

    kinks = claim.kinks - lowered[steps.length]
    beyond = _WAYS[:, None] * (kinks[None, :] - starts[:, None])
    covered = jnp.clip(beyond[..., None] - (offsets - gaps)[None, None], 0, gaps[None, None])
    distances = jnp.sum(covered / _by_gap(variances[steps.length])[:, None], axis=-1)
    distances = jnp.where((distances > _TAIL[0]) & (distances < _TAIL[1]), distances, 0)
    tail = distances.max(initial=0)
    is_tail = (distances == tail) & (tail > 0)
    reach = Reach(
        starts=starts,
        forward=forward,
        variances=variances,
        gaps=gaps,
        depth=jnp.maximum(depth, tail + _PAST_TAIL),
        tilts=tilts,
        tail_deviations=tail,
        tail_offset=jnp.sum(is_tail * _WAYS[:, None] * beyond) / jnp.maximum(is_tail.sum(), 1),
    )
    return reach if steps.drop is None else reach._replace(losses=_losses(steps, reach))
