"""Value and risk of the death benefits of an invented block of variable annuities, and fair fees.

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
anniversaries = np.arange(81)


def guarantees(life, premium, high_water):
    """What each adds to the account at death. A ratchet needs the table, and no fitted `life`."""
    return {
        "return of premium": jb.European(jb.Put(premium), life),
        "annual ratchet": jb.FloatingLookback(
            "put", table, extreme=high_water, fixings=anniversaries
        ),
        "high-water mark": jb.FloatingLookback("put", life, extreme=high_water),
    }


# Forty policies of each age. The fee of 1% acts as a dividend.
premium = rng.uniform(50, 150, (40, len(ages)))
account = premium * rng.uniform(0.7, 1.3, premium.shape)
high_water = np.maximum(premium, account) * rng.uniform(1, 1.15, premium.shape)
market = jb.Market(spot=account, vol=0.18, rate=0.03, dividend=0.01)


def longevity_risk(guarantee):
    """The change for death rates 10% lower, from the table itself."""

    def value(scale):
        return jb.price(guarantee.replace(expiry=table.replace(qx=scale * table.qx)), market)

    return jax.jvp(value, (1.0,), (-0.1,))[1]


def fair_fee(guarantee, issue_ages):
    """The yearly share of a new account of 1 whose fees until death pay for the guarantee.

    Those fees are worth the account today less the account at death.
    """
    life = table.replace(age=issue_ages)
    guarantee, account_at_death = guarantee.replace(expiry=life), jb.European(jb.Call(0), life)
    low, high = np.zeros(len(issue_ages)), np.full(len(issue_ages), 0.2)
    for _ in range(16):
        fee = (low + high) / 2
        charged = market.replace(spot=1, dividend=fee)
        is_enough = 1 - jb.price(account_at_death, charged) > jb.price(guarantee, charged)
        low, high = np.where(is_enough, low, fee), np.where(is_enough, fee, high)
    return (low + high) / 2


figure = Figure(figsize=(15, 3.4), layout="constrained")
*panels, fees = figure.subplots(1, 5)
for name, guarantee in guarantees(lives, premium, high_water).items():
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

issue_ages = ages[::5]
for name, guarantee in guarantees(table, premium=1, high_water=1).items():
    fee = fair_fee(guarantee, issue_ages)
    by_age = (f"{x:.2%} at {age}" for age, x in zip(issue_ages, fee, strict=True))
    print(f"fair yearly fee, {name}:", ", ".join(by_age))
    fees.plot(issue_ages, 100 * fee)
fees.set(title="fair fee of a new policy", xlabel="age", ylabel="% of the account a year")
panels[0].set(ylabel="% of premiums")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.savefig("death_benefits.png", dpi=85)
