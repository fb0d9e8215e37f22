"""Speed of the law of the coupons, against a Monte Carlo: `python -m benchmarks.notes`."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxbarrier as jb
from benchmarks.timing import medians, whole_process

VOL, RATE, YEARS, LOWER, UPPER = 0.15, 0.01, 5, 80, 120
MARKET = jb.Market(spot=100, vol=VOL, rate=RATE)
BLOCK = 50_000


def floor(coupons):
    dates = np.linspace(0, YEARS, coupons + 1)
    return jb.StructuredFloor(dates, lower=LOWER, upper=UPPER, floor=coupons / 2)


@jax.jit
def payments(key):
    """A block of paths for 60 coupons, with one step a period and a Brownian bridge within it."""
    variance, levels = VOL**2 * YEARS / 60, np.log([LOWER / 100, UPPER / 100])

    def period(state, key):
        (start, count), (move, touch) = state, jax.random.split(key)
        end = start + RATE * YEARS / 60 - variance / 2
        end += np.sqrt(variance) * jax.random.normal(move, start.shape)
        chance = 1.0
        for level, way in zip(levels, (1, -1), strict=True):
            gaps = jnp.maximum(way * (start - level), 0) * jnp.maximum(way * (end - level), 0)
            chance *= 1 - jnp.exp(-2 * gaps / variance)
        return (end, count + (jax.random.uniform(touch, start.shape) < chance)), None

    (_, count), _ = jax.lax.scan(period, (jnp.zeros(BLOCK),) * 2, jax.random.split(key, 60))
    return np.exp(-RATE * YEARS) * jnp.maximum(30 - count, 0)


def monte_carlo():
    """Blocks until the standard error is 0.1% of the price."""
    moments, blocks = np.zeros(2), 0
    while not blocks or moments[1] * blocks / moments[0] ** 2 - 1 > 1e-6 * blocks * BLOCK:
        sample = np.asarray(payments(jax.random.key(blocks)))
        moments, blocks = moments + np.array([sample.mean(), (sample**2).mean()]), blocks + 1
    return moments[0] / blocks


def main():
    sizes = 15, 30, 60, 120, 260, 520
    runs = {n: partial(jb.price, floor(n), MARKET) for n in sizes}
    cost = medians(runs | {"peer": monte_carlo}, rounds=5)
    print("| coupons | ms | error |\n| --- | --- | --- |")
    for n in sizes:
        print(f"| {n} | {cost[n] * 1e3:,.0f} | {jb.error_estimate(floor(n), MARKET) / 100:.0e} |")
    error = abs(monte_carlo() - runs[60]()) / 100
    print(f"\n- The Monte Carlo of 60 coupons takes {cost['peer']:.1f} s and errs by {error:.0e}.")
    print(f"  We are {cost['peer'] / cost[60]:.0f} times faster (target: 100).")
    for call in "compute", "sensitivities":
        code = f"import greeks; from benchmarks.notes import *; greeks.{call}(floor(260), MARKET)"
        taken, gigabytes = whole_process(["-c", code])
        print(f"- `greeks.{call}` of 260 coupons takes {taken:.0f} s as a whole process,", end=" ")
        print(f"and {gigabytes:.1f} GB (under 2).")


if __name__ == "__main__":
    main()
