"""The gradient of the price in every input at once."""

from typing import Generic, NamedTuple, TypeVar

import jax

import jaxbarrier as jb
from greeks._forward import finer
from jaxbarrier._internal import Program, checked_method, method_for, refuse_unresolved

Kind = TypeVar("Kind", bound=jb.Contract)
Setting = TypeVar("Setting", jb.Market, jb.PairMarket)


class Sensitivities(NamedTuple, Generic[Kind, Setting]):
    """A contract and a market in which each number is the price's derivative in that number."""

    contract: Kind
    market: Setting


def _total(contract: jb.Contract, market: Setting) -> tuple[jax.Array, jax.Array]:
    prices = jb.price(contract, market, accuracy=finer(method_for(contract, market), "standard"))
    return prices.sum(), prices


_gradient = Program(jax.grad(_total, argnums=(0, 1), has_aux=True), "sensitivities")


def sensitivities(contract: Kind, market: Setting) -> Sensitivities[Kind, Setting]:
    """The derivative of the price in every number of `contract` and `market`, in one reverse pass.

    Each is shaped like its input. For a batch it is the derivative of the total, so an input that
    several trades share collects the risk of them all.

    >>> market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
    >>> risk = sensitivities(jb.Barrier(jb.Call(100), 1, lower=85), market)
    >>> print(f"{risk.market.vol:.4f} {risk.contract.lower:.4f}")
    26.6429 -0.1326
    """
    method = checked_method(contract, market)
    slopes, prices = _gradient(contract, market)
    refuse_unresolved(method, contract, prices)
    return Sensitivities(*slopes)
