"""Speed of lookbacks on dates, and of ratchets: `python -m benchmarks.lookbacks`."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxbarrier as jb
from benchmarks.timing import medians
from tests import watched_lookbacks as references

TERMS = {"vol": 0.2, "rate": 0.05, "dividend": 0.02}
MARKET = jb.Market(spot=100, **TERMS)
DATES, PATHS_AT_ONCE, STANDARD_ERROR = 252, 2**14, 1e-4
POLICIES, CHECKED = 1000, (0, 333, 999)


@partial(jax.jit, static_argnames="blocks")
def monte_carlo(key, blocks):
    """The mean and the deviation of what a floating put on a spot of 1 pays, discounted."""
    vol, rate, dividend = TERMS.values()
    move, deviation = (rate - dividend - vol**2 / 2) / DATES, vol / math.sqrt(DATES)

    def one_date(state, key):
        position, highest = state
        position += move + deviation * jax.random.normal(key, position.shape)
        return (position, jnp.maximum(highest, position)), None

    def one_block(key):
        start = jnp.zeros(PATHS_AT_ONCE)
        (final, highest), _ = lax.scan(one_date, (start, start), jax.random.split(key, DATES))
        return math.exp(-rate) * (jnp.exp(highest) - jnp.exp(final))

    payments = lax.map(one_block, jax.random.split(key, blocks))
    return payments.mean(), payments.std()


def row(work, ours, error, peer, theirs, their_error, ratio, target):
    print(
        f"| {work} | {ours * 1e3:,.0f} | {error:.0e} | {peer} | {theirs * 1e3:,.0f} "
        f"| {their_error:.0e} | {ratio:,.1f} | {target} |"
    )


def race_simulation():
    contract, key = (
        jb.FloatingLookback("put", 1, fixings=np.arange(DATES + 1) / DATES),
        jax.random.key(1),
    )
    exact = references.spitzer(DATES, 1, side=1, **TERMS)
    blocks = math.ceil((monte_carlo(key, blocks=4)[1] / STANDARD_ERROR) ** 2 / PATHS_AT_ONCE)
    runs = {"ours": lambda: jb.price(contract, MARKET), "peer": lambda: monte_carlo(key, blocks)}
    cost, paths = medians(runs, rounds=3), blocks * PATHS_AT_ONCE
    ours = cost["ours"], abs(runs["ours"]() / 100 - exact)
    theirs = cost["peer"], runs["peer"]()[1] / math.sqrt(paths)
    peer, ratio = f"a jitted Monte Carlo of {paths:,} paths", cost["peer"] / cost["ours"]
    row(f"a lookback on {DATES} dates", *ours, peer, *theirs, ratio, "100 times as fast")


def race_policies():
    """Each policy of the block has its own age, account and high-water mark."""
    rng = np.random.default_rng(5)
    ages, spots, marks = (rng.uniform(*x, POLICIES) for x in ((45, 85), (70, 130), (100, 130)))

    def policies(chosen):
        life = references.life_table(ages[chosen])
        contract = jb.FloatingLookback("put", life, fixings=np.arange(41), extreme=marks[chosen])
        return contract, MARKET.replace(spot=spots[chosen])

    block, one = policies(slice(None)), policies(0)
    runs = {"block": lambda: jb.price(*block), "one": lambda: jb.price(*one)}
    cost, prices = medians(runs, rounds=9), runs["block"]()
    exact = np.array([references.by_density(*policies(index)) for index in CHECKED])
    ours = cost["block"], abs(prices[np.array(CHECKED)] - exact).max() / 100
    alone = cost["one"], abs(runs["one"]() - exact[0]) / 100
    work, ratio = f"{POLICIES:,} ratchets of different ages", cost["block"] / cost["one"]
    row(work, *ours, "one of them", *alone, ratio, "at most 20 times as slow")


if __name__ == "__main__":
    print("| work | ms | error | beside | its ms | its error | ratio | target |")
    print("| --- " * 8 + "|")
    race_simulation()
    race_policies()
