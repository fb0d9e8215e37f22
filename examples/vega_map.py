"""From a chain of quotes to a barrier's vega by expiry and strike. The chain is invented."""

import warnings
from pathlib import Path

import numpy as np

import calibration
import greeks
import jaxbarrier as jb

with warnings.catch_warnings(record=True, action="always") as notices:
    quotes, market = calibration.read_quotes(Path(__file__).with_name("chain.csv"))
print(*(notice.message for notice in notices), sep="\n")  # what it found, and what it left out
fit = calibration.fit_surface(quotes, market)
print(f"{len(quotes) - fit.missed.sum()} of {len(quotes)} quotes are repriced within bid and ask")

option = jb.Barrier(jb.Call(100), 347 / 365, upper=125)
risk = calibration.quote_risk(fit, option)
print(f"an up-and-out call is worth {jb.price(option, fit.market):.4f}")

# The quotes are prices, so the risk to each is how many of that option the barrier is like.
# Times the option's own vega, it is the risk to the quote's implied volatility.
strikes = np.array([quote.contract.payoff.strike for quote in quotes])
expiries = np.array([quote.contract.expiry for quote in quotes])
vols = calibration.implied_vol([x.contract for x in quotes], market, [x.price for x in quotes])
calls = jb.European(jb.Call(strikes), expiries)  # a put has the vega of the call at its strike
vegas = risk.quotes * greeks.compute(calls, market.replace(vol=vols), names=["vega"]).vega

for expiry in np.unique(expiries):
    print(f"vega to {expiry:.2f} years: {vegas[expiries == expiry].sum():z8.3f}")
greeks.plots.vega_map(expiries, strikes, vegas).savefig("vega_map.png", dpi=85)
