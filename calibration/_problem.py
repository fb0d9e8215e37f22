"""A fit as a least-squares problem in one vector. Volatility enters by its logarithm."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration._quotes import Target, last_dates
from jaxbarrier import Curve, Market
from jaxbarrier._internal import SAME_DATE, with_fields

RATE_UNIT = 0.1  # a step of 1 is then as large for a rate as for the logarithm of a volatility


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
    """`market` is the start, and gives all that is not among the `parameters`.

    `rising` says by quote whether it rises with volatility.
    """

    targets: list[Target]
    market: Market
    smoothness: Array
    rising: Array
    parameters: tuple[str, ...] = field(metadata={"static": True})

    @property
    def is_vol(self) -> np.ndarray:
        return np.array([label.startswith("vol") for label in labels(self.market, self.parameters)])

    @property
    def knots(self) -> np.ndarray:
        """By entry of the vector, which knot of volatility it is; or -1."""
        return np.where(self.is_vol, np.cumsum(self.is_vol) - 1, -1)

    def start(self) -> Array:
        values = jnp.concatenate([_values(getattr(self.market, n)) for n in self.parameters])
        return jnp.where(
            self.is_vol, jnp.log(jnp.where(self.is_vol, values, 1)), values / RATE_UNIT
        )

    def values(self, point: Array) -> Array:
        return jnp.where(self.is_vol, jnp.exp(jnp.where(self.is_vol, point, 0)), point * RATE_UNIT)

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

    @property
    def last_knots(self) -> Array:
        """For each of the `residuals`, the last knot of volatility on which it depends."""
        dates = jnp.concatenate([last_dates(x.quotes, self.market) for x in self.targets])
        times = self.market.vol.times[:-1] if isinstance(self.market.vol, Curve) else jnp.zeros(0)
        steps = [
            np.arange(1, len(_values(getattr(self.market, name)))) * (name == "vol")
            for name in self.parameters
        ]
        return jnp.concatenate([jnp.sum(dates[:, None] > times[None] + SAME_DATE, axis=1), *steps])

    def missed(self, residuals: Array) -> Array:
        """By quote."""
        allowances = jnp.concatenate([target.allowance for target in self.targets])
        return ~(abs(residuals[: len(allowances)]) <= allowances)

    def without_noise(self, residuals: Array, jacobian: Array) -> Array:
        """The `jacobian`, with 0 where a quote is met and has stopped answering to a parameter.

        Such is an option with no time value, which every lower volatility would meet as well.
        """
        noise = jnp.concatenate([target.noise(self.market) for target in self.targets])
        noise = jnp.pad(
            jnp.where(self.missed(residuals), 0, noise), (0, len(jacobian) - len(noise))
        )
        return jnp.where(abs(jacobian) < noise[:, None], 0.0, jacobian)

    def loss(self, point: Array, reversible: bool = False) -> Array:
        return jnp.sum((self.scales * self.residuals(point, reversible)) ** 2) / 2
