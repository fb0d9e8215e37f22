"""The Greeks of a double knock-out call as the spot crosses its corridor. The trade is invented."""

import numpy as np

import greeks
import jaxbarrier as jb

option = jb.Barrier(jb.Call(100), 1, lower=80, upper=130)
market = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)
ladder = greeks.sweep(option, market, spot=np.arange(75, 140, 5), names=["delta", "gamma", "vega"])
columns = ladder.columns()

print(*(f"{name:>10}" for name in columns))
for row in zip(*columns.values(), strict=True):
    print(*(f"{value:z10.4f}" for value in row))
greeks.plots.ladder(option, market, np.linspace(70, 140, 400)).savefig("spot_ladder.png", dpi=85)
