"""Panels around today's spots, off whose polynomials the spots are read.

The spot then enters only after the pass, so derivatives in it cost nothing.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas.convolution.layout import Layout
from jaxbarrier.formulas.convolution.steps import OFF, Steps
from jaxbarrier.formulas.numerics.panels import evaluate_in_loop

# Today's panels reach this far beyond the spots, in log-price, so that gamma is not lost in
# rounding. But it is kept between so many final deviations.
_MARGIN, _MARGIN_IN_DEVIATIONS = 2e-3, (0.5, 200.0)


def from_before_today(steps: Steps, reach: float) -> Steps:
    """With a first step that ends today. It is never taken, but gives today its panels."""
    longer = jax.tree.map(lambda x: jnp.concatenate([x[:1], x]) if x.ndim else x + 1, steps)
    least, most = (
        count * lax.stop_gradient(steps.final_deviation) for count in _MARGIN_IN_DEVIATIONS
    )
    levels = ("opening", "closing", "fixing")
    first = dict.fromkeys(levels, OFF) | {
        "duration": 1.0,
        "drift": 0.0,
        "vol": jnp.clip(_MARGIN, least, most) / reach,
    }
    return longer._replace(**{x: getattr(longer, x).at[0].set(first[x]) for x in first})


def read_off(today: Layout, polynomials: Array, positions: Array) -> Array:
    """By position and column. One beyond the panels is beyond a barrier, and is not used."""
    passed = jnp.sum(today.cuts[None, 1:] <= positions[:, None], axis=1)
    panels = jnp.clip(passed, today.inner[0], jnp.maximum(today.inner[1] - 1, 0))
    left, right = today.cuts[panels], today.cuts[panels + 1]
    places = (2 * positions - left - right) / jnp.where(right > left, right - left, 1.0)
    places = jnp.where(abs(places) < 2, places, 0.0)
    return evaluate_in_loop(jnp.moveaxis(polynomials[panels], -1, 0), places[:, None])
