"""From quotes to a market: implied volatility and fits. Also from a life table to a lifetime."""

from calibration._currency.strikes import strike_at_delta
from calibration._fit import Fit, fit
from calibration._implied import PriceRange, implied_vol, implied_vols, price_range
from calibration._lifetime import LifetimeFit, fit_lifetime
from calibration._reading import read_quotes
from calibration._risk import QuoteRisk, quote_risk
from calibration._solve import solve
from calibration._surface.fit import fit_surface
from jaxbarrier._internal import Quote, SmileQuote

__all__ = [
    "Fit",
    "LifetimeFit",
    "PriceRange",
    "Quote",
    "QuoteRisk",
    "SmileQuote",
    "fit",
    "fit_lifetime",
    "fit_surface",
    "implied_vol",
    "implied_vols",
    "price_range",
    "quote_risk",
    "read_quotes",
    "solve",
    "strike_at_delta",
]
