"""From quotes and tables to a market or a lifetime."""

from calibration._lifetime import LifetimeFit, fit_lifetime

__all__ = ["LifetimeFit", "fit_lifetime"]
