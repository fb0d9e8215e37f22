"""The three-date formula of Wang et al., "A Closed-form Formula for an Option with Discrete and
Continuous Barriers" (2010). Verified against their table and the convolution in
tests/formulas/test_closed_forms.py.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier import _checks
from jaxbarrier._checks import InputError, Numbers, Rule
from jaxbarrier.formulas.flat.perpetual import decay
from jaxbarrier.formulas.numerics.special import FAR, log_ratio
from jaxbarrier.formulas.papers.formula import Formula
from jaxbarrier.formulas.papers.piecewise_linear import survival


def _value(
    *,
    spot: Array,
    dates: Array,
    lower: Array,
    upper: Array,
    rebate: Array,
    floor: Array,
    vol: Array,
    rate: Array,
    dividend: Array,
) -> Array:
    low, high, kink = (log_ratio(level, spot) for level in (lower, upper, floor))
    kink = jnp.where(kink < high, kink, high)
    drift = rate - dividend - vol * vol / 2
    root = jnp.sqrt(drift * drift + 2 * rate * vol * vol)

    def chances(count: int, *events: tuple[Array, Array | float, Array | float]) -> Array:
        """For each drift and interval: of lasting to date `count`, and being in it then."""

        def chance(event: Array) -> Array:
            each = jnp.ones(count)
            lines = {
                "lower": low * each,
                "lower_end": low * each,
                "upper": FAR * each,
                "upper_end": FAR * each,
            }
            above, below = (-FAR * each).at[-1].set(event[1]), (high * each).at[-1].set(event[2])
            return survival(
                1,
                times=dates[:count],
                drift=event[0] * each,
                vol=vol,
                above=above,
                below=below,
                **lines,
            )

        return lax.map(chance, jnp.array(events))

    # Either root serves as the changed drift. Under the negative one no large factor arises.
    each_date = (-root, -FAR, FAR), (-root, -FAR, high), (drift, high, FAR)
    at_end = (drift, -FAR, kink), (drift + vol * vol, kink, high)
    found = chances(1, *each_date), chances(2, *each_date), chances(3, *each_date, *at_end)
    untouched, continuing, called = jnp.stack([date[:3] for date in found], axis=1)
    touches = 1 + continuing[:2].sum() - untouched.sum()
    delivery = lower * jnp.exp(-low * decay(-drift, root, rate, vol)) * touches
    discounts = jnp.exp(-rate * dates)
    cash = rebate * discounts @ called + floor * discounts[2] * found[2][3]
    stock = spot * jnp.exp(-dividend * dates[2]) * found[2][4]
    return jnp.where(spot <= lower, spot, delivery + cash + stock)


def _rules(given: Any) -> Iterator[Rule]:
    for name in "spot", "dates", "lower":
        yield _checks.positive(name, getattr(given, name))
    for name in "rebate", "rate", "dividend":
        yield _checks.finite(name, getattr(given, name))
    yield _checks.increasing("dates", given.dates)
    yield _checks.ordered("lower", given.lower, "upper", given.upper)
    yield _checks.not_negative("floor", given.floor)
    yield _checks.volatility(given.vol)
    drift = given.rate - given.dividend - given.vol**2 / 2
    demand = "the formula needs drift**2 + 2 rate vol**2 > 0: price a KODI contract instead"
    yield Rule("rate", given.rate, drift**2 + 2 * given.rate * given.vol**2 > 0, demand)


_FORMULA = Formula("three_date_kodi", _value, _rules, ("dates",))


def three_date_kodi(
    spot: Numbers,
    dates: Numbers,
    *,
    lower: Numbers,
    upper: Numbers,
    rebate: Numbers,
    floor: Numbers,
    vol: Numbers,
    rate: Numbers = 0,
    dividend: Numbers = 0,
) -> Array:
    """The value at time 0 of a `KODI` with three `dates`. The paper's (1) to (8):

        A = lower exp(l (mu - nu) / vol**2) P_nu(the lower barrier ends it)
        B = rebate * sum of exp(-rate t_i) P_mu(called on t_i) + floor exp(-rate T) P_mu(floored)
        C = spot exp(-dividend T) P_(mu + vol**2)(held to the end, above the floor)

    Here `l = log(lower / spot)`, `mu = rate - dividend - vol**2 / 2`, `P_m` has the drift `m`,
    and `nu**2 = mu**2 + 2 rate vol**2`. The paper prints C with `mu + vol**2 / 2` and no dividend.

    >>> terms = dict(lower=0.85, upper=1.1, rebate=1.2, floor=1, vol=0.2, rate=0.02, dividend=0.04)
    >>> print(f"{three_date_kodi(1, [0.25, 0.5, 0.75], **terms):.5f}")
    1.00061
    """
    if _checks.as_numbers(_FORMULA.name, "dates", dates).shape[-1:] != (3,):
        raise InputError(_FORMULA.name, "dates", "must have 3 entries: use KODI for other counts")
    terms = {"lower": lower, "upper": upper, "rebate": rebate, "floor": floor}
    return _FORMULA(spot=spot, dates=dates, **terms, vol=vol, rate=rate, dividend=dividend)
