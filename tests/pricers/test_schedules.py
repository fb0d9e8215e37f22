"""The convolution, against closed forms, a Monte Carlo and itself on finer panels."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from mpmath import mp

import greeks
import jaxbarrier as jb
from tests import monte_carlo, oracle, sampling, schedules

MARKET = jb.Market(spot=100, vol=0.2, rate=0.05, dividend=0.02)


@pytest.mark.parametrize("family", ["down-and-in put, rebates", "double digital, deferred rebates"])
def test_abutting_windows_are_one_barrier_over_the_whole_range(family, trades):
    columns = sampling.family(family, trades(300), seed=7)
    expected = [oracle.value(**terms) for terms in sampling.rows(columns)]
    np.testing.assert_allclose(jb.price(*schedules.abutting(columns)), expected, atol=1e-7, rtol=0)


@pytest.mark.exhaustive
def test_awkward_schedules_meet_each_accuracy():
    contract, market = schedules.awkward(200, seed=7)
    assert jb.error_estimate(contract, market).max() < 1e-7
    assert 1e-7 < jb.error_estimate(contract, market, accuracy="fast").max() < 1e-3


@pytest.mark.exhaustive
def test_many_uneven_fixings_meet_the_standard_accuracy(trades):
    assert jb.error_estimate(*schedules.many_fixings(trades(32), 70, seed=7)).max() < 1e-7


@pytest.mark.exhaustive
def test_a_steep_window_that_opens_just_after_another_date():
    """Its boundary layer is wider than the short step before it, and must be seen across that."""
    windows = jb.Windows([0, 1 + 1e-5], [1, 1.5], upper=[150, 130], upper_end=[150, 900])
    option = jb.ScheduledBarrier(jb.Call(100), 1.5, windows=windows)
    assert jb.error_estimate(option, MARKET) < 1e-8


@pytest.mark.exhaustive
def test_rebates_under_sloped_windows_and_curves_against_monte_carlo():
    times = np.linspace(0, 1, 101)
    middles = (times[:-1] + times[1:]) / 2
    starts, ends = np.array([0, 0.3, 0.7]), np.array([0.3, 0.5, 0.9])
    lines = {
        "lower": [85, 88, 0],
        "lower_end": [93, 80, 0],
        "upper": [112, 115, 135],
        "upper_end": [125, 110, 115],
    }
    curves = {
        "vol": ([0.2, 0.8, 1], [0.3, 0.15, 0.25]),
        "rate": ([0.4, 1], [0.3, -0.1]),
        "dividend": ([0.6, 1], [0.2, 0]),
    }
    grid = {
        name: np.array(v)[np.searchsorted(knots, middles)] for name, (knots, v) in curves.items()
    }
    for side, off in ("lower", -50), ("upper", 50):
        grid[side] = np.full((100, 2), float(off))
        for start, end, first, last in zip(
            starts, ends, lines[side], lines[f"{side}_end"], strict=True
        ):
            if first:
                line = np.interp(times, [start, end], np.log([first / 100, last / 100]))
                live = (start < middles) & (middles < end)
                grid[side][live] = np.c_[line[:-1], line[1:]][live]
    icicles = np.tile([-50.0, 50.0], (100, 1))
    icicles[[39, 59], 0] = np.log(0.92)
    samples = np.array(monte_carlo.rebates(times, **grid, icicles=icicles))

    option = jb.ScheduledBarrier(
        jb.Digital(power=1, amount=[0, 0, 0.01]),
        1,
        windows=jb.Windows(starts, ends, **lines),
        fixings=jb.Fixings([0.4, 0.6], lower=92),
        rebate=jb.Rebate(lower=[1, 0, 0], upper=[0, 1, 0]),
    )
    found = jb.price(
        option, jb.Market(spot=100, **{name: jb.Curve(*curve) for name, curve in curves.items()})
    )
    errors = samples.std(axis=1) / np.sqrt(samples.shape[1])
    assert (errors < 1.2e-3).all()
    assert (abs(found - samples.mean(axis=1)) < 3.5 * errors).all()


@pytest.mark.exhaustive
def test_touches_and_survival_add_up_between_any_lines():
    """With funnels that close a thousandfold, and corridors that no path survives."""
    rng = np.random.default_rng(5)
    lower, upper, lower_end, upper_end = np.exp(rng.uniform(np.log(1e-3), np.log(3), (4, 400, 1)))
    lower_end[:200] = lower[:200]
    upper_end[:200] -= lower[:200]
    lines = {"lower": -lower, "upper": upper, "lower_end": -lower_end, "upper_end": upper_end}
    windows = jb.Windows([0], [1], **{name: np.exp(level) for name, level in lines.items()})
    option = jb.ScheduledBarrier(jb.Cash(), 1, windows=windows, rebate=jb.Rebate(lower=1, upper=1))
    vol = np.exp(rng.uniform(np.log(0.01), 0, 400))
    np.testing.assert_allclose(
        jb.price(option, jb.Market(spot=1, vol=vol, dividend=-(vol**2) / 2)), 1, atol=1e-10
    )


@pytest.mark.exhaustive
def test_default_greeks_of_abutting_windows_at_any_time():
    flat = {
        "strike": 100,
        "expiry": 1,
        "lower": 85,
        "upper": 125,
        "rebate_lower": 2,
        "rebate_upper": 5,
    }
    flat |= {"rate": 0.05, "dividend": 0.02}
    market = MARKET.replace(
        time=[0, 0.3, 0.3 - 1e-6, 0.4, 1 - 1e-5, 0.1],
        vol=[0.2] * 5 + [0.002],
        spot=[100, 90, 124, 100, 100.1, 121.6],
    )
    windows = jb.Windows([0, 0.3, 0.55], [0.3, 0.55, 1], lower=85, upper=125)
    option = jb.ScheduledBarrier(
        jb.Call(100), 1, windows=windows, rebate=jb.Rebate(lower=2, upper=5)
    )
    for name, found in greeks.compute(option, market).as_dict().items():
        states = zip(market.spot, market.vol, market.time, strict=True)
        expected = [oracle.value(name, **flat, spot=s, vol=v, time=t) for s, v, t in states]
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7, err_msg=name)


@pytest.mark.parametrize(
    "names", [greeks.NAMES, ("charm", "volga", "delta", "rho", "vanna"), ("upper_barrier",)]
)
@pytest.mark.exhaustive
def test_any_choice_of_greeks_under_a_level_curve(names):
    """They are packed into as few forward passes as will hold them."""
    option = jb.European(jb.Call(95), 2)
    found = greeks.compute(option, MARKET.replace(vol=jb.Curve([1, 3], 0.2)), names).as_dict()
    for name, expected in greeks.compute(option, MARKET, names).as_dict().items():
        assert float(found[name]) == pytest.approx(float(expected), rel=1e-10), name


@pytest.mark.exhaustive
def test_greeks_of_a_knock_in_at_almost_no_volatility(trades):
    """Where the barrier is out of reach, its European and its knock-out must cancel exactly."""
    columns = sampling.family("down-and-in put, rebates", trades(200), seed=1)
    found = greeks.compute(*schedules.abutting(columns)).as_dict()
    for name, expected in greeks.compute(*sampling.build(columns)).as_dict().items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-5, atol=1e-7, err_msg=name)


@pytest.mark.parametrize(
    ("time", "gap"), [(0, 0.25), (0.5 - 2 * sampling.MINUTE, 0.25), (0, sampling.MINUTE / 60)]
)
@pytest.mark.exhaustive
def test_two_fixings_against_mpmath(time, gap):
    """Also two minutes before the first, and with the second only a second after it."""

    def exact(spot):
        first, second = 0.2 * mp.sqrt(0.5 - time), 0.2 * mp.sqrt(gap)
        mean, level = mp.log(spot) + 0.01 * (0.5 - time), mp.log(90.01) - 0.01 * gap
        integrand = lambda y: mp.npdf(y, mean, first) * mp.ncdf((y - level) / second)  # noqa: E731
        cuts = [
            mp.log(90),
            *(
                centre + k * s
                for centre, s in [(mean, first), (level, second)]
                for k in range(-9, 10, 3)
            ),
        ]
        return mp.exp(-0.05 * (0.5 + gap - time)) * mp.quad(
            integrand, sorted(c for c in cuts if c >= mp.log(90))
        )

    fixings = jb.Fixings([0.5, 0.5 + gap], lower=[90, 90.01])
    option = jb.ScheduledBarrier(jb.Cash(), 0.5 + gap, fixings=fixings)
    found = greeks.compute(option, MARKET.replace(spot=90.02, time=time))
    expected = [float(mp.diff(exact, 90.02, order)) for order in range(3)]
    assert float(found.price) == pytest.approx(expected[0], abs=1e-10)
    np.testing.assert_allclose([found.delta, found.gamma], expected[1:], rtol=1e-5)


@pytest.mark.exhaustive
def test_2600_fixings_against_sparre_andersen():
    """A driftless walk stays above its start for n steps with the chance C(2n, n) / 4**n."""
    fixings = jb.Fixings(np.arange(1, 2601) / 260, lower=100)
    option = jb.ScheduledBarrier(jb.Cash(100), 10, fixings=fixings)
    found = jb.price(option, jb.Market(spot=100, vol=0.2, dividend=-0.02))
    assert float(found) == pytest.approx(
        float(100 * mp.binomial(5200, 2600) / mp.mpf(4) ** 2600), abs=1e-7
    )


@pytest.mark.exhaustive
def test_a_ladder_equals_its_spots_one_by_one():
    option = jb.ScheduledBarrier(
        jb.Put(100), 1, fixings=jb.Fixings(np.arange(1, 25) / 24, lower=80, upper=110)
    )
    spots = np.random.default_rng(0).uniform(50, 150, (2100, 1))
    market = MARKET.replace(spot=spots, vol=[0.2, 1e-3], time=1 / 24 - 1e-5)
    alone = market.replace(spot=np.tile(spots[::30], 2), vol=np.tile(market.vol, (70, 1)))
    np.testing.assert_allclose(
        jb.price(option, market)[::30], jb.price(option, alone), atol=1e-7, rtol=0
    )


@pytest.mark.exhaustive
def test_risk_by_window_fixing_and_knot_against_differences():
    option = jb.ScheduledBarrier(
        jb.Call(100),
        1.0,
        windows=jb.Windows([0.05, 0.6], [0.3, 0.9], lower=[85.0, 80.0], lower_end=[90.0, 88.0]),
        fixings=jb.Fixings([0.2, 0.5], upper=[120.0, 125.0]),
    )
    inputs = option, MARKET.replace(vol=jb.Curve([0.25, 0.7, 1], [0.3, 0.2, 0.25]))
    leaves, structure = jax.tree.flatten(inputs)
    slopes = jax.tree.leaves(greeks.sensitivities(*inputs))
    for position, (leaf, slope) in enumerate(zip(leaves, slopes, strict=True)):
        for index in np.ndindex(np.shape(leaf)):
            step = np.zeros(np.shape(leaf))
            step[index] = 1e-5
            moved = ([*leaves[:position], leaf + h, *leaves[position + 1 :]] for h in (step, -step))
            up, down = (jb.price(*jax.tree.unflatten(structure, numbers)) for numbers in moved)
            assert float(slope[index]) == pytest.approx(float(up - down) / 2e-5, rel=1e-5, abs=1e-6)


@pytest.mark.exhaustive
def test_a_callers_vmap_and_hessian():
    def value(point, expiry):
        fixings = jb.Fixings([expiry], lower=point[1])
        return jb.price(
            jb.ScheduledBarrier(jb.Digital(power=1), expiry, fixings=fixings),
            MARKET.replace(vol=point[0]),
        )

    def plain(point, expiry):
        return jb.price(
            jb.European(jb.Digital(above=point[1], power=1), expiry), MARKET.replace(vol=point[0])
        )

    points, expiries = np.array([[0.2, 90], [0.4, 105]]), np.array([0.5, 2])
    found, expected = (jax.jit(jax.vmap(jax.hessian(f)))(points, expiries) for f in (value, plain))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_custom_payoffs_are_priced_or_refused():
    fixings = jb.Fixings([0.3, 0.6], lower=90)
    option = jb.ScheduledBarrier(
        jb.Custom(lambda price: jnp.maximum(price - 100, 0), [100]), 1, fixings=fixings
    )
    expected = jb.price(option.replace(payoff=jb.Call(100)), MARKET)
    assert float(jb.price(option, MARKET)) == pytest.approx(float(expected), abs=1e-8)
    with pytest.raises(ValueError, match="list every bend and jump"):
        jb.price(option.replace(payoff=option.payoff.replace(kinks=[70])), MARKET)
    with pytest.raises(ValueError, match="the payoff's power"):
        jb.price(option.replace(payoff=jb.Custom(lambda price: (price / 100) ** 20)), MARKET)


def test_a_schedule_beyond_the_limits_is_an_error():
    option = jb.ScheduledBarrier(jb.Call(100), 1, fixings=jb.Fixings([0.3, 0.6], lower=90))
    with pytest.raises(ValueError, match="cannot be resolved on the panels"):
        jb.price(option, MARKET.replace(vol=40))
    with pytest.raises(ValueError, match="times has 10,001 entries"):
        jb.Fixings(np.arange(10_001), lower=90)
