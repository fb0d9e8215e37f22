"""All that the command uses of `calibration` beyond its public surface."""

from calibration._heston.start import heston_start
