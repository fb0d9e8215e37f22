"""The parts of one autocallable's value, and the chances of what may become of it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbarrier.contracts.autocallable import Autocallable
from jaxbarrier.contracts.choices import is_chosen
from jaxbarrier.formulas.convolution.mesh import Resolution
from jaxbarrier.formulas.numerics.loops import Loops
from jaxbarrier.markets.market import Market
from jaxbarrier.pricers.autocall_payments import Payments
from jaxbarrier.pricers.autocallable import value
from jaxbarrier.pricers.same_date import is_after


class AutocallBreakdown(NamedTuple):
    """`coupons + redemption + put` is the price. Chances are under the pricing measure.

    `redemption` is all that is paid back, as if a knock-in cost nothing below par. `put` is that
    cost, and so is negative. On a last axis of dates, `call_chances` are those of a call on each,
    `coupon_chances` of its coupon being paid then, and `late_coupon_chances` of memory making it
    up. A knock-in counts if it comes before the note ends, and a loss is a put that ends in the
    money. `expected_life` is in years from now.
    """

    coupons: Array
    redemption: Array
    put: Array
    call_chances: Array
    coupon_chances: Array
    late_coupon_chances: Array
    knock_in_chance: Array
    loss_chance: Array
    expected_life: Array


def parts(note: Autocallable, market: Market, resolution: Resolution) -> AutocallBreakdown:
    """For one spot, from the gradient in the payments, with discounting and without."""
    agreed = Payments.of(note)._replace(unharmed_call=jnp.zeros(()))
    resolution = resolution._replace(loops=Loops(reversible=True))
    gradient = jax.grad(lambda paid, share: value(paid, share, note, market, resolution)[0])
    both = lax.map(lambda discounting: gradient(agreed, discounting), jnp.array([1.0, 0.0]))
    worth = jax.tree.map(lambda part, paid: note.notional * jnp.sum(part[0] * paid), both, agreed)
    is_live = (note.notional != 0) & ~is_after(market.time, note.dates[-1])
    chance = jax.tree.map(lambda part: is_live * part[1], both)
    waits = jnp.where(is_after(note.dates, market.time), note.dates - market.time, 0.0)
    found = AutocallBreakdown(
        coupons=worth.coupons + worth.missed + worth.owed,
        redemption=worth.redemptions + worth.unharmed + worth.par,
        put=worth.puts,
        call_chances=chance.redemptions,
        coupon_chances=chance.coupons,
        late_coupon_chances=is_chosen(note.memory, True) * chance.missed,
        knock_in_chance=is_live - chance.unharmed - chance.unharmed_call,
        loss_chance=chance.in_loss,
        expected_life=is_live * waits[-1] - chance.redemptions @ (waits[-1] - waits),
    )
    return jax.tree.map(lambda part: part[None], found)
