"""The Greeks of an up-and-out call as the spot runs through its barrier. The trade is invented."""

import numpy as np

import greeks
import jaxbarrier as jb

option = jb.Barrier(jb.Call(100), 0.25, upper=120)
market = jb.Market(spot=np.arange(90, 126, 2.5), vol=0.2, rate=0.05, dividend=0.02)
columns = {"spot": market.spot} | greeks.compute(
    option, market, ["delta", "gamma", "vega"]
).as_dict()

print(*(f"{name:>10}" for name in columns))
for row in zip(*columns.values(), strict=True):
    print(*(f"{float(value):z10.4f}" for value in row))
