"""The discounted densities of Gerber, Shiu and Yang, for `X_t = drift t + vol W_t`.

The motion is stopped at an independent exponential time `tau` of rate `mortality`, and discounted
at `rate`. The talk calls these `lambda` and `delta`, and `D = vol**2 / 2`. Every identity that it
states is a test in tests/formulas/test_discounted.py.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier._checks import InputError, Numbers, Rule, as_numbers, enforce, finite, on_host
from jaxbarrier.formulas.exponential.closed_forms import Half, Stopped
from jaxbarrier.formulas.flat.motion import Corridor
from jaxbarrier.formulas.numerics.elementwise import evaluate
from jaxbarrier.formulas.numerics.special import FAR, exp_where
from jaxbarrier.runtime.program import Program

# The final position is `rise - fall` in two ways, and in each the two parts are independent.
_RISES, _FALLS = {"maximum": 1, "drawup": 1}, {"drawdown": 1, "minimum": -1}
_WAYS = {"final", "maximum", "drawdown"}, {"final", "minimum", "drawup"}


def _exponential_roots(**inputs: Array) -> Array:
    stopped = Stopped.at(**inputs)
    return jnp.stack([stopped.alpha, stopped.beta])


def exponential_roots(
    mortality: Numbers, *, drift: Numbers, vol: Numbers, rate: Numbers = 0
) -> tuple[Array, Array]:
    """`alpha < 0 < beta`, the roots of `D x**2 + drift x - (mortality + rate) = 0`."""
    alpha, beta = evaluate(_exponential_roots, mortality=mortality, drift=drift, vol=vol, rate=rate)
    return alpha, beta


def _between(stopped: Stopped, final: Array, lower: Array | None, upper: Array | None) -> Array:
    """A side that is left out or infinite is put beyond reach."""
    lower = jnp.full_like(final, -FAR) if lower is None else jnp.maximum(lower, -FAR)
    upper = jnp.full_like(final, FAR) if upper is None else jnp.minimum(upper, FAR)
    is_inside = (lower < jnp.minimum(final, 0)) & (upper > jnp.maximum(final, 0))
    corridor = Corridor(jnp.where(is_inside, lower, -1.0), jnp.where(is_inside, upper, 1.0))
    is_above = is_inside & (final > 0)
    is_below = is_inside & ~is_above
    above = Half.of(stopped, corridor, 1).density(jnp.where(is_above, final, 0.0))
    below = Half.of(stopped, corridor, -1).density(jnp.where(is_below, -final, 0.0))
    return jnp.where(is_above, above, jnp.where(is_below, below, 0.0))


def _discounted_density(
    mortality: Array, drift: Array, vol: Array, rate: Array, **places: Array
) -> Array:
    alpha, beta, peak, discount = stopped = Stopped.at(mortality, drift, vol, rate)
    if "lower" in places or "upper" in places:
        return _between(stopped, places["final"], places.get("lower"), places.get("upper"))
    rise, fall = (
        next((sign * places[name] for name, sign in names.items() if name in places), None)
        for names in (_RISES, _FALLS)
    )
    if (final := places.get("final")) is not None:
        if len(places) == 1:
            return peak * jnp.exp(-jnp.where(final > 0, beta, alpha) * final)
        if rise is not None:
            fall = rise - final
        elif fall is not None:
            rise = final + fall
    for distance, decay in (rise, beta), (fall, -alpha):
        if distance is not None:
            discount *= decay * exp_where(distance >= 0, -decay * distance)
    return discount


def discounted_density(
    mortality: Numbers,
    *,
    drift: Numbers,
    vol: Numbers,
    rate: Numbers = 0,
    final: Numbers | None = None,
    maximum: Numbers | None = None,
    minimum: Numbers | None = None,
    drawdown: Numbers | None = None,
    drawup: Numbers | None = None,
    lower: Numbers | None = None,
    upper: Numbers | None = None,
) -> Array:
    """The density at `tau`, weighted by `exp(-rate tau)`, of the one or two quantities given.

    `final` is `X`, `drawdown` is `maximum - X` and `drawup` is `X - minimum`. The maximum and the
    drawdown are independent exponentials of rates `beta` and `-alpha`:

        f(y, z) = mortality / D * exp(-beta y + alpha z),    y >= 0, z >= 0.

    So are the drawup and minus the minimum. Every other density follows. A pair must come from
    `final`, `maximum` and `drawdown`, or from `final`, `minimum` and `drawup`.

    With a barrier at `lower`, `upper` or both, it is the density of `final` on the paths that touch
    none. That is the kernel of the talk's double barrier option. With `k = beta - alpha`,

        f(y) = mortality / (D k) * exp(-beta y)
            * (1 - exp(k lower)) (1 - exp(-k (upper - y))) / (1 - exp(-k (upper - lower)))

    for `0 < y < upper`, and below 0 it is the mirror image.

    >>> print(f"{discounted_density(0.02, drift=0, vol=0.2, final=0, maximum=0):.4f}")
    1.0000
    """
    given = {"final": final, "maximum": maximum, "minimum": minimum}
    given |= {"drawdown": drawdown, "drawup": drawup}
    places = {name: value for name, value in given.items() if value is not None}
    if len(places) not in (1, 2) or not any(places.keys() <= way for way in _WAYS):
        raise ValueError(
            f"discounted_density got {', '.join(places) or 'no position'}, but takes one, or two "
            "of final, maximum and drawdown, or two of final, minimum and drawup"
        )
    barriers = {name: x for name, x in (("lower", lower), ("upper", upper)) if x is not None}
    if barriers and list(places) != ["final"]:
        raise ValueError(
            f"discounted_density got {', '.join(places)}, but with a barrier it takes final alone"
        )
    model = {"mortality": mortality, "drift": drift, "vol": vol, "rate": rate}
    return evaluate(_discounted_density, **model, **places, **barriers)


def _factorization(mortality: Array, rate: Array) -> Array:
    return jnp.stack([mortality / (mortality + rate), mortality + rate])


def factorization(mortality: Numbers, rate: Numbers) -> tuple[Array, Array]:
    """The factor `E[exp(-rate tau)]`, and the mortality of `tau*`, in

        E[exp(-rate tau) g(X until tau)] = E[exp(-rate tau)] E[g(X until tau*)].

    They are `mortality / (mortality + rate)` and `mortality + rate`, for any functional `g`.
    """
    factor, shifted = evaluate(_factorization, mortality=mortality, rate=rate)
    return factor, shifted


def _covariance_rules(covariance: Any) -> Iterator[Rule]:
    scale = abs(covariance).max()
    symmetric = abs(covariance - covariance.swapaxes(-1, -2)) <= 1e-12 * scale
    yield Rule("covariance", covariance, symmetric, "must be a symmetric matrix")
    if isinstance(covariance, np.ndarray):
        least = np.linalg.eigvalsh(covariance)[..., 0]
        yield Rule(
            "least eigenvalue of covariance", least, least >= -1e-12 * scale, "must be 0 or more"
        )


@Program
@partial(jnp.vectorize, signature="(n),(n),(n,n),()->(n),()")
def _esscher_shift(
    shift: Array, drift: Array, covariance: Array, rate: Array
) -> tuple[Array, Array]:
    push = covariance @ shift
    return drift + push, rate - shift @ (drift + push / 2)


def esscher_shift(
    shift: Numbers, *, drift: Numbers, covariance: Numbers, rate: Numbers = 0
) -> tuple[Array, Array]:
    """The drift `mu + C h` and the rate `delta(h) = delta - h'mu - h'C h / 2` of the talk's (3):

        E[exp(-delta tau) exp(h'X(tau)) g(X)] = E[exp(-delta(h) tau) g(X); h].

    `X` has any number of assets, on the last axis, with the drift `mu` and the covariance `C` a
    year. `h` is the `shift`. The covariance does not change.
    """
    given = {"shift": shift, "drift": drift, "covariance": covariance, "rate": rate}
    inputs = {name: as_numbers("esscher_shift", name, value) for name, value in given.items()}
    assets = inputs["shift"].shape[-1:]
    for name, axes in ("drift", 1), ("covariance", 2):
        if not assets or inputs[name].shape[-axes:] != assets * axes:
            problem = f"has shape {inputs[name].shape}, but shift has {inputs['shift'].shape}"
            raise InputError("esscher_shift", name, f"{problem}: give an entry for each asset")
    enforce("esscher_shift", [finite(name, on_host(value)) for name, value in inputs.items()])
    enforce("esscher_shift", _covariance_rules(on_host(inputs["covariance"])))
    with jax.numpy_rank_promotion("allow"):
        return _esscher_shift(*inputs.values())
