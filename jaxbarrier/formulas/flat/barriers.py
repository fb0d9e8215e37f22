"""Values under flat barriers: each function picks the series that suits each element."""

import jax.numpy as jnp
from jax import Array

from jaxbarrier.formulas.flat import fourier, image_sums
from jaxbarrier.formulas.flat.motion import Band, Corridor, Motion
from jaxbarrier.formulas.flat.series import SWITCH
from jaxbarrier.formulas.numerics.special import FAR, normal_density


def _suits_fourier(motion: Motion, lower: Array, upper: Array) -> Array:
    return motion.variance > SWITCH * (upper - lower) ** 2


def _clip(edge: Array, lower: Array | None, upper: Array | None) -> Array:
    # Not `jnp.clip`, which halves the derivative at a tie. A tie counts as outside the corridor.
    if lower is not None:
        edge = jnp.where(edge <= lower, lower, edge)
    return edge if upper is None else jnp.where(edge >= upper, upper, edge)


def _inside(band: Band, corridor: Corridor) -> tuple[Band, Array]:
    """The band with its closed ends moved into the corridor, and whether any of it is left."""
    overlaps = jnp.asarray(True)
    if band.start is not None and corridor.upper is not None:
        overlaps &= band.start < corridor.upper
    if band.end is not None and corridor.lower is not None:
        overlaps &= band.end > corridor.lower
    start, end = (
        None if edge is None else _clip(edge, *corridor) for edge in (band.start, band.end)
    )
    return Band(band.terms, start, end), overlaps


def _sum_inside(
    motion: Motion,
    corridor: Corridor,
    images: list[image_sums.Image],
    band: Band,
    with_start: Array | None = None,
) -> Array:
    """The part of the band inside the corridor, against `images` or else the Fourier series."""
    lower, upper = corridor
    band, overlaps = _inside(band, corridor)
    closed = Band(
        band.terms,
        lower if band.start is None else band.start,
        upper if band.end is None else band.end,
    )
    value = image_sums.band_value(motion, corridor, images, closed, with_start)
    if lower is not None and upper is not None:
        chosen = _suits_fourier(motion, lower, upper)
        value = jnp.where(chosen, fourier.band_value(motion, lower, upper, band, chosen), value)
    return jnp.where(overlaps, value, 0.0)


def free_value(motion: Motion, band: Band) -> Array:
    """The discounted expectation of `band` with no barrier: Black and Scholes's formula."""
    return image_sums.band_value(motion, Corridor(), [image_sums.START], band)


def knock_out_value(motion: Motion, corridor: Corridor, band: Band) -> Array:
    """The discounted expectation of `band` on the paths that touch no barrier."""
    return _sum_inside(
        motion, corridor, [image_sums.START, *image_sums.reflections(corridor)], band
    )


def knock_in_value(motion: Motion, corridor: Corridor, band: Band, touched: Array) -> Array:
    """The discounted expectation of `band` on the paths that touch a barrier, or have `touched`.

    These are the paths that end outside the corridor, plus the reflections inside it. Summed so,
    a remote knock-in keeps its relative accuracy, which "European less knock-out" would lose.
    """
    reflected = _sum_inside(motion, corridor, image_sums.reflections(corridor), band)
    return _ending_outside(motion, corridor, band, touched) - jnp.where(touched, 0.0, reflected)


def knock_in_or_out_value(
    motion: Motion, corridor: Corridor, band: Band, touched: Array, knocks_in: Array
) -> Array:
    """`knock_in_value` where `knocks_in`, and else `knock_out_value`, from one sum of images.

    Only the first term of the `band` may have a power other than 0.
    """
    images = [image_sums.START, *image_sums.reflections(corridor)]
    inside = jnp.where(touched, 0.0, _sum_inside(motion, corridor, images, band, ~knocks_in))
    # Outside its barriers a knock-out's power could overflow, and leak NaN into its derivatives.
    (power, amount), *others = band.terms
    tamed = band._replace(terms=[(jnp.where(knocks_in, power, 0.0), amount), *others])
    return jnp.where(knocks_in, _ending_outside(motion, corridor, tamed, touched) - inside, inside)


def _ending_outside(motion: Motion, corridor: Corridor, band: Band, touched: Array) -> Array:
    """The band's value outside the corridor; or all of it, where no reflections are set apart."""
    lower, upper = corridor
    terms, start, end = band
    # The Fourier series has no reflections to set apart: it is subtracted from the whole band.
    whole = touched
    if lower is not None and upper is not None:
        whole |= _suits_fourier(motion, lower, upper)
    value = jnp.zeros_like(motion.time)
    if lower is not None:
        cut = jnp.where(whole, FAR, lower)
        below = Band(terms, start, cut if end is None else jnp.where(end <= cut, end, cut))
        value += _free_where(motion, below, None if start is None else start <= cut)
    if upper is not None:
        cut = jnp.where(whole, -FAR if lower is None else 2 * FAR, upper)
        above = Band(terms, cut if start is None else jnp.where(start >= cut, start, cut), end)
        value += _free_where(motion, above, None if end is None else end >= cut)
    return value


def _free_where(motion: Motion, band: Band, ordered: Array | None) -> Array:
    value = free_value(motion, band)
    return value if ordered is None else jnp.where(ordered, value, 0.0)


def density(
    motion: Motion, corridor: Corridor, end: Array, score: Array, *, touching: bool = False
) -> Array:
    """The density of `score = (end - mean) / deviation`, over the paths that stay inside.

    With `touching`, over the other paths. `end` must lie in the corridor. The caller gives both
    forms of it, since at low volatility neither can be had accurately from the other.
    """
    lower, upper = corridor
    free, images = normal_density(score), image_sums.reflections(corridor)
    if touching:
        value = -free * image_sums.weight(motion, corridor, images, end)
    else:
        value = free * image_sums.weight(motion, corridor, [image_sums.START, *images], end)
    if lower is None or upper is None:
        return value
    chosen = _suits_fourier(motion, lower, upper)
    series = motion.deviation * fourier.density(motion, lower, upper, end, chosen)
    return jnp.where(chosen, free - series if touching else series, value)


def touch_density(motion: Motion, corridor: Corridor, amounts: tuple[Array, Array]) -> Array:
    """The rate at which `touch_value` grows with time."""
    lower, upper = corridor
    value = image_sums.touch_density(motion, corridor, amounts)
    if lower is None or upper is None:
        return value
    chosen = _suits_fourier(motion, lower, upper)
    return jnp.where(chosen, fourier.touch_density(motion, lower, upper, amounts, chosen), value)


def touch_value(motion: Motion, corridor: Corridor, amounts: tuple[Array, Array]) -> Array:
    """The value of `amounts`, for the lower and upper side, paid at the first touch.

    Images cover the touches up to the time of the switch, and the Fourier series the later ones.
    """
    lower, upper = corridor
    if lower is None or upper is None:
        return image_sums.touch_value(motion, corridor, amounts)
    chosen = _suits_fourier(motion, lower, upper)
    switch = SWITCH * (upper - lower) ** 2 * motion.precision
    early = motion._replace(time=jnp.where(chosen, switch, motion.time))
    later = fourier.later_touch_value(
        early, lower, upper, amounts, chosen, motion.time - early.time
    )
    return image_sums.touch_value(early, corridor, amounts) + later
