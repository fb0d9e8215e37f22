"""A seeded Brownian-bridge Monte Carlo for schedules, in plain NumPy."""

import numpy as np


def rebates(times, vol, rate, dividend, lower, upper, icicles, paths=200_000):
    """Samples of the discounted unit rebates of each side, and of the discounted survivors' price.

    The arrays give each short step between `times`; `lower` and `upper` have its first and last
    log-level. A path carries its chance of being alive. Steps are short enough for one line at a
    time, and for a touch to be dated at their middle.
    """
    rng = np.random.default_rng(11)
    position, alive, interest = np.zeros(paths), np.ones(paths), 0.0
    paid = np.zeros((2, paths))

    def stop(chances, interest):
        nonlocal alive
        for side, chance in enumerate(chances):
            paid[side] += alive * chance * np.exp(-interest)
            alive = alive * (1 - chance)

    for i, step in enumerate(np.diff(times)):
        variance = vol[i] ** 2 * step
        stop([position <= lower[i, 0], position >= upper[i, 0]], interest)
        end = (
            position
            + (rate[i] - dividend[i]) * step
            - variance / 2
            + np.sqrt(variance) * rng.standard_normal(paths)
        )
        gaps = (
            (position - lower[i, 0], end - lower[i, 1]),
            (upper[i, 0] - position, upper[i, 1] - end),
        )
        stop(
            [np.exp(-2 * a.clip(0) * b.clip(0) / variance) for a, b in gaps],
            interest + rate[i] * step / 2,
        )
        position, interest = end, interest + rate[i] * step
        stop([position <= icicles[i, 0], position >= icicles[i, 1]], interest)
    return *paid, alive * np.exp(position - interest)
