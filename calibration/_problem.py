"""A fit as a least-squares problem in one vector. Volatility enters by its logarithm."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration._quotes import Target
from jaxbarrier import Curve, Market
from jaxbarrier._internal import with_fields

_RATE_UNIT = 0.1  # a step of 1 is then as large for a rate as for the logarithm of a volatility


def _values(value: Curve | Array) -> Array:
    if isinstance(value, Curve):
        return jnp.broadcast_to(value.values, value.times.shape)
    return jnp.reshape(value, 1)


def labels(market: Market, parameters: tuple[str, ...]) -> tuple[str, ...]:
    """Of each entry of the vector: `vol`, or `vol[0]` for a knot."""
    found: list[str] = []
    for name in parameters:
        curved = isinstance(value := getattr(market, name), Curve)
        found += [f"{name}[{i}]" for i in range(len(value.times))] if curved else [name]
    return tuple(found)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """`market` is the start, and gives all that is not among the `parameters`."""

    targets: list[Target]
    market: Market
    smoothness: Array
    parameters: tuple[str, ...] = field(metadata={"static": True})

    @property
    def is_vol(self) -> np.ndarray:
        return np.array([label.startswith("vol") for label in labels(self.market, self.parameters)])

    def start(self) -> Array:
        values = jnp.concatenate([_values(getattr(self.market, n)) for n in self.parameters])
        return jnp.where(
            self.is_vol, jnp.log(jnp.where(self.is_vol, values, 1)), values / _RATE_UNIT
        )

    def values(self, point: Array) -> Array:
        return jnp.where(self.is_vol, jnp.exp(jnp.where(self.is_vol, point, 0)), point * _RATE_UNIT)

    def market_at(self, point: Array) -> Market:
        values, changes = self.values(point), {}
        for name in self.parameters:
            old = getattr(self.market, name)
            new, values = jnp.split(values, [len(_values(old))])
            changes[name] = with_fields(old, {"values": new}) if isinstance(old, Curve) else new[0]
        return with_fields(self.market, changes)

    def residuals(self, point: Array, reversible: bool = False) -> Array:
        """Those of the quotes, in their own units, and then the steps between knots."""
        market = self.market_at(point)
        parts = [target.residuals(market, reversible) for target in self.targets]
        steps = [jnp.diff(_values(getattr(market, name))) for name in self.parameters]
        return jnp.concatenate(parts + steps)

    @property
    def scales(self) -> Array:
        """What each of the `residuals` is multiplied by, before it is squared."""
        steps = jnp.full(len(self.is_vol) - len(self.parameters), jnp.sqrt(self.smoothness))
        return jnp.concatenate([*(target.scale for target in self.targets), steps])

    def loss(self, point: Array, reversible: bool = False) -> Array:
        return jnp.sum((self.scales * self.residuals(point, reversible)) ** 2) / 2
