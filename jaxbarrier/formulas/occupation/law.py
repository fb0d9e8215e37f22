"""The law of the time that `X_t = start + drift t + vol W_t` spends in a corridor."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxbarrier._checks import Numbers
from jaxbarrier.formulas.flat import barriers
from jaxbarrier.formulas.flat.motion import INSTANT, Band, Corridor, Motion
from jaxbarrier.formulas.numerics.elementwise import evaluate
from jaxbarrier.formulas.numerics.special import FAR
from jaxbarrier.formulas.occupation import inversion


def _from_start(
    start: Array, lower: Array | float = -math.inf, upper: Array | float = math.inf
) -> tuple[Array, Array]:
    return jnp.maximum(lower - start, -FAR), jnp.minimum(upper - start, FAR)


def _occupation_distribution(
    years: Array, time: Array, drift: Array, vol: Array, **places: Array
) -> Array:
    def chance(row: list[Array]) -> Array:
        years, time, drift, vol, lower, upper = row
        return 1 - inversion.chance_above(
            inversion.Wave.both(drift, vol, lower, upper), years, time
        )

    columns = [column.ravel() for column in (years, time, drift, vol, *_from_start(**places))]
    return jax.lax.map(chance, columns).reshape(years.shape)


def occupation_distribution(
    years: Numbers,
    time: Numbers,
    *,
    drift: Numbers,
    vol: Numbers,
    lower: Numbers | None = None,
    upper: Numbers | None = None,
    start: Numbers = 0,
) -> Array:
    """`P[A <= years]`, for the time `A` that `X` spends between `lower` and `upper` until `time`.

    It jumps at 0 and at `time`, by the `occupation_atoms`. It is found by Laplace inversion in the
    times inside and outside. With no drift, on one side of the start, it is Levy's arc-sine law
    `2 / pi * asin(sqrt(years / time))`:

    >>> print(f"{occupation_distribution(0.25, 1, drift=0, vol=0.2, lower=0):.9f}")
    0.333333333
    """
    places = {"lower": lower, "upper": upper, "start": start}
    return evaluate(
        _occupation_distribution, years=years, time=time, drift=drift, vol=vol, **places
    )


def _occupation_atoms(time: Array, drift: Array, vol: Array, **places: Array) -> Array:
    lower, upper = _from_start(**places)
    # The motion keeps to the stretch on which it starts: below, inside or above.
    below, above = lower > 0, upper < 0
    floor = jnp.where(below, -FAR, jnp.where(above, upper, lower))
    ceiling = jnp.where(below, lower, jnp.where(above, FAR, upper))
    motion = Motion(drift, vol, jnp.zeros_like(vol), jnp.where(time > INSTANT, time, 1.0))
    unit = Band([(0, jnp.ones_like(vol))], None, None)
    stays = barriers.knock_out_value(motion, Corridor(floor, ceiling), unit)
    stays = jnp.where(time > INSTANT, jnp.where((floor < 0) & (ceiling > 0), stays, 0.0), 1.0)
    return jnp.stack([jnp.where(below | above, stays, 0.0), jnp.where(below | above, 0.0, stays)])


def occupation_atoms(
    time: Numbers,
    *,
    drift: Numbers,
    vol: Numbers,
    lower: Numbers | None = None,
    upper: Numbers | None = None,
    start: Numbers = 0,
) -> tuple[Array, Array]:
    """`P[A = 0]` and `P[A = time]`: the chances of never entering, and of never leaving."""
    places = {"lower": lower, "upper": upper, "start": start}
    never, always = evaluate(_occupation_atoms, time=time, drift=drift, vol=vol, **places)
    return never, always
