"""Textbook formulas in 90-digit arithmetic, sharing no code or rearrangement with the library.

Series run until their terms vanish, the switch between them is elsewhere, rebates use Zhang's
(21) or complex normal tails, knock-ins come from parity, and Greeks from tiny differences.
"""

from types import SimpleNamespace

from mpmath import mp

DIGITS = 90
SWITCH = 0.25
DERIVATIVES = {
    "delta": ["spot"],
    "gamma": ["spot", "spot"],
    "speed": ["spot", "spot", "spot"],
    "vega": ["vol"],
    "theta": ["time"],
    "rho": ["rate"],
    "dividend_rho": ["dividend"],
    "lower_barrier": ["lower"],
    "upper_barrier": ["upper"],
    "vanna": ["spot", "vol"],
    "volga": ["vol", "vol"],
    "charm": ["spot", "time"],
}
DEFAULTS = {
    "payoff": "call",
    "knock": "out",
    "at": "hit",
    "strike": 0,
    "power": 0,
    "lower": None,
    "upper": None,
    "rate": 0,
    "dividend": 0,
    "time": 0,
    "rebate_lower": 0,
    "rebate_upper": 0,
    "untouched": 0,
}


def normal(z):
    return mp.erfc(-z / mp.sqrt(2)) / 2


def normal_between(low, high):
    return normal(-low) - normal(-high) if low > 0 else normal(high) - normal(low)


def mirror_images(variance, lower, upper):
    if lower == -mp.inf or upper == mp.inf:
        return [(1, 0)] + [(-1, 2 * level) for level in (lower, upper) if mp.isfinite(level)]
    width = upper - lower
    count = int(6 * mp.sqrt(variance) / width) + 2
    shifts = [2 * k * width for k in range(-count, count + 1)]
    return [(1, shift) for shift in shifts] + [(-1, 2 * lower + shift) for shift in shifts]


def modes(variance, width):
    return [k * mp.pi / width for k in range(1, int(5 * width / mp.sqrt(variance)) + 3)]


def moment(power, start, end, drift, vol, time, lower, upper):
    """The expectation of exp(power X) between `start` and `end`, over paths that survive."""
    start, end = max(start, lower), min(end, upper)
    if start >= end:
        return mp.zero
    variance, width = vol**2 * time, upper - lower
    slope = power + drift / vol**2
    if variance > SWITCH * width**2:

        def primitive(y, k):
            sine, cosine = mp.sin(k * (y - lower)), mp.cos(k * (y - lower))
            return mp.exp(slope * y) * (slope * sine - k * cosine) / (slope**2 + k**2)

        return (2 / width) * mp.fsum(
            mp.exp(-((drift / vol) ** 2) * time / 2 - k**2 * variance / 2)
            * mp.sin(-k * lower)
            * (primitive(end, k) - primitive(start, k))
            for k in modes(variance, width)
        )
    mean, deviation = slope * variance, mp.sqrt(variance)
    return mp.exp(power * drift * time + power**2 * variance / 2) * mp.fsum(
        sign
        * mp.exp(slope * centre)
        * normal_between((start - centre - mean) / deviation, (end - centre - mean) / deviation)
        for sign, centre in mirror_images(variance, lower, upper)
    )


def touch(toward, distance, width, vol, rate, time):
    """The value of 1 paid on touching, first, the barrier at `distance`."""
    if distance == mp.inf:
        return mp.zero
    variance = vol**2 * time
    root = mp.sqrt(toward**2 + 2 * rate * vol**2 + mp.mpf("1e-150"))
    theta = root / vol**2
    if variance > SWITCH * width**2:
        total = mp.sinh(theta * (width - distance)) / mp.sinh(theta * width)
        for k in modes(variance, width):
            decay = (root**2 / vol**2 + k**2 * vol**2) / 2
            total -= vol**2 / width * k * mp.sin(k * distance) * mp.exp(-decay * time) / decay
    else:
        count = int(6 * mp.sqrt(variance) / width) + 1
        shifts = [0] if width == mp.inf else [2 * k * width for k in range(-count, count + 1)]
        total = mp.fsum(
            mp.sign(distance + shift)
            * mp.exp(way * theta * abs(distance + shift))
            * normal(-(abs(distance + shift) + way * root * time) / mp.sqrt(variance))
            for shift in shifts
            for way in (1, -1)
        )
    return mp.re(mp.exp(toward * distance / vol**2) * total)


def _price(terms):
    t = SimpleNamespace(**terms)
    life, drift = t.expiry - t.time, t.rate - t.dividend - t.vol**2 / 2
    lower = -mp.inf if t.lower is None else mp.log(t.lower / t.spot)
    upper = mp.inf if t.upper is None else mp.log(t.upper / t.spot)
    strike, discount = mp.log(t.strike / t.spot), mp.exp(-t.rate * life)
    pieces, start, end = {
        "call": ([(1, 1), (0, -t.strike)], strike, mp.inf),
        "put": ([(1, -1), (0, t.strike)], -mp.inf, strike),
        "above": ([(t.power, 1)], strike, mp.inf),
        "below": ([(t.power, 1)], -mp.inf, strike),
        "cash": ([(0, 1)], -mp.inf, mp.inf),
        "nothing": ([], 0, 0),
    }[t.payoff]

    def paid(*levels):
        return discount * mp.fsum(
            amount * t.spot**power * moment(power, start, end, drift, t.vol, life, *levels)
            for power, amount in pieces
        )

    value = paid(lower, upper) if t.knock == "out" else paid(-mp.inf, mp.inf) - paid(lower, upper)
    rate, deferral = (t.rate, 1) if t.at == "hit" else (0, discount)
    for amount, *facing in (t.rebate_lower, -drift, -lower), (t.rebate_upper, drift, upper):
        if amount:
            value += amount * deferral * touch(*facing, upper - lower, t.vol, rate, life)
    if t.untouched:
        survival = moment(0, lower, upper, drift, t.vol, life, lower, upper)
        value += t.untouched * discount * survival
    return value


def derivative(terms, fields):
    if not fields:
        return _price(terms)
    field, *rest = fields
    if terms[field] is None:
        return mp.zero
    step = mp.mpf("1e-21") * (1 if field in ("time", "rate", "dividend") else terms[field])
    up, down = (derivative(terms | {field: terms[field] + h}, rest) for h in (step, -step))
    return (up - down) / (2 * step)


def exactly(terms):
    return {
        field: given if given is None or isinstance(given, str) else mp.mpf(float(given))
        for field, given in (DEFAULTS | terms).items()
    }


def value(name="price", *, nudge=None, **terms):
    """The price or a Greek of a live trade. `nudge` moves that input by one rounding error."""
    with mp.workdps(DIGITS):
        exact = exactly(terms)
        if nudge:
            exact[nudge] *= 1 + mp.mpf(2) ** -52
        return float(derivative(exact, [] if name == "price" else DERIVATIVES[name]))
