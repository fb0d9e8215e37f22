"""A market under `Heston` as plain numbers, for the references. Only public attributes are read."""

import numpy as np

from tests.local_vol_terms import Rates


def faded(speed, duration):
    """The integral of `exp(-speed * t)` over that duration."""
    return -np.expm1(-speed * duration) / speed if speed else duration


class HestonModel(Rates):
    def __init__(self, market):
        super().__init__(market)
        self.variance = float(market.vol.variance)
        self.long_variance = float(market.vol.long_variance)
        self.reversion = float(market.vol.reversion)
        self.vol_of_vol = float(market.vol.vol_of_vol)
        self.correlation = float(market.vol.correlation)

    def total_variance(self, duration):
        """The mean of the variance's integral over that time from now."""
        excess = self.variance - self.long_variance
        return self.long_variance * duration + excess * faded(self.reversion, duration)
