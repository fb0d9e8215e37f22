"""Value and risk of the death benefits of an invented block of variable annuities.

The mortality is an invented Gompertz-Makeham law. Needs the `plot` extra, and writes
death_benefits.png.
"""

import jax
import numpy as np
from matplotlib.figure import Figure

import calibration
import greeks
import jaxbarrier as jb

rng = np.random.default_rng(1)
ages = np.arange(50, 86)
table = jb.LifeTable.gompertz_makeham(ages, a=2e-4, b=3e-6, c=1.124)
lives = calibration.fit_lifetime(table).lifetime

# Forty policies of each age. The fee of 1% acts as a dividend.
premium = rng.uniform(50, 150, (40, len(ages)))
account = premium * rng.uniform(0.7, 1.3, premium.shape)
high_water = np.maximum(premium, account) * rng.uniform(1, 1.15, premium.shape)
market = jb.Market(spot=account, vol=0.18, rate=0.03, dividend=0.01)
guarantees = {
    "return of premium": jb.European(jb.Put(premium), lives),
    "high-water mark": jb.FloatingLookback("put", lives, extreme=high_water),
}


def longevity_risk(guarantee):
    """The change for death rates 10% lower, from the table itself."""

    def value(scale):
        return jb.price(guarantee.replace(expiry=table.replace(qx=scale * table.qx)), market)

    return jax.jvp(value, (1.0,), (-0.1,))[1]


figure = Figure(figsize=(13, 3.4), layout="constrained")
panels = figure.subplots(1, 4)
for name, guarantee in guarantees.items():
    risk = greeks.compute(guarantee, market, ["delta", "vega"])
    measures = {
        "value": risk.price,
        "accounts up 1%": risk.delta * account / 100,
        "volatility up 1 point": risk.vega / 100,
        "mortality down 10%": longevity_risk(guarantee),
    }
    print(f"{name}:", ", ".join(f"{title} {x.sum():,.0f}" for title, x in measures.items()))
    for axes, (title, values) in zip(panels, measures.items(), strict=True):
        axes.plot(ages, 100 * values.sum(axis=0) / premium.sum(axis=0), label=name)
        axes.set(title=title, xlabel="age")
panels[0].set(ylabel="% of premiums")
panels[0].legend()
figure.savefig("death_benefits.png", dpi=85)
