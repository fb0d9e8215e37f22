"""Writes invented books that are as varied as a desk's: every mix of terms and count of dates."""

import csv
import random

COLUMNS = (
    *("id", "contract", "payoff", "strike", "expiry", "lower", "upper", "knock"),
    *(
        "rebate_lower",
        "rebate_upper",
        "rebate_at",
        "touched",
        "fixings",
        "dates",
        "coupon",
        "floor",
    ),
    *("quantity", "spot", "vol", "rate", "dividend"),
)
LEVELS = {"lower": (70, 95), "upper": (105, 140)}
PAYOFFS = {"call": 3, "put": 3, "digital_call": 1, "digital_put": 1}
CONTRACTS = {"barrier": 4, "no_touch": 1, "one_touch": 1}


def _weighted(rng, weights):
    return rng.choices(list(weights), list(weights.values()))[0]


def flat_trade(rng):
    """Its expiry is a whole day, for QuantLib. Some are touched, and some have rebates."""
    sides = rng.choice([["lower"], ["upper"], ["lower", "upper"]])
    trade = {"contract": _weighted(rng, CONTRACTS), "expiry": rng.randint(18, 730) / 365}
    trade |= {side: round(rng.uniform(*LEVELS[side]), 2) for side in sides}
    if rng.random() < 0.08:
        trade["touched"] = rng.choice(sides)
    if trade["contract"] == "barrier":
        trade["payoff"], trade["knock"] = _weighted(rng, PAYOFFS), rng.choice(["in", "out"])
        trade["strike"] = round(rng.uniform(85, 115), 2)
        if rng.random() < 0.3:
            trade["rebate_at"] = rng.choice(["hit", "expiry"])
            trade |= {f"rebate_{side}": 2 for side in sides}
    return trade


def monthly(count):
    return ";".join(f"{0.03 + month / 12:.4f}" for month in range(count))


def dated_trade(rng):
    """A barrier on fixings, a KODI or a coupon note, on 2 to 36 monthly dates."""
    dates, kind = monthly(rng.randint(2, 36)), rng.choice(["fixings", "kodi", "coupon_note"])
    if kind == "kodi":
        levels = {"lower": 75, "upper": 110, "rebate_upper": 115, "floor": 100}
        return {"contract": kind, "dates": dates, **levels}
    if kind == "coupon_note":
        return {"contract": kind, "dates": dates, "lower": 80, "upper": 120, "floor": 2}
    terms = {"payoff": rng.choice(["call", "put"]), "knock": rng.choice(["in", "out"])}
    terms |= rng.choice([{"lower": 80}, {"upper": 130}])
    expiry = dates.rpartition(";")[2]
    return {
        "contract": "scheduled_barrier",
        "strike": 100,
        "expiry": expiry,
        "fixings": dates,
        **terms,
    }


def write(path, trades, seed=0):
    rng = random.Random(seed)
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS)
        writer.writeheader()
        for number, trade in enumerate(trades):
            market = {"spot": 100, "vol": round(rng.uniform(0.15, 0.3), 3), "rate": 0.03}
            held = {"id": f"T{number}", "quantity": rng.randint(1, 99), "dividend": 0.01}
            writer.writerow(trade | market | held)
    return path


def varied(flat, dated, seed):
    rng = random.Random(seed)
    return [flat_trade(rng) for _ in range(flat)] + [dated_trade(rng) for _ in range(dated)]
