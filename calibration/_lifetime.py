"""Fits a combination of exponentials to a life table.

A price is a mean of prices at fixed expiries, over the time of death `T`. For a barrier nearly all
of it comes from the first years, where few die, so a small error in the chance of being alive
`S(t)` can be a large share of the price. The fit therefore also matches, in relative terms, the
values of 1 paid at death, `A(s) = E[exp(-s T)]`, at forces of interest `s` up to very high ones:

    minimise  sum_t (S_fit(t) - S(t))**2  +  emphasis**2 sum_s (A_fit(s) / A(s) - 1)**2.

For a `Lifetime`, `S(t) = sum(weights exp(-rates t))` and `A(s) = sum(weights rates / (rates + s))`
are linear in the weights.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier import LifeTable, Lifetime
from jaxbarrier._internal import each_number, is_traced, shape_of, survival, warn

_MOST_TERMS = 30
# Even in the root of time, as an option's value grows. The fit must also vanish long after the end.
_TIMES = 400 * np.linspace(0, 1, 801)[1:] ** 2
_FORCES = np.geomspace(0.01, 10, 14)
_EMPHASIS = 30
_LEAST_ASSURANCE = 1e-5 / _FORCES  # keeps relative errors finite where nobody dies early
_RIDGE = 2e-7  # the cost of a weight's size, which holds the weights below a few million
# Rates are `first + k * spacing`. These candidates are in units of one over the life expectancy.
_CANDIDATES = np.stack(np.meshgrid(np.geomspace(0.5, 6, 24), np.geomspace(0.05, 3, 24)), -1)

# A fit is poor beyond this error in `S(t)`, or this relative error in `A(s)`.
_POOR_SURVIVAL, _POOR_ASSURANCE = 0.2, 0.02
_LATER_TIMES = np.append(0, _TIMES[1::2]).round(4)
# By how much the errors may grow, given survival to a later time, before the fit is out of date.
_SURVIVAL_DRIFT = 0.05
_ASSURANCE_DRIFT = np.where(_FORCES < 0.06, 0.25, np.inf)  # high forces bear on barriers alone


class LifetimeFit(NamedTuple):
    """The fitted `lifetime`, and its largest `error` in the chance of being alive.

    That is no bound on a price. Price a few policies on the table itself to see their errors.
    """

    lifetime: Lifetime
    error: Array


class _Law(NamedTuple):
    """`S(t)` on `_TIMES` and `A(s)` on `_FORCES`."""

    alive: Array
    assurances: Array


def _years(table: LifeTable, time: Array) -> tuple[Array, Array, Array]:
    """By year of age, counted from `time`: its start, its end, and the density of a death."""
    ends, densities = survival(table, time)
    return jnp.maximum(ends - 1, 0), jnp.maximum(ends, 0), densities


def _alive(table: LifeTable, times: Array) -> Array:
    starts, ends, densities = _years(table, jnp.zeros(()))
    return 1 - jnp.clip(times[:, None] - starts[None], 0, (ends - starts)[None]) @ densities


def _assurances(table: LifeTable, time: Array) -> Array:
    """`A(s)`, given survival to `time`."""
    starts, ends, densities = _years(table, time)
    discounts = jnp.exp(-jnp.outer(_FORCES, starts)) - jnp.exp(-jnp.outer(_FORCES, ends))
    return discounts @ densities / _FORCES


def _assurance_errors(rates: Array, assurances: Array) -> Array:
    """By force and rate, the relative error of that one exponential."""
    own = rates[None, :] / (rates[None, :] + _FORCES[:, None])
    return (own - assurances[:, None]) / (assurances + _LEAST_ASSURANCE)[:, None]


def _weights(rates: Array, law: _Law) -> tuple[Array, Array]:
    """Least squares with a sum of 1, and its loss. Normal equations would lose all digits."""
    # A few terms cannot serve the first years too, and would lose the later ones by trying.
    emphasis = _EMPHASIS * min(len(rates) / 10, 1) ** 3
    errors = jnp.vstack(
        [
            jnp.exp(-jnp.outer(_TIMES, rates)) - law.alive[:, None],
            emphasis * _assurance_errors(rates, law.assurances),
            _RIDGE * np.eye(len(rates)),
        ]
    )
    design, target = errors[:, 1:] - errors[:, :1], -errors[:, 0]
    q, r = jnp.linalg.qr(design)
    others = jax.scipy.linalg.solve_triangular(r, target @ q)
    return jnp.append(1 - others.sum(), others), jnp.sum((design @ others - target) ** 2)


def _best_rates(law: _Law, terms: int) -> Array:
    expectancy = law.alive @ np.diff(_TIMES, prepend=0)
    first, spacing = _CANDIDATES.reshape(-1, 2, 1).swapaxes(0, 1)
    candidates = (first + spacing * np.arange(terms)) / expectancy
    losses = lax.map(lambda rates: _weights(rates, law)[1], candidates)
    return candidates[jnp.argmin(losses)]


def _errors(table: LifeTable, rates: Array, weights: Array) -> tuple[Array, Array]:
    """Given survival to each of `_LATER_TIMES`: the largest in `S(t)`, and those in `A(s)`."""
    _, birthdays, _ = _years(table, jnp.zeros(()))  # where the table's `S(t)` has its corners
    times = jnp.concatenate([_TIMES, birthdays])
    alive, fitted = _alive(table, times), jnp.exp(-jnp.outer(times, rates)) @ weights

    def given_survival(time: Array) -> tuple[Array, Array]:
        surviving = weights * jnp.exp(-rates * time)
        gaps = fitted / surviving.sum() - alive / _alive(table, time[None])
        errors = _assurance_errors(rates, _assurances(table, time)) @ surviving / surviving.sum()
        return jnp.max(abs(gaps), where=times >= time, initial=0), abs(errors)

    return lax.map(given_survival, jnp.asarray(_LATER_TIMES))


class _Found(NamedTuple):
    rates: Array
    weights: Array
    until: Array
    survival_error: Array
    assurance_error: Array


def _fit_one(table: LifeTable, terms: int) -> _Found:
    law = _Law(_alive(table, jnp.asarray(_TIMES)), _assurances(table, jnp.zeros(())))
    rates = _best_rates(lax.stop_gradient(law), terms)
    weights, _ = _weights(rates, law)
    in_survival, in_assurances = _errors(table, rates, weights)
    holds = (in_survival <= in_survival[0] + _SURVIVAL_DRIFT) & jnp.all(
        in_assurances <= (in_assurances[0] + _ASSURANCE_DRIFT)[None], axis=1
    )
    until = jnp.max(_LATER_TIMES, where=jnp.cumsum(~holds) == 0, initial=0)
    return _Found(rates, weights, until, in_survival[0], in_assurances[0].max())


@partial(jax.jit, static_argnums=1)
def _fit(table: LifeTable, terms: int) -> _Found:
    shape = shape_of(table)

    def by_row(number: Array, own_axes: int) -> Array:
        ages = number.shape[-1:] if own_axes else ()
        return jnp.broadcast_to(number, shape + ages).reshape(-1, *ages)

    found = lax.map(partial(_fit_one, terms=terms), each_number(by_row, table))
    return jax.tree.map(lambda part: part.reshape(shape + part.shape[1:]), found)


def _warn_if_poor(found: _Found, terms: int) -> None:
    in_survival = np.asarray(found.survival_error).max(initial=0)
    in_assurance = np.asarray(found.assurance_error).max(initial=0)
    if in_survival > _POOR_SURVIVAL or in_assurance > _POOR_ASSURANCE:
        warn(
            f"fit_lifetime: with terms={terms} the chance of being alive is off by up to "
            f"{in_survival:.2f}, and the value of 1 paid at death by {in_assurance:.1%}: use more "
            "terms, or price the table directly"
        )


def fit_lifetime(table: LifeTable, *, terms: int = 10) -> LifetimeFit:
    """The `Lifetime` of `terms` exponentials that is nearest the table, above all in early years.

    A table with an array of ages gives a lifetime for each. Its `until` is the last time at which
    the fit still holds. It is differentiable in the table.
    """
    if not isinstance(table, LifeTable):
        raise TypeError(f"table is {table!r}, but must be a LifeTable")
    if table.term is not None:
        raise ValueError("the table has a term, but a Lifetime has none: price the table directly")
    if not isinstance(terms, int | np.integer) or not 1 <= terms <= _MOST_TERMS:
        raise ValueError(f"terms is {terms!r}, but must be a whole number from 1 to {_MOST_TERMS}")
    found = _fit(table, int(terms))
    if not any(map(is_traced, found)):
        _warn_if_poor(found, terms)
    lifetime = Lifetime(found.rates, found.weights, until=found.until)
    return LifetimeFit(lifetime, found.survival_error)
