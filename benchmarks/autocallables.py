"""Speed of autocallables: `python -m benchmarks.autocallables`.

The baseline is pricelib's grid at its defaults, on the standard snowball of its own tests under a
flat volatility. Each peer runs in an environment of its own, which `make bench` builds.
"""

import argparse
import contextlib
import json
import subprocess
from functools import partial
from pathlib import Path

import jax
import numpy as np

import greeks
import jaxbarrier as jb
from benchmarks.timing import medians
from tests.autocallables import reference_price

ROOT = Path(__file__).parents[1]
SPOT = NOTIONAL = 100.0
TRADING_YEAR, CALENDAR_YEAR = 243, 365
SHEET = {"start": "2022-01-05", "years": 1, "first_call_month": 3, "trading_year": TRADING_YEAR}
SHEET |= {"upper": 103.0, "lower": 80.0, "coupon": 0.112}
SHEET |= {"spot": SPOT, "vol": 0.16, "rate": 0.02, "dividend": 0.04}
BATCH, LADDER, BOOK = 256, np.linspace(70, 115, 1000), 500
CHECKED = 5  # notes of a batch or a ladder that are held against the reference
BASELINE = "pricelib", "grid"
# For each of the peers' engines: its title, and the note that it prices.
ENGINES = {
    BASELINE: ("pricelib's grid", "snowball"),
    ("pricelib", "local grid"): ("pricelib's grid, under the surface", "snowball, `LocalVol`"),
    ("pricelib", "quadrature"): ("pricelib's quadrature", "snowball"),
    ("quantark", "quadrature"): ("QuantArk's quadrature", "snowball"),
    ("quantark", "second quadrature"): ("QuantArk's second quadrature", "snowball"),
    ("quantark", "coarse quadrature"): ("the same, made coarse", "snowball"),
}


@contextlib.contextmanager
def peer(name, terms):
    """A function from the name of one of that peer's engines to its price."""
    python = ROOT / f".venv-{name}" / "bin" / "python"
    if not python.exists():
        raise SystemExit(f"{name} has no environment: run `make .venv-{name}/.installed`")
    command = [python, "-m", "benchmarks.snowball_peers", name, json.dumps(terms)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as process:

        def ask(engine):
            print(engine, file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise SystemExit(f"{name} stopped when asked for its {engine}")
            return json.loads(answer)

        yield ask


def surface():
    """A skew that fades with time, on 8 by 13 knots. Its rows end on trading days."""
    times = np.array([15, 30, 45, 60, 90, 120, 180, 243]) / TRADING_YEAR
    positions = np.linspace(-0.5, 0.4, 13)
    skew = (-0.2 * positions + 0.35 * positions**2) / np.sqrt(0.25 + times[:, None])
    return jb.LocalVol(times, SPOT * np.exp(positions), SHEET["vol"] + skew)


def pricelib_terms():
    """It takes the volatility of the nearest level, so it gets one for each unit of price."""
    ours, levels = surface(), np.arange(60.0, 151.0)
    values = ours.at(ours.times[:, None], levels)
    return SHEET | {"surface": [np.asarray(x).tolist() for x in (ours.times, levels, values)]}


def snowball(trading_days, calendar_days):
    """As in pricelib, the price moves in trading time, and interest runs in calendar time."""
    dates, ages = np.array(trading_days) / TRADING_YEAR, np.array(calendar_days) / CALENDAR_YEAR
    redemption = 1 + SHEET["coupon"] * ages
    note = jb.Autocallable(
        dates,
        strike=SPOT,
        notional=NOTIONAL,
        upper=SHEET["upper"],
        redemption=redemption,
        unharmed=redemption[-1],
        lower=SHEET["lower"],
        watched=np.arange(1, trading_days[-1] + 1) / TRADING_YEAR,
    )
    rates = SHEET["rate"] * np.diff(ages, prepend=0) / np.diff(dates, prepend=0)
    rate, dividend = (jb.Curve(dates, rates + x) for x in (0, SHEET["dividend"] - SHEET["rate"]))
    return note, jb.Market(spot=SPOT, vol=SHEET["vol"], rate=rate, dividend=dividend)


def quantark_terms(note, market):
    dates, days = np.append(0, note.dates), np.asarray(note.watched)
    interest = np.cumsum(np.append(0, market.rate.values * np.diff(dates)))
    lists = {"dates": note.dates, "watched": days, "call_coupons": note.redemption - 1}
    lists["zero_rates"] = np.interp(days, dates, interest) / days
    return SHEET | {name: np.asarray(values).tolist() for name, values in lists.items()}


def phoenix(spot=SPOT, vol=0.2, lower=70.0, count=12, memory=True, watched="expiry"):
    """An invented one, with a date a month."""
    terms = {"upper": 100, "coupon": 0.008, "coupon_level": 80, "lower": lower, "memory": memory}
    dates = np.arange(1, count + 1) / 12
    note = jb.Autocallable(dates, strike=SPOT, notional=NOTIONAL, watched=watched, **terms)
    return note, jb.Market(spot=spot, vol=vol, rate=0.04, dividend=0.02)


def programs_of_a_book():
    """How many are compiled for its notes, one by one. It must run before any other price."""
    events, rng = [], np.random.default_rng(4)
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event)
    )
    for count in rng.integers(2, 61, BOOK):
        watched = ["expiry", "always", np.arange(1, count + 1) / 12][rng.integers(3)]
        jb.price(*phoenix(count=count, memory=bool(rng.integers(2)), watched=watched))
    return sum(event.endswith("backend_compile_duration") for event in events)


def worst_error(build, *terms):
    """Of the notional, over `CHECKED` of the notes of `build(*terms)`, as priced together."""
    prices = np.asarray(jb.price(*build(*terms)))
    checked = np.linspace(0, len(prices) - 1, CHECKED).astype(int)
    exact = [reference_price(*build(*(term[i] for term in terms))).price for i in checked]
    return abs(prices[checked] - exact).max() / NOTIONAL


def at_spot(case, spot):
    return case[0], case[1].replace(spot=spot)


def our_runs(cases, batch):
    runs = {"batch": partial(jb.price, *phoenix(*batch))}
    for name, case in cases.items():
        runs[name, "price"] = partial(jb.price, *case)
        runs[name, "Greeks"] = partial(greeks.compute, *case)
        runs[name, "ladder"] = partial(jb.price, *at_spot(case, LADDER))
    return runs


def print_prices(cases, batch, runs, taken):
    exact = {name: reference_price(*case).price for name, case in cases.items()}

    def row(title, seconds, error, target=""):
        ratio = taken[BASELINE] / seconds
        print(f"| {title} | {seconds * 1e3:.3g} | {error:.0e} | {ratio:,.1f} | {target} |")

    print("| price | ms | error | times the speed of pricelib's grid | target |")
    print("| --- " * 5 + "|")
    for engine, (title, name) in ENGINES.items():
        row(title, taken[engine], abs(runs[engine]() - exact[name]) / NOTIONAL)
    for name in cases:
        error = abs(float(runs[name, "price"]()) - exact[name]) / NOTIONAL
        row(f"our {name}", taken[name, "price"], error, 15 if "snowball" in name else "")
    row("our phoenix, each in a batch", taken["batch"] / BATCH, worst_error(phoenix, *batch), 500)


def print_risk(cases, taken):
    print("| note | default Greeks, in prices | 1,000 spots, in prices | the ladder's error |")
    print("| --- " * 4 + "|\n| target | at most 10 | at most 3 | |")
    for name, case in cases.items():
        ratios = (taken[name, work] / taken[name, "price"] for work in ("Greeks", "ladder"))
        error = worst_error(partial(at_spot, case), LADDER)
        print(f"| {name} |", *(f"{ratio:.1f} |" for ratio in ratios), f"{error:.0e} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=11)
    options = parser.parse_args()
    rng = np.random.default_rng(3)
    batch = [rng.uniform(*ends, BATCH) for ends in ((90, 105), (0.15, 0.35), (60, 80))]
    with contextlib.ExitStack() as stack:
        peers = {"pricelib": stack.enter_context(peer("pricelib", pricelib_terms()))}
        note, market = snowball(**peers["pricelib"]("calendar"))
        peers["quantark"] = stack.enter_context(peer("quantark", quantark_terms(note, market)))
        programs = programs_of_a_book()
        cases = {
            "snowball": (note, market),
            "snowball, `LocalVol`": (note, market.replace(vol=surface())),
            "phoenix": phoenix(),
        }
        runs = {(name, engine): partial(peers[name], engine) for name, engine in ENGINES}
        runs |= our_runs(cases, batch)
        taken = medians(runs, options.rounds)
        print_prices(cases, batch, runs, taken)
    print()
    print_risk(cases, taken)
    print(f"\n- Programs for {BOOK} notes with from 2 to 60 dates: {programs} (target: at most 4).")


if __name__ == "__main__":
    main()
