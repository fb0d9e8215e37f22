"""Formulas of plain numbers: arrays in, arrays out. Each is compiled and differentiable."""

from jaxbarrier.formulas.exponential.discounted import (
    discounted_density,
    esscher_shift,
    exponential_roots,
    factorization,
)
from jaxbarrier.formulas.flat.laws import (
    fourier_terms,
    hitting_density,
    hitting_probability,
    hitting_transform,
    killed_density,
)
from jaxbarrier.formulas.heston.characteristic import heston_characteristic
from jaxbarrier.formulas.occupation.law import occupation_atoms, occupation_distribution
from jaxbarrier.formulas.papers.kodi import three_date_kodi
from jaxbarrier.formulas.papers.normals import bivariate_normal, trivariate_normal
from jaxbarrier.formulas.papers.piecewise_linear import piecewise_linear_survival
from jaxbarrier.formulas.papers.rear_end import rear_end_digital

__all__ = [
    "bivariate_normal",
    "discounted_density",
    "esscher_shift",
    "exponential_roots",
    "factorization",
    "fourier_terms",
    "heston_characteristic",
    "hitting_density",
    "hitting_probability",
    "hitting_transform",
    "killed_density",
    "occupation_atoms",
    "occupation_distribution",
    "piecewise_linear_survival",
    "rear_end_digital",
    "three_date_kodi",
    "trivariate_normal",
]
