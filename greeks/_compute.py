"""Named Greeks, by automatic differentiation of the price."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial

import jax
import jax.numpy as jnp
from jax import Array

from greeks._result import Greeks
from jaxbarrier import Contract, Market
from jaxbarrier._batching import Batched
from jaxbarrier.contracts.terms import with_fields
from jaxbarrier.pricers.dispatch import check_kinds, is_closed_form, price_block

# Each Greek is the price's partial derivative in these inputs.
_DERIVATIVES = {
    "delta": ("spot",),
    "gamma": ("spot", "spot"),
    "vega": ("vol",),
    "theta": ("time",),
    "rho": ("rate",),
    "lower_barrier": ("lower",),
    "upper_barrier": ("upper",),
    "dividend_rho": ("dividend",),
    "vanna": ("spot", "vol"),
    "volga": ("vol", "vol"),
    "charm": ("spot", "time"),
    "speed": ("spot", "spot", "spot"),
}
_OF_CONTRACT = ("lower", "upper")

NAMES = tuple(_DERIVATIVES)
"""Every Greek that `compute` knows."""

DEFAULT_NAMES = ("delta", "gamma", "vega", "theta", "rho", "lower_barrier", "upper_barrier")
"""The Greeks that `compute` gives unless told otherwise."""

Inputs = dict[str, Array]


def _along(
    value: Callable[[Inputs], Array], fields: Sequence[str], inputs: Inputs
) -> tuple[Array, Array]:
    """The value, and its derivative in each of `fields` in turn, in forward mode.

    Elements are independent, so a tangent of ones gives each its own slope.
    """
    if not fields:
        price = value(inputs)
        return price, price
    field, *rest = fields
    (price, _), (_, slope) = jax.jvp(
        lambda point: _along(value, rest, inputs | {field: point}),
        (inputs[field],),
        (jnp.ones_like(inputs[field]),),
    )
    return price, slope


def _compute_block(names: tuple[str, ...], contract: Contract, market: Market) -> Greeks:
    inputs = {
        field: given
        for name in names
        for field in _DERIVATIVES[name]
        if (given := getattr(contract if field in _OF_CONTRACT else market, field, None))
        is not None
    }

    @jax.jit  # traced once, however many derivatives are taken
    def value(inputs: Inputs) -> Array:
        levels = {field: inputs[field] for field in inputs if field in _OF_CONTRACT}
        quotes = {field: inputs[field] for field in inputs if field not in _OF_CONTRACT}
        return price_block(with_fields(contract, levels), with_fields(market, quotes))

    # One reverse pass gives every first derivative. XLA drops those that nobody asked for.
    price, pull_back = jax.vjp(value, inputs)
    (gradient,) = pull_back(jnp.ones_like(price))
    results = {}
    for name in names:
        fields = _DERIVATIVES[name]
        if len(fields) == 1:
            results[name] = gradient.get(fields[0], jnp.zeros_like(price))
        else:
            # This pass yields the price too, which spares the reverse pass its forward sums.
            price, results[name] = _along(value, fields, inputs)
    return Greeks(
        {"price": price} | {n: jnp.where(jnp.isnan(price), price, results[n]) for n in names}
    )


@cache
def _compiled(names: tuple[str, ...]) -> Batched[Greeks]:
    return Batched(partial(_compute_block, names))


def checked_names(names: Iterable[str] | None) -> tuple[str, ...]:
    if names is None:
        return DEFAULT_NAMES
    listed = dict.fromkeys([names] if isinstance(names, str) else names)
    listed.pop("price", None)
    for name in listed:
        if name not in _DERIVATIVES:
            raise ValueError(f"names has {name!r}, but the Greeks are {', '.join(NAMES)}")
    return tuple(listed)


def compute(contract: Contract, market: Market, names: Iterable[str] | None = None) -> Greeks:
    """The price and the Greeks in `names`, each in the shape to which all fields broadcast.

    A Greek is a plain partial derivative: vega per 1.00 of volatility, theta per year of
    `market.time`, rho with the dividend fixed. That for a missing barrier is 0.

    >>> import jaxbarrier as jb
    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> risk = compute(jb.Barrier(jb.Call(100), 1, lower=85), market, names=["delta", "gamma"])
    >>> print(f"{risk.price:.4f} {risk.delta:.4f} {risk.gamma:.4f}")
    8.7595 0.6444 0.0122
    """
    check_kinds(contract, market)
    return _compiled(checked_names(names))(contract, market, share=is_closed_form(contract))
