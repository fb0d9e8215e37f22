"""Where the two series of a corridor meet, how long each must be, and how they are summed.

The one parameter is `tau = vol**2 time / width**2`. Image sums converge fast for small `tau`,
Fourier series for large.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

SWITCH = 0.1
"""The `tau` above which the Fourier series takes over.

Under strong drift its terms exceed their sum by up to `exp(1 / (2 tau))`: about 150 here.
"""

TRUNCATION = 1e-17
"""The bound on the first term left out of either series, relative to the free density's peak."""


def _reflections() -> int:
    """The fewest reflections `n`: an image of `n + 1` is at most `exp(-(n**2 - 1) / (2 tau))`."""
    return math.ceil(math.sqrt(1 - 2 * SWITCH * math.log(TRUNCATION)))


def _modes() -> int:
    """The fewest modes: mode `k` is at most `exp(1 / (2 tau) - (k pi)**2 tau / 2)`."""
    exponent = 1 / (2 * SWITCH) - math.log(TRUNCATION)
    return math.ceil(math.sqrt(2 * exponent / SWITCH) / math.pi) - 1


REFLECTIONS = _reflections()
MODES = _modes()


def sum_terms(term: Callable[..., Array], rows: Sequence[Sequence[float]], like: Array) -> Array:
    """The sum of `term(*row)` over `rows`, each an array shaped as `like`.

    Long sums run as a loop: unrolled, their derivatives take several times as long to compile.
    """
    if len(rows) <= 2:
        first, *rest = (term(*row) for row in rows)
        return sum(rest, first)
    columns = tuple(np.array(rows, dtype=float).T)
    # Recomputing a term in reverse mode is cheaper than storing its intermediate values.
    term = jax.checkpoint(term, prevent_cse=False)
    total, _ = lax.scan(
        lambda total, row: (total + term(*row), None), jnp.zeros_like(like), columns
    )
    return total
