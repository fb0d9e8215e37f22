"""Formulas of plain numbers: arrays in, arrays out. Each is compiled and differentiable."""

from jaxbarrier.formulas.exponential.discounted import (
    discounted_density,
    esscher_shift,
    exponential_roots,
    factorization,
)
from jaxbarrier.formulas.heston.characteristic import heston_characteristic
from jaxbarrier.formulas.occupation.law import occupation_atoms, occupation_distribution
from jaxbarrier.formulas.papers.digitals import multi_period_digital, rear_end_digital
from jaxbarrier.formulas.papers.kodi import KODITerms, kodi_terms, three_date_kodi
from jaxbarrier.formulas.papers.laws import (
    fourier_terms,
    hitting_density,
    hitting_probability,
    hitting_transform,
    killed_density,
)
from jaxbarrier.formulas.papers.linear_options import piecewise_linear_option
from jaxbarrier.formulas.papers.moments import moment_coefficients
from jaxbarrier.formulas.papers.normals import bivariate_normal, trivariate_normal
from jaxbarrier.formulas.papers.piecewise_linear import piecewise_linear_survival

__all__ = [
    "KODITerms",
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
    "kodi_terms",
    "moment_coefficients",
    "multi_period_digital",
    "occupation_atoms",
    "occupation_distribution",
    "piecewise_linear_option",
    "piecewise_linear_survival",
    "rear_end_digital",
    "three_date_kodi",
    "trivariate_normal",
]
