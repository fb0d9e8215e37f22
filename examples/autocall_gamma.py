"""A note's gamma through its call level, two days before a call date. The note is invented.

A simulation has to bump the spot: a wide bump blurs the gamma, and a narrow one drowns it in noise.
"""

import numpy as np
from matplotlib.figure import Figure

import greeks
import jaxbarrier as jb

PATHS = 50_000
dates, upper, lower = np.array([0.25, 0.5, 0.75, 1]), 100, 75
redemption = 1 + 0.08 * dates
note = jb.Autocallable(
    dates, strike=100, notional=100, upper=upper, redemption=redemption, lower=lower
)
vol, rate, today = 0.25, 0.04, dates[0] - 2 / 365
spots = np.linspace(93, 107, 71)
market = jb.Market(spot=spots, vol=vol, rate=rate, time=today)
gamma = greeks.compute(note, market, names=["gamma"]).gamma

# Every spot and every bump takes the same paths, as a careful simulation would.
steps = np.diff(dates, prepend=today)[:, None]
shocks = np.random.default_rng(0).standard_normal((len(dates), PATHS))
growth = np.exp(np.cumsum((rate - vol**2 / 2) * steps + vol * np.sqrt(steps) * shocks, axis=0))
discounts = np.exp(-rate * (dates - today))


def simulated(spot):
    prices = spot * growth
    paid = discounts[-1] * np.where(prices[-1] <= lower, prices[-1], 100)
    for date in reversed(range(len(dates))):  # so that the earliest call has the last word
        paid = np.where(prices[date] >= upper, discounts[date] * 100 * redemption[date], paid)
    return paid.mean()


figure = Figure(figsize=(9, 4.2), layout="constrained")
axes = figure.subplots()
axes.plot(spots, gamma, color="black", linewidth=2, label="jaxbarrier", zorder=3)
print(f"gamma runs from {gamma.min():.3f} to {gamma.max():.3f}")
for bump, style in (2, "--"), (0.5, "."):
    down, middle, up = (np.array([simulated(x) for x in spots + h]) for h in (-bump, 0, bump))
    bumped = (down - 2 * middle + up) / bump**2
    axes.plot(spots, bumped, style, label=f"{PATHS:,} paths, bumped by {bump}")
    print(f"a simulation bumped by {bump} is off by up to {abs(bumped - gamma).max():.3f}")
axes.axvline(upper, color="grey", linestyle=":", label="call level")
axes.set(title="Two days before a call date", xlabel="spot", ylabel="gamma, on a notional of 100")
axes.legend()
figure.savefig("autocall_gamma.png", dpi=85)
