"""Seeded corridor options, and plain methods to hold them against."""

import mpmath as mp
import numpy as np


def plain_inversion(years, time, drift, vol, lower, upper):
    """The call on a dense grid, from the matching conditions, with no waves and no reflection."""
    m, low, high = drift / vol, lower / vol, upper / vol
    a, b = years, time - years
    peclet = abs(m) * np.sqrt(time)
    margin = min(0.6, 3 / peclet)

    def line(t, offset):
        spacing = margin / 4.5
        heights = spacing * np.arange(-int(9.5 / spacing), int(9.5 / spacing) + 1)
        root = (max(abs(m) * np.sqrt(t), 3.2) + offset + 1j * heights) / np.sqrt(t)
        rate = (root**2 - m * m) / 2
        return root, rate, np.exp(rate * t) * root * spacing / (2 * np.pi * np.sqrt(t))

    def transform(P, p, Q):
        rising, falling = np.exp((m - P) * (high - low)), np.exp(-(P + m) * (high - low))
        determinant = (P + Q) ** 2 - (P - Q) ** 2 * rising * falling
        up = -((Q + m) * (P + Q) + (P - Q) * falling * (Q - m)) / determinant
        down = -((Q - m) * (P + Q) + (P - Q) * rising * (Q + m)) / determinant
        x = np.clip(0, low, high)
        inside = 1 + up * np.exp((P - m) * (x - high)) + down * np.exp((P + m) * (low - x))
        return inside / p * np.exp(-Q * abs(x) + m * x)

    P, p, across = (part[None] for part in line(a, margin * (2 if a < b else 1)))
    Q, q, down = (part[:, None] for part in line(b, margin * (1 if a < b else 2)))
    total = np.sum(across * down * transform(P, p, Q) / (q * (q - p))).real
    return total + (a < b) * mean_time(time, drift, vol, lower, upper)


def mean_time(time, drift, vol, lower, upper):
    def inside(t):
        return mp.fsum(
            way * mp.ncdf((level - drift * t) / (vol * mp.sqrt(t)))
            for way, level in ((1, upper), (-1, lower))
        )

    crossings = [level / drift for level in (lower, upper) if 0 < level / drift < time]
    return float(mp.quad(inside, sorted([0, *time * 10.0 ** np.arange(-8, 1), *crossings])))


def seeded(count, seed):
    """Drifts of up to 20 deviations, with crossings near the strike and the rest of the life."""
    rng = np.random.default_rng(seed)
    time, vol = np.exp(rng.uniform(-3, 3, count)), np.exp(rng.uniform(-5, -1, count))
    deviation = vol * np.sqrt(time)
    move = deviation * rng.choice([0.3, 3, 20], count) * rng.uniform(-1, 1, count)
    share = np.where(rng.random(count) < 0.3, 10 ** rng.uniform(-6, -1, count), rng.random(count))
    share = np.where(rng.random(count) < 0.5, share, 1 - share)
    near = move * (1 - share) * rng.choice([-0.1, 0, 0.3, 1], count)
    near += deviation * rng.normal(size=count)
    far = near + move * share * rng.choice([0.2, 1, 1, 3], count)
    far += np.sign(move) * deviation * 10 ** rng.uniform(-3, 0.5, count)
    return share * time, time, move / time, vol, np.minimum(near, far), np.maximum(near, far)
