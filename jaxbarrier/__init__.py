"""Differentiable prices of path-dependent options. Importing it turns on JAX's float64."""

import jax as _jax

from jaxbarrier import formulas
from jaxbarrier._slips import InputWarning
from jaxbarrier.contracts.advance import advance
from jaxbarrier.contracts.american import American
from jaxbarrier.contracts.autocallable import Autocallable
from jaxbarrier.contracts.barrier import Barrier, NoTouch, OneTouch, Rebate
from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.corridor import CorridorOption
from jaxbarrier.contracts.european import European
from jaxbarrier.contracts.exchange import Exchange
from jaxbarrier.contracts.kodi import KODI
from jaxbarrier.contracts.lookbacks import FixedLookback, FloatingLookback, HighLow
from jaxbarrier.contracts.notes import CouponNote, StructuredFloor
from jaxbarrier.contracts.payoffs import Call, Cash, Custom, Digital, Payoff, Put
from jaxbarrier.contracts.schedule import Fixings, ScheduledBarrier, Windows
from jaxbarrier.contracts.term_sheet import from_term_sheet
from jaxbarrier.files import pickles as _pickles
from jaxbarrier.files.json_format import from_json, to_json
from jaxbarrier.files.life_tables import read_life_table
from jaxbarrier.markets.curve import Curve
from jaxbarrier.markets.dividends import Dividends
from jaxbarrier.markets.heston import Heston
from jaxbarrier.markets.local_vol import LocalVol
from jaxbarrier.markets.market import Market
from jaxbarrier.markets.mortality import LifeTable, Lifetime
from jaxbarrier.markets.pair import PairMarket
from jaxbarrier.markets.vanna_volga import VannaVolga
from jaxbarrier.pricers.autocall_parts import AutocallBreakdown
from jaxbarrier.pricers.breakdown import autocall_breakdown, kodi_breakdown
from jaxbarrier.pricers.coupons import (
    corridor_approximation,
    coupon_correlation,
    coupon_law,
    coupon_law_by_moments,
    coupon_moment,
    coupon_probabilities,
)
from jaxbarrier.pricers.exercise_boundary import ExerciseBoundary, exercise_boundary
from jaxbarrier.pricers.kodi import KODIBreakdown
from jaxbarrier.pricers.price import error_estimate, price
from jaxbarrier.pricers.survival import survival_probability
from jaxbarrier.runtime.cache import use_cache

# The global flag: the context manager loses precision silently under a caller's `jit` or `grad`.
_jax.config.update("jax_enable_x64", True)
_pickles.keep_released_homes()

__all__ = [
    "KODI",
    "American",
    "AutocallBreakdown",
    "Autocallable",
    "Barrier",
    "Call",
    "Cash",
    "Contract",
    "CorridorOption",
    "CouponNote",
    "Curve",
    "Custom",
    "Digital",
    "Dividends",
    "European",
    "Exchange",
    "ExerciseBoundary",
    "FixedLookback",
    "Fixings",
    "FloatingLookback",
    "Heston",
    "HighLow",
    "InputWarning",
    "KODIBreakdown",
    "LifeTable",
    "Lifetime",
    "LocalVol",
    "Market",
    "NoTouch",
    "OneTouch",
    "PairMarket",
    "Payoff",
    "Put",
    "Rebate",
    "ScheduledBarrier",
    "StructuredFloor",
    "VannaVolga",
    "Windows",
    "advance",
    "autocall_breakdown",
    "corridor_approximation",
    "coupon_correlation",
    "coupon_law",
    "coupon_law_by_moments",
    "coupon_moment",
    "coupon_probabilities",
    "error_estimate",
    "exercise_boundary",
    "formulas",
    "from_json",
    "from_term_sheet",
    "kodi_breakdown",
    "price",
    "read_life_table",
    "survival_probability",
    "to_json",
    "use_cache",
]
