"""One-touch prices across levels, under four views of one invented currency smile.

The three that know the smile agree on its plain options, and still differ on a touch.
"""

import numpy as np
from matplotlib.figure import Figure

import calibration
import jaxbarrier as jb

SPOT, EXPIRY = 1.17, 1.0
tenors = np.array([0.25, 0.5, 1])
atm = np.array([0.0805, 0.0815, 0.083])
rr25, bf25 = np.array([-0.0095, -0.0115, -0.0125]), np.array([0.0025, 0.0033, 0.0038])
rr10, bf10 = np.array([-0.018, -0.022, -0.024]), np.array([0.009, 0.0125, 0.015])
smile = calibration.SmileQuote(
    tenors, atm=atm, rr25=rr25, bf25=bf25, rr10=rr10, bf10=bf10, strangle="smile"
)

flat = jb.Market(spot=SPOT, vol=atm[-1], rate=0.035, dividend=0.02)
wings = atm[-1] + bf25[-1] + np.array([-0.5, 0.5]) * rr25[-1]
start = jb.Heston(variance=0.007, long_variance=0.01, reversion=1, vol_of_vol=0.3, correlation=0)
fits = {
    "local volatility": calibration.fit_surface(smile, flat),
    "Heston": calibration.fit(smile, flat.replace(vol=start)),
}
markets = {
    "Black-Scholes": flat,
    "vanna-volga": flat.replace(vol=jb.VannaVolga(put=wings[0], atm=atm[-1], call=wings[1])),
    **{name: fit.market for name, fit in fits.items()},
}
for name, fit in fits.items():
    print(f"{name} misses no quote by more than {1e4 * abs(fit.residuals).max():.1f} basis points")

# In one batch, a lower level of 0 or an upper one of infinity switches that side off.
levels = SPOT * np.exp(np.arange(-26, 23) / 100)
lower, upper = np.where(levels <= SPOT, levels, 0), np.where(levels > SPOT, levels, np.inf)
touch = jb.OneTouch(EXPIRY, lower=lower, upper=upper, amount=100)
prices = {name: jb.price(touch, market) for name, market in markets.items()}

figure = Figure(figsize=(10, 4.2), layout="constrained")
whole, excess = figure.subplots(1, 2, sharex=True)
for (name, price), style in zip(prices.items(), ["k:", "C0--", "C1-", "C2-"], strict=True):
    gap = price - prices["Black-Scholes"]
    whole.plot(levels, price, style, label=name)
    excess.plot(levels, gap, style)
    if name != "Black-Scholes":
        print(f"{name} is from {gap.min():+.1f} to {gap.max():+.1f} points of Black-Scholes")
whole.set(title="A one-year one-touch", xlabel="level", ylabel="price, % of the payment")
excess.set(title="Less its Black-Scholes price", xlabel="level", ylabel="% of the payment")
for axes in whole, excess:
    axes.axvline(SPOT, color="grey", linewidth=0.5)
whole.legend()
figure.savefig("touch_by_model.png", dpi=85)
