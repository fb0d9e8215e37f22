"""Differentiable prices of barrier options. Importing this package turns on JAX's float64."""

import jax as _jax

from jaxbarrier import formulas
from jaxbarrier.contracts.barrier import Barrier, NoTouch, OneTouch, Rebate
from jaxbarrier.contracts.european import Contract, European
from jaxbarrier.contracts.market import Market
from jaxbarrier.contracts.payoffs import Call, Cash, Custom, Digital, Payoff, Put
from jaxbarrier.pricers.dispatch import price

# The global flag: the context manager loses precision silently under a caller's `jit` or `grad`.
_jax.config.update("jax_enable_x64", True)

__all__ = [
    "Barrier",
    "Call",
    "Cash",
    "Contract",
    "Custom",
    "Digital",
    "European",
    "Market",
    "NoTouch",
    "OneTouch",
    "Payoff",
    "Put",
    "Rebate",
    "formulas",
    "price",
]
