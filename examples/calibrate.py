"""Fits a volatility curve to invented quotes, and finds a trade's risk to each of them."""

import jax
import numpy as np

import calibration
import jaxbarrier as jb

expiries = np.array([0.25, 0.5, 1, 2])
start = jb.Market(spot=100, vol=jb.Curve(expiries, 0.2), rate=0.03)
calls = jb.European(jb.Call(100), expiries)
vols = np.array([0.24, 0.22, 0.21, 0.2])


def fitted(vols):
    return calibration.fit(calibration.Quote(calls, vol=vols, spread=0.01), start)


found = fitted(vols)
print(found.report())
for name, value, error in zip(found.names, found.values, found.standard_errors, strict=True):
    print(f"{name} = {value:.4f} +- {error:.4f}")

trade = jb.European(jb.Digital(above=110), 0.75)
risk = jax.grad(lambda vols: jb.price(trade, fitted(vols).market))(vols)
print("vega by quote:", risk.round(4))
