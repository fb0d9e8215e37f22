"""How far paths get by each date.

With `V(x)` the variance that the price `x` has gathered so far, a path must cover

    distance(x) = integral from the start to x of dy / sqrt(V(y))

deviations to get there. That is exact if the volatility depends on the time alone or, after
Lamperti, on the price alone, and else a good guide. Prices are measured from the forward, on a
geometric ladder of probes either way. Nothing here is differentiated.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier.formulas.convolution.steps import Claim, Steps
from jaxbarrier.formulas.diffusion.surface import Surface

_PROBES = 32
_WAYS = np.array([-1.0, 1.0])
_TAIL = 3.0, 9.0  # deviations between which a kink is resolved to relative accuracy
_PAST_TAIL = 3.5  # deviations that are followed beyond it
_FARTHEST = 300.0  # a log-price whose square is still a float


class Reach(NamedTuple):
    """By date from today on: the log-`forward`, and the `spreads` of paths below and above it.

    Paths begin between the two `starts`. A payoff whose kink lies in a tail is worth next to
    nothing, yet is quoted by its volatility. That kink is `tail_offset` from the forward, which
    is `tail_deviations`. With no such kink, both are 0.
    """

    starts: Array
    forward: Array
    spreads: Array
    tail_deviations: Array
    tail_offset: Array

    def edges(self, step: Array, share: Array) -> Array:
        """The lowest and the highest log-price, when that `share` of a `step` has passed."""
        forward = (1 - share) * self.forward[step] + share * self.forward[step + 1]
        squares = (1 - share) * self.spreads[step] ** 2 + share * self.spreads[step + 1] ** 2
        return self.starts + forward + _WAYS * jnp.sqrt(squares)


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
    durations = jnp.where(jnp.arange(len(steps.duration)) < steps.length, steps.duration, 0)
    forward = jnp.cumsum(jnp.append(0, steps.drift * durations))
    tilts = jnp.array([0.5 - claim.powers[0], jnp.maximum(claim.powers[1] - 0.5, 0)])
    nearest = depth * surface.smile(jnp.asarray(0)).vols.min() * jnp.sqrt(durations[0])
    most = jnp.sqrt(surface.vols.max(axis=1)[surface.rows] ** 2 @ durations)
    farthest = jnp.minimum(most * (_TAIL[1] + _PAST_TAIL + tilts.max() * most), _FARTHEST)
    offsets = nearest / 8 * (8 * farthest / nearest) ** np.linspace(0, 1, _PROBES)
    probes = starts[:, None] + _WAYS[:, None] * offsets[None, :]

    deviations = jnp.sqrt(_variances(steps, surface, probes, forward))
    inner = jnp.concatenate([deviations[..., :1], deviations[..., :-1]], axis=-1)
    gaps = jnp.diff(offsets, prepend=0)[None, None]
    between = jnp.maximum((inner + deviations) / 2, 1e-100)  # today there is no variance yet
    running_sum = np.triu(np.ones((_PROBES, _PROBES)))
    distances = (gaps / between) @ running_sum

    kinks = claim.kinks - forward[steps.length]
    beyond = _WAYS[:, None] * (kinks[None, :] - starts[:, None])
    shares = jnp.clip((beyond[..., None] - offsets[None, None]) / gaps + 1, 0, 1)
    kink_distances = jnp.sum(shares * gaps / between[steps.length][:, None], axis=-1)
    in_tail = jnp.where((kink_distances > _TAIL[0]) & (kink_distances < _TAIL[1]), 1.0, 0.0)
    tail = jnp.max(in_tail * kink_distances, initial=0)
    is_tail = (in_tail * kink_distances == tail) & (tail > 0)
    tail_offset = jnp.sum(is_tail * _WAYS[:, None] * beyond) / jnp.maximum(is_tail.sum(), 1)

    left = jnp.maximum(depth, tail + _PAST_TAIL) + tilts[None, :, None] * between - distances
    spreads = jnp.sum(gaps * jnp.clip(left * between / gaps + 1, 0, 1), axis=-1)
    return Reach(starts, forward, spreads, tail, tail_offset)
