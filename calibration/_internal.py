"""All that the command uses of `calibration` beyond its public surface."""

from calibration._currency.fit import roughly_plain
from calibration._currency.result import sides_of
from calibration._flat_vols import flat_vols, nearby_vols
from calibration._heston.start import heston_start
from calibration._reading import for_fitting
