"""Greeks of flat trades: each element has inputs of its own, so one reverse pass serves."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import jax
import jax.numpy as jnp
from jax import Array

from greeks._names import DEFAULT_NAMES, DERIVATIVES, OF_CONTRACT
from greeks._result import Greeks
from jaxbarrier import Contract, Market
from jaxbarrier._internal import (
    AnyMarket,
    ByElement,
    Method,
    element_prices,
    fields,
    shifted,
    with_fields,
)

Inputs = dict[str, Array]

# A general program is slow to compile, and further first derivatives add little to its run.
_USUAL_SETS = tuple(name for name in DEFAULT_NAMES if name != "gamma"), DEFAULT_NAMES


def _along(
    value: Callable[[Inputs], Array], chain: Sequence[str], inputs: Inputs
) -> tuple[Array, Array]:
    """The value, and its derivative in each field of `chain` in turn, in forward mode.

    Elements are independent, so a tangent of ones gives each its own slope.
    """
    if not chain:
        price = value(inputs)
        return price, price
    field, *rest = chain
    (price, _), (_, slope) = jax.jvp(
        lambda point: _along(value, rest, inputs | {field: point}),
        (inputs[field],),
        (jnp.ones_like(inputs[field]),),
    )
    return price, slope


def _compute_block(names: tuple[str, ...], contract: Contract, market: Market) -> Greeks:
    present = fields(contract, market)  # a side that the trade lacks has a Greek of 0
    wanted = (field for name in names for field in DERIVATIVES[name])
    inputs = {field: present[field].value for field in wanted if field in present}
    has_smile = market._model != "flat"  # whose vega is the parallel shift of several numbers
    if has_smile and "vol" in inputs:
        inputs["vol"] = jnp.zeros_like(market.spot)

    @jax.jit  # traced once, however many derivatives are taken
    def value(inputs: Inputs) -> Array:
        levels = {field: inputs[field] for field in inputs if field in OF_CONTRACT}
        quotes = {field: inputs[field] for field in inputs if field not in OF_CONTRACT}
        shifts = {"vol": quotes.pop("vol")} if has_smile and "vol" in quotes else {}
        moved = with_fields(contract, levels), with_fields(market, quotes)
        return element_prices(*shifted(*moved, shifts))

    # One reverse pass gives every first derivative. XLA drops those that nobody asked for.
    price, pull_back = jax.vjp(value, inputs)
    (gradient,) = pull_back(jnp.ones_like(price))
    results = {}
    for name in names:
        chain = DERIVATIVES[name]
        if len(chain) == 1 or chain[0] not in inputs:
            results[name] = gradient.get(chain[0], jnp.zeros_like(price))
        else:
            # This pass yields the price too, which spares the reverse pass its forward sums.
            price, results[name] = _along(value, chain, inputs)
    return Greeks(
        {"price": price} | {n: jnp.where(jnp.isnan(price), price, results[n]) for n in names}
    )


@cache
def _program(names: tuple[str, ...]) -> ByElement[Greeks]:
    return ByElement(partial(_compute_block, names), f"greeks {names}")


@cache
def _smile_program(names: tuple[str, ...]) -> ByElement[Greeks]:
    """A price then holds second derivatives. Fused, theirs take three times as long to compile."""
    return ByElement(partial(_compute_block, names), f"smile greeks {names}", fused=False)


def compute(
    method: Method, contract: Contract, market: AnyMarket, names: tuple[str, ...], may_share: bool
) -> Greeks:
    sets = _USUAL_SETS if contract._is_general else ()
    computed = next((usual for usual in sets if set(names) <= set(usual)), names)
    program = _program if market._model == "flat" else _smile_program
    found = program(computed)(method, contract, market, may_share=may_share)
    if computed == names:
        return found
    return Greeks({name: getattr(found, name) for name in ("price", *names)})
