import jax
import numpy as np
import pytest
from mpmath import mp

from jaxbarrier import formulas
from tests import oracle

MOTION = {"drift": 0.03, "vol": 0.2}
CORRIDORS = [{"lower": -0.2, "upper": 0.3}, {"upper": 0.3}]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(200)


def integral(function, start, end):
    return float(function(start + (end - start) * (NODES + 1) / 2) @ WEIGHTS * (end - start) / 2)


@pytest.mark.parametrize("time", [0.05, 0.6, 0.7, 5])
def test_killed_density_against_the_series_as_printed(time):
    def series(y, x=0.2, width=0.5, mu=0.03, vol=0.2):
        decay = lambda k: (mu**2 / vol**2 + (k * mp.pi * vol / width) ** 2) / 2  # noqa: E731
        modes = (
            mp.exp(-decay(k) * time) * mp.sinpi(k * x / width) * mp.sinpi(k * y / width)
            for k in range(1, 80)
        )
        return float(mp.exp(mu / vol**2 * (y - x)) * 2 / width * mp.fsum(modes))

    ends = np.linspace(0, 0.5, 11)
    found = formulas.killed_density(ends, time, **MOTION, lower=0, upper=0.5, start=0.2)
    np.testing.assert_allclose(found, [series(y) for y in ends], atol=2e-14)


@pytest.mark.parametrize("corridor", CORRIDORS)
@pytest.mark.parametrize("time", [0.3, 4])
def test_every_path_survives_or_touches_one_side(corridor, time):
    density = lambda end: formulas.killed_density(end, time, **MOTION, **corridor)  # noqa: E731
    touches = [formulas.hitting_probability(side, time, **MOTION, **corridor) for side in corridor]
    assert integral(density, corridor.get("lower", -4), 0.3) + sum(touches) == pytest.approx(
        1, abs=1e-13
    )


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_hitting_density_integrates_to_the_probability(side):
    terms = MOTION | CORRIDORS[0]
    found = integral(lambda t: np.exp(0.04 * t) * formulas.hitting_density(side, t, **terms), 0, 3)
    assert found == pytest.approx(
        float(formulas.hitting_probability(side, 3, **terms, rate=-0.04)), abs=1e-13
    )


@pytest.mark.parametrize("lower", [-0.2, -np.inf])
@pytest.mark.parametrize(
    ("drift", "vol", "rate"),
    [(0.03, 0.2, 0.05), (0.03, 0.2, -0.011), (-0.3, 0.1, 2), (0.05, 1e-7, 0.1)],
)
def test_hitting_transform_is_a_touch_that_never_expires(lower, drift, vol, rate):
    with mp.workdps(60):
        expected = oracle.touch(*map(mp.mpf, (drift, 0.3, 0.3 - lower, vol, rate, 1e7)))
    found = formulas.hitting_transform("upper", rate, drift=drift, vol=vol, lower=lower, upper=0.3)
    assert float(found) == pytest.approx(float(expected), rel=1e-12, abs=0)


def test_hitting_transform_at_zero_and_negative_rates():
    def transform(rate):
        sides = ("lower", "upper")
        return sum(
            formulas.hitting_transform(s, rate, drift=0, vol=0.2, **CORRIDORS[0]) for s in sides
        )

    mean_exit_time = 0.2 * 0.3 / 0.2**2
    assert float(jax.grad(transform)(0.0)) == pytest.approx(-mean_exit_time, rel=1e-13)
    assert float(transform(-0.5)) == pytest.approx(np.cos(5 * 0.05) / np.cos(5 * 0.25), rel=1e-13)
    assert transform(-0.8) == np.inf  # the first mode decays at 0.79


def test_a_start_outside_touches_at_once():
    terms = MOTION | CORRIDORS[0] | {"start": [-0.2, 0.4]}
    assert formulas.hitting_probability("upper", 1, **terms).tolist() == [0, 1]
    assert formulas.hitting_transform("lower", 0.1, **terms).tolist() == [1, 0]
    assert formulas.killed_density(0, 1, **terms).tolist() == [0, 0]


def test_fourier_terms_is_the_first_mode_below_the_error():
    errors = np.logspace(-16, -2, 29)
    k = np.asarray(formulas.fourier_terms(errors, 0.5, **MOTION, width=0.9))
    last, first = (np.exp(-0.25 * (0.15**2 + (n * np.pi * 0.2 / 0.9) ** 2)) for n in (k - 1, k))
    assert (first < errors).all()
    assert (last >= errors).all()


def test_bad_inputs_are_named():
    with pytest.raises(ValueError, match=r"killed_density: time is -1\.0"):
        formulas.killed_density(0, -1, **MOTION, upper=1)
    with pytest.raises(ValueError, match="lower is missing"):
        formulas.hitting_density("lower", 1, **MOTION, upper=1)
    traced = jax.jit(lambda time: formulas.killed_density(0, time, **MOTION, upper=1))
    assert np.isnan(traced(np.array([1, -1]))).tolist() == [False, True]


def test_nothing_is_touched_at_time_zero():
    for law in formulas.hitting_probability, formulas.hitting_density:
        assert law("upper", [0, 1e-300], **MOTION, upper=0.3).tolist() == [0, 0]


def _printed_series(terms, time=0.3, rate=0.04, x=0.2, y=0.35, width=0.5, mu=0.03, vol=0.2):
    """Zhang's (4), (14) and the upper side of (21)."""
    density = flux = later = 0
    for k in range(1, terms + 1):
        decay = (mu**2 / vol**2 + (k * mp.pi * vol / width) ** 2) / 2
        density += mp.exp(-decay * time) * mp.sinpi(k * x / width) * mp.sinpi(k * y / width)
        mode = (vol / width) ** 2 * mp.exp(-decay * time) * k * mp.pi * mp.sinpi(k - k * x / width)
        flux, later = flux + mode, later + mode * mp.exp(-rate * time) / (decay + rate)
    theta, tilt = mp.sqrt(mu**2 + 2 * rate * vol**2) / vol**2, mp.exp(mu * (width - x) / vol**2)
    ever = mp.sinh(theta * x) / mp.sinh(theta * width)
    return mp.exp(mu / vol**2 * (y - x)) * 2 / width * density, tilt * flux, tilt * (ever - later)


def _three_laws(time, side="upper", **terms):
    return [
        formulas.killed_density(0.15, time, **terms),
        formulas.hitting_density(side, time, **terms),
        formulas.hitting_probability(side, time, **terms, rate=0.04),
    ]


def test_the_series_cut_off_as_printed():
    counts = [0, 1, 2, 3, 7]
    found = _three_laws(0.3, **MOTION, **CORRIDORS[0], terms=counts)
    expected = np.array([_printed_series(count) for count in counts], float).T
    np.testing.assert_allclose(found, expected, atol=1e-14, rtol=0)


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_the_count_of_fourier_terms_is_enough(side):
    times, terms = np.array([0.01, 0.3, 1, 2, 5]), MOTION | CORRIDORS[0]
    counts = formulas.fourier_terms(1e-13, times, **MOTION, width=0.5)
    assert counts.max() > 10 * counts.min()
    for start in -0.3, -0.2, 0.1, 0.3:
        cut, whole = (
            _three_laws(times, side, **terms, start=start, terms=n) for n in (counts, None)
        )
        np.testing.assert_allclose(cut, whole, atol=1e-12, rtol=0)


def test_the_cut_series_takes_a_traced_count_and_has_its_gradient():
    def chance(vol, is_cut):
        count = formulas.fourier_terms(1e-15, 1, drift=0, vol=vol, width=0.5) if is_cut else None
        return formulas.hitting_probability(
            "lower", 1, drift=0, vol=vol, **CORRIDORS[0], terms=count
        )

    cut, whole = (jax.jit(jax.grad(chance), static_argnums=1)(0.2, x) for x in (True, False))
    assert float(cut) == pytest.approx(float(whole), rel=1e-11)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"terms": 2.5}, "terms is 2.5, but must be a whole number"),
        ({"lower": None}, "needs both barriers"),
        ({"vol": 0.01}, "the series cancels"),
        ({"rate": -1}, "has a pole"),
    ],
)
def test_the_cut_series_is_refused_where_it_means_nothing(change, message):
    with pytest.raises(ValueError, match=message):
        formulas.hitting_probability("upper", 1, **MOTION | CORRIDORS[0] | {"terms": 5} | change)
