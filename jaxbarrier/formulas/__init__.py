"""Formulas of plain numbers: arrays in, arrays out. Each is compiled and differentiable."""

from jaxbarrier.formulas._laws import (
    fourier_terms,
    hitting_density,
    hitting_probability,
    hitting_transform,
    killed_density,
)

__all__ = [
    "fourier_terms",
    "hitting_density",
    "hitting_probability",
    "hitting_transform",
    "killed_density",
]
