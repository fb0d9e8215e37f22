"""What an autocallable pays, as shares of its notional, and what each date does to its value.

Coupons and calls do not depend on the knock-in, and the value is linear in the coupons owed. So

    value = harmed + owed * recovery + relief,

for the note as if it were knocked in, one unit of owed coupon, and what is regained on the paths
that never are knocked in. Only `relief` feels the lower barrier. Going back through a date, with
`met = [S >= coupon_level]` and `on = [S < upper]`,

    harmed   <- met * coupon + (1 - on) * redemption + on * (harmed + (1 - met) * missed * recovery)
    recovery <- met + on * (1 - met) * recovery,

where `missed` is the coupon if there is memory, and else 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbarrier.contracts.autocall_history import knocked_in_share
from jaxbarrier.contracts.autocallable import Autocallable
from jaxbarrier.contracts.choices import is_chosen, select


class Payments(NamedTuple):
    """The value is linear in these, so its gradient prices each of them.

    By date: the `coupons`, what is `missed` with them and made up later, and the `redemptions`.
    At the end a note pays `unharmed`; or if knocked in `par`, and `puts` times its loss. The last
    two serve to count paths: those that end `in_loss`, and those called with no knock-in.
    """

    coupons: Array
    missed: Array
    redemptions: Array
    owed: Array
    unharmed: Array
    par: Array
    puts: Array
    in_loss: Array
    unharmed_call: Array | None = None

    @classmethod
    def of(cls, note: Autocallable) -> "Payments":
        accrued, one = note._accrued(), jnp.ones(())
        return cls(
            coupons=note.coupon,
            missed=select(is_chosen(note.memory, True), note.coupon, jnp.zeros_like(note.coupon)),
            redemptions=note.redemption + accrued,
            owed=note.owed,
            unharmed=note.unharmed + accrued[-1],
            par=one,
            puts=one,
            in_loss=0 * one,
        )


class OnDate(NamedTuple):
    """What a date has to give, valued on that date. `unit` is the value of 1 that is due then.

    A step that ends on no date of the note has zeros, and `is_date` is false.
    """

    is_date: Array
    unit: Array
    coupon: Array
    missed: Array
    redemption: Array


def through_date(date: OnDate, columns: Array, one: Array, misses: Array, calls: Array) -> Array:
    """`harmed`, and `recovery` if there is a second column, just before the `date`."""
    is_met, harmed = date.is_date & ~misses, columns[0]
    if has_memory := len(columns) > 1:
        harmed += jnp.where(is_met, 0.0, date.missed * columns[1])
    harmed = jnp.where(calls, date.redemption * one, harmed) + is_met * date.coupon * one
    if not has_memory:
        return harmed[None]
    recovery = jnp.where(is_met, date.unit * one, jnp.where(calls, 0.0, columns[1]))
    return jnp.stack([harmed, recovery])


class Ending(NamedTuple):
    """What is paid at the end, if there is no call, times the value of a `unit` that is due then.

    A final price at or below `knock_in` counts as knocked in.
    """

    payments: Payments
    unit: Array
    strike: Array
    gearing: Array
    floor: Array
    knock_in: Array

    def _if_knocked_in(self, price: Array) -> Array:
        paid, loss = (
            self.payments,
            1 - knocked_in_share(price / self.strike, self.gearing, self.floor),
        )
        return paid.par - paid.puts * loss + paid.in_loss * (loss > 0)

    def harmed(self, price: Array) -> Array:
        is_in = price <= self.knock_in
        return self.unit * jnp.where(is_in, self._if_knocked_in(price), self.payments.unharmed)

    def relief(self, price: Array) -> Array:
        return self.unit * (self.payments.unharmed - self._if_knocked_in(price))

    def put_kinks(self) -> Array:
        """The strike, and the price at which the floor is reached, if it is."""
        is_geared = self.gearing > 0
        depth = (1 - self.floor) / jnp.where(is_geared, self.gearing, 1.0)
        return self.strike * jnp.array([1, jnp.where(is_geared, 1 - depth, 0.0)])
