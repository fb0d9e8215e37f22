"""The discounted densities, and each identity of Gerber, Shiu and Yang's talk."""

import numpy as np
import pytest
from numpy.polynomial import laguerre, legendre

import jaxbarrier as jb
from jaxbarrier import formulas

MORTALITY, VOL, SPOT = 0.08, 0.25, 100
RATE, DIVIDEND = np.array([0.04, -0.05, 0.1]), np.array([0.01, 0.02, 0.1])
DRIFT, D = RATE - DIVIDEND - VOL**2 / 2, VOL**2 / 2
MODEL = {"drift": DRIFT, "vol": VOL, "rate": RATE}
MARKET, LIFE = jb.Market(spot=SPOT, vol=VOL, rate=RATE, dividend=DIVIDEND), jb.Lifetime(MORTALITY)
ALPHA, BETA = (
    (-DRIFT + s * np.sqrt(DRIFT**2 + 4 * D * (MORTALITY + RATE))) / VOL**2 for s in (-1, 1)
)
CASH, SHARE = MORTALITY / (MORTALITY + RATE), SPOT * MORTALITY / (MORTALITY + DIVIDEND)
KAPPA = MORTALITY / (D * (BETA - ALPHA))


def same(found, expected):
    np.testing.assert_allclose(*np.broadcast_arrays(found, expected), rtol=1e-11, atol=1e-12)


def value(contract):
    return np.asarray(jb.price(contract, MARKET))


def density(**places):
    return np.asarray(formulas.discounted_density(MORTALITY, **MODEL, **places))


def test_roots_keep_their_digits_at_low_volatility():
    same(formulas.exponential_roots(MORTALITY, **MODEL), (ALPHA, BETA))
    alpha, beta = formulas.exponential_roots(0.08, drift=[0.05, -0.05], vol=1e-9, rate=0.02)
    same([beta[0], alpha[1]], [2, -2])


def test_every_density_as_printed():
    x, y, z, ratio = np.array([[-0.3], [0.2]]), 0.5, 0.4, MORTALITY / D
    same(density(final=x, maximum=y), ratio * np.exp(-ALPHA * x - (BETA - ALPHA) * y))
    same(density(final=x, drawdown=z), ratio * np.exp(-BETA * x - (BETA - ALPHA) * z))
    same(density(maximum=y, drawdown=z), ratio * np.exp(-BETA * y + ALPHA * z))
    same(density(final=x, minimum=-y), ratio * np.exp(-BETA * x - (BETA - ALPHA) * y))
    same(density(final=x, drawup=z), ratio * np.exp(-ALPHA * x - (BETA - ALPHA) * z))
    same(density(minimum=-y, drawup=z), ratio * np.exp(ALPHA * y - BETA * z))
    same(density(final=x), KAPPA * np.exp(-np.where(x < 0, ALPHA, BETA) * x))
    same([density(maximum=y), density(drawup=y)], CASH * BETA * np.exp(-BETA * y))
    same([density(minimum=-y), density(drawdown=y)], ratio / BETA * np.exp(ALPHA * y))
    assert not np.any([density(final=0.6, maximum=y), density(minimum=y), density(drawup=-z)])
    with pytest.raises(ValueError, match="takes one, or two of"):
        density(maximum=1, minimum=-1)
    with pytest.raises(ValueError, match="must exceed minus the mortality"):
        formulas.discounted_density(0.04, **MODEL, final=0)


def test_the_joint_density_is_the_reflection_principle_integrated_over_time():
    nodes, weights = legendre.leggauss(400)
    root = 20 * (nodes[:, None] + 1)
    t, x, m = root**2, 0.1, 0.4
    joint = 2 * (2 * m - x) / np.sqrt(2 * np.pi * (VOL**2 * t) ** 3)
    joint = joint * np.exp((DRIFT * x - DRIFT**2 * t / 2 - (2 * m - x) ** 2 / (2 * t)) / VOL**2)
    integral = weights @ (40 * root * joint * MORTALITY * np.exp(-(MORTALITY + RATE) * t))
    same(density(final=x, maximum=m), integral)


def test_reflection_and_factorization():
    mirrored = formulas.discounted_density(
        MORTALITY, **MODEL | {"drift": -DRIFT}, final=-0.1, minimum=-0.4
    )
    same(mirrored, density(final=0.1, maximum=0.4))
    factor, faster = map(np.asarray, formulas.factorization(MORTALITY, RATE))
    undiscounted = formulas.discounted_density(faster, drift=DRIFT, vol=VOL, final=0.1, maximum=0.4)
    same(factor * undiscounted, density(final=0.1, maximum=0.4))


@pytest.mark.exhaustive
def test_lookbacks_as_printed():
    def above(level):
        return CASH * level / (BETA - 1) * (SPOT / level) ** BETA

    def below(level):
        return CASH * level / (1 - ALPHA) * (level / SPOT) ** -ALPHA

    same(value(jb.FixedLookback(jb.Call(120), LIFE, extreme=110)), above(120))
    same(value(jb.FixedLookback(jb.Call(90), LIFE, extreme=110)), 20 * CASH + above(110))
    same(value(jb.FixedLookback(jb.Put(80), LIFE, extreme=90)), below(80))
    same(value(jb.FixedLookback(jb.Put(110), LIFE, extreme=90)), 20 * CASH + below(90))
    same(value(jb.FloatingLookback("put", LIFE, extreme=110)), 110 * CASH + above(110) - SHARE)
    same(value(jb.FloatingLookback("call", LIFE, extreme=90)), SHARE - 90 * CASH + below(90))
    same(value(jb.HighLow(LIFE, high=110, low=90)), 20 * CASH + above(110) + below(90))
    same(value(jb.HighLow(LIFE, high=100, low=100)), (1 / BETA - 1 / ALPHA) * SHARE)
    for f in 1, 0.8:
        put, call = (
            jb.FloatingLookback(k, LIFE, fraction=g, extreme=100)
            for k, g in (("put", f), ("call", 1 / f))
        )
        same(value(put), f ** (1 - ALPHA) / -ALPHA * SHARE)
        same(value(call), f ** (BETA - 1) / BETA * SHARE)
    milevsky_posner = 2 * D / (DRIFT + np.sqrt(DRIFT**2 + 4 * D * (MORTALITY + RATE))) * SHARE
    same(value(jb.FloatingLookback("put", LIFE, extreme=100)), milevsky_posner)


@pytest.mark.parametrize("strike", [90, 110, 150])
def test_up_and_out_options_as_printed(strike):
    K, L, S, n, case = strike, 140, SPOT, 0.5, [90, 110, 150].index(strike)
    a1, a2 = (
        lambda n, level=level: (
            MORTALITY / D * level**n / ((n - ALPHA) * (BETA - n)) * (S / level) ** BETA
        )
        for level in (S, L)
    )
    a4 = KAPPA * K**n / (n - ALPHA) * (K / S) ** -ALPHA
    a5 = KAPPA * K ** (n - ALPHA) * L**ALPHA / (n - ALPHA) * (S / L) ** BETA
    a6 = KAPPA * K**n / (BETA - n) * (S / K) ** BETA
    a8 = KAPPA * K / (-ALPHA * (1 - ALPHA)) * (K / S) ** -ALPHA
    a9 = KAPPA * K ** (1 - ALPHA) * L**ALPHA / (-ALPHA * (1 - ALPHA)) * (S / L) ** BETA
    a10 = KAPPA * K / (BETA * (BETA - 1)) * (S / K) ** BETA
    forward = a1(1) - a2(1) - K * (a1(0) - a2(0))
    printed = [
        (jb.Digital(above=K, power=n), [a1(n) - a2(n) - a4 + a5, a6 - a2(n) + a5, 0]),
        (jb.Digital(below=K, power=n), [a4 - a5, a1(n) - a5 - a6, a1(n) - a2(n)]),
        (jb.Call(K), [forward + a8 - a9, a2(0) * K + a10 - a2(1) - a9, 0]),
        (jb.Put(K), [a8 - a9, a1(0) * K - a1(1) + a10 - a9, -forward]),
    ]
    for payoff, cases in printed:
        same(value(jb.Barrier(payoff, LIFE, upper=L)), cases[case])


def test_the_double_barrier_as_printed():
    a, b = np.log([0.7, 1.4])
    xi, upsilon = np.exp((b - a) * (BETA - ALPHA) / 2), np.exp((a + b) * (BETA - ALPHA) / 2)

    def part(root, start, end):
        return (np.exp(-root * start) - np.exp(-root * end)) / root

    total = (
        xi * (part(ALPHA, a, 0) + part(BETA, 0, b)) + (part(BETA, a, 0) + part(ALPHA, 0, b)) / xi
    )
    total -= part(ALPHA, a, b) / upsilon + upsilon * part(BETA, a, b)
    same(value(jb.NoTouch(LIFE, lower=70, upper=140)), KAPPA * total / (xi - 1 / xi))


def test_the_density_between_two_barriers_as_printed():
    (a, b), ends = np.log([0.7, 1.4]), np.array([[-0.3], [-0.1], [0], [0.2], [0.33]])
    xi, upsilon = np.exp((b - a) * (BETA - ALPHA) / 2), np.exp((a + b) * (BETA - ALPHA) / 2)
    rising, falling = np.exp(-ALPHA * ends), np.exp(-BETA * ends)
    direct = np.where(ends < 0, xi * rising + falling / xi, xi * falling + rising / xi)
    printed = KAPPA * (direct - rising / upsilon - upsilon * falling) / (xi - 1 / xi)
    same(density(final=ends, lower=a, upper=b), printed)
    same(density(final=np.array([[-0.4], [a], [b], [0.4], [9]]), lower=a, upper=b), 0)
    same(density(final=ends, lower=0.01, upper=b), 0)  # the start has touched it


@pytest.mark.parametrize("levels", [{"lower": 70, "upper": 140}, {"upper": 140}])
def test_the_density_between_barriers_prices_a_knock_out(levels):
    barriers = {side: np.log(level / SPOT) for side, level in levels.items()}
    (nodes, weights), total = legendre.leggauss(40), 0
    for start, end in (np.log(0.9), 0), (0, barriers["upper"]):
        ends = (start + (end - start) * (nodes + 1) / 2)[:, None]
        paid = (SPOT * np.exp(ends) - 90) * density(final=ends, **barriers)
        total += (end - start) / 2 * weights @ paid
    same(total, value(jb.Barrier(jb.Call(90), LIFE, **levels)))
    with pytest.raises(ValueError, match="with a barrier it takes final alone"):
        density(maximum=0.1, **barriers)


def test_the_esscher_identity_for_three_assets():
    root = np.array([[0.2, 0, 0], [0.1, 0.15, 0], [-0.05, 0.1, 0.2]])
    drift, covariance, h, k = (
        np.array([0.01, -0.02, 0.03]),
        root @ root.T,
        [0.5, -1, 0.3],
        np.array([1, 0.5, -1]),
    )
    shifted, rate = map(
        np.asarray, formulas.esscher_shift(h, drift=drift, covariance=covariance, rate=0.04)
    )
    alpha, beta = formulas.exponential_roots(
        0.08, drift=k @ shifted, vol=np.sqrt(k @ covariance @ k), rate=rate
    )
    # With g = exp(k'X / 4), the left side is a generating function integrated over time.
    total, (times, weights) = h + k / 4, laguerre.laggauss(60)
    growth = total @ drift + total @ covariance @ total / 2 - 0.04
    right = 0.08 / (0.08 + rate) * alpha * beta / ((0.25 - alpha) * (0.25 - beta))
    same(right, weights @ np.exp(growth * times / 0.08))
    with pytest.raises(ValueError, match="an entry for each asset"):
        formulas.esscher_shift([1, 0], drift=drift, covariance=covariance)


def test_margrabe_in_both_numeraires():
    vols, dividends = np.array([0.25, 0.15]), np.array([0.01, 0.02])
    model = {"drift": 0.04 - dividends - vols**2 / 2, "rate": 0.04}
    model["covariance"] = np.outer(vols, vols) * [[1, 0.3], [0.3, 1]]
    vol, roots = np.sqrt(np.sum(model["covariance"] * [[1, -1], [-1, 1]])), []
    for shift, way in ([0, 1], 1), ([1, 0], -1):
        drift, rate = formulas.esscher_shift(shift, **model)
        roots += formulas.exponential_roots(
            0.08, drift=way * (drift[0] - drift[1]), vol=vol, rate=rate
        )
    alpha, beta, other_alpha, other_beta = roots
    same([alpha, beta], [1 - other_beta, 1 - other_alpha])
    market = jb.PairMarket(
        spots=(90, 100), vols=vols, correlation=0.3, rate=0.04, dividends=dividends
    )
    kappa = 0.08 / (vol**2 / 2 * (beta - alpha))
    same(jb.price(jb.Exchange(LIFE), market), kappa * 100 / (beta * (beta - 1)) * 0.9**beta)
