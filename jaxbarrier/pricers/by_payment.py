"""What each payment of a contract is worth, and its chance, from a value that is linear in them."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.numerics.loops import Loops
from jaxbarrier.markets.heston import Heston
from jaxbarrier.markets.market import Market

Payments = TypeVar("Payments")

_MOST_FORWARDS = 128  # payments


def worth_and_chance(
    value: Callable[[Payments, Array, Resolution], Array],
    agreed: Payments,
    market: Market,
    resolution: Resolution,
) -> Payments:
    """The gradient of `value(payments, discounting, resolution)`, with discounting and without.

    Under Heston, reverse mode takes minutes to compile, so a few payments go forwards instead.
    """
    count = sum(amounts.size for amounts in jax.tree.leaves(agreed))
    if isinstance(market.vol, Heston) and count <= _MOST_FORWARDS:
        gradient = jax.jacfwd(lambda paid, share: value(paid, share, resolution))
    else:
        reversible = resolution._replace(loops=Loops(reversible=True))
        gradient = jax.grad(lambda paid, share: value(paid, share, reversible))
    return lax.map(lambda discounting: gradient(agreed, discounting), jnp.array([1.0, 0.0]))
