"""The four pricing formulas of Lee, Ha and Lee, by their image sums.

Verified against the printed tables and the convolution in tests/formulas/test_closed_forms.py.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbarrier import _checks
from jaxbarrier._checks import Numbers, Rule
from jaxbarrier.formulas.numerics.special import log_ratio, normal_cdf
from jaxbarrier.formulas.papers.formula import Formula, require_count, whole_number
from jaxbarrier.formulas.papers.piecewise_linear import survival

_PAIRS = ("lower", "upper"), ("lower_end", "upper_end"), ("above", "below")


def _value(
    max_k: int,
    *,
    sign: Array,
    knocks_in: Array,
    spot: Array,
    strike: Array,
    times: Array,
    vol: Array,
    rate: Array,
    dividend: Array,
    **levels: Array,
) -> Array:
    """`sign` is 1 for a call and -1 for a put, and `knocks_in` is 1 or 0."""
    logs = {name: log_ratio(level, spot) for name, level in levels.items()}
    kink, life, is_last = log_ratio(strike, spot), times[-1], times == times[-1]
    for name, way in ("above", 1), ("below", -1):
        is_tighter = is_last & (sign == way) & (way * kink > way * logs[name])
        logs[name] = jnp.where(is_tighter, kink, logs[name])

    def chance_of_exercise(drift: Array) -> Array:
        lasting = survival(max_k, times=times, drift=drift * jnp.ones_like(times), vol=vol, **logs)
        in_the_money = normal_cdf(sign * (drift * life - kink) / (vol * jnp.sqrt(life)))
        return jnp.where(knocks_in == 1, in_the_money - lasting, lasting)

    drifts = rate - dividend + vol * vol * np.array([0.5, -0.5])
    in_stock, in_cash = jax.vmap(chance_of_exercise)(drifts)
    stock, cash = spot * jnp.exp(-dividend * life), strike * jnp.exp(-rate * life)
    return sign * (stock * in_stock - cash * in_cash)


def _rules(given: SimpleNamespace) -> Iterator[Rule]:
    for name in "spot", "strike", "times":
        yield _checks.positive(name, getattr(given, name))
    yield _checks.increasing("times", given.times)
    yield _checks.volatility(given.vol)
    yield _checks.finite("rate", given.rate)
    yield _checks.finite("dividend", given.dividend)
    for low, high in _PAIRS:
        yield _checks.not_negative(low, getattr(given, low))
        yield _checks.ordered(low, getattr(given, low), high, getattr(given, high))
    for side, off in ("lower", 0), ("upper", np.inf):
        first, final = getattr(given, side), getattr(given, f"{side}_end")
        alike = (first == off) == (final == off)
        yield Rule(f"{side}_end", final, alike, f"must be {off} exactly where {side} is")


_DATED = ("times", *(name for pair in _PAIRS for name in pair))
_FORMULA = Formula("piecewise_linear_option", _value, _rules, _DATED)


def piecewise_linear_option(
    kind: Literal["call", "put"],
    spot: Numbers,
    strike: Numbers,
    times: Numbers,
    *,
    knock: Literal["out", "in"] = "out",
    lower: Numbers = 0,
    upper: Numbers = np.inf,
    lower_end: Numbers | None = None,
    upper_end: Numbers | None = None,
    above: Numbers = 0,
    below: Numbers = np.inf,
    vol: Numbers,
    rate: Numbers = 0,
    dividend: Numbers = 0,
    max_k: int = 8,
) -> Array:
    """A call or put whose barriers are straight in log-price over each of 1 to 3 periods.

    It expires at the last of the `times`. The levels are those of `piecewise_linear_survival`, but
    as prices, and the sums are cut off at `max_k` as there. After Lee, Ha and Lee:

        knock-out call = S P(A_c; 1) - K P(A_c)
        knock-out put = K P(A_p) - S P(A_p; 1)
        knock-in call = S (N(d_1) - P(A_c; 1)) - K (N(d_2) - P(A_c))
        knock-in put = K (N(-d_2) - P(A_p)) - S (N(-d_1) - P(A_p; 1))

    Here `S` and `K` are the spot and the strike, discounted at `dividend` and at `rate`. `A_c` and
    `A_p` are the paths that touch nothing and end in the money. `P` has the drift
    `rate - dividend - vol**2 / 2`, and `P(.; 1)` that drift plus `vol**2`.

    >>> lines = dict(upper=102.020134, upper_end=144.773461, lower=98.019867, lower_end=69.073433)
    >>> print(f"{piecewise_linear_option('call', 100, 100, 0.5, **lines, vol=0.2, rate=0.03):.4f}")
    0.6474
    """
    _checks.choose(_FORMULA.name, "kind", kind, ("call", "put"))
    _checks.choose(_FORMULA.name, "knock", knock, ("out", "in"))
    require_count(_FORMULA.name, "times", times, most=3, instead="ScheduledBarrier")
    return _FORMULA(
        whole_number(_FORMULA.name, "max_k", max_k, least=0),
        sign=1 if kind == "call" else -1,
        knocks_in=int(knock == "in"),
        spot=spot,
        strike=strike,
        times=times,
        lower=lower,
        upper=upper,
        lower_end=lower if lower_end is None else lower_end,
        upper_end=upper if upper_end is None else upper_end,
        above=above,
        below=below,
        vol=vol,
        rate=rate,
        dividend=dividend,
    )
