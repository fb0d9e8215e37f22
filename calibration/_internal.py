"""All that the command uses of `calibration` beyond its public surface."""

from calibration._currency.result import sides_of

__all__ = ["sides_of"]
