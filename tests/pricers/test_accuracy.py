"""A quick slice of `make accuracy`, and the hard cases by name."""

import jax
import numpy as np
import pytest

import greeks
import jaxbarrier as jb
from tests import families, oracle, sampling
from tests.sweeps import sliced

ORDINARY = {
    "spot": 100.0,
    "vol": 0.2,
    "rate": 0.05,
    "dividend": 0.02,
    "expiry": 1.0,
    "strike": 100.0,
}


def misses(columns, names=()):
    return [found for found in sampling.misfits(columns, names) if not found[0] <= 1]


def cases(family, *changes):
    """Columns of ordinary trades of the family, each with some changes."""
    sides, choices = sampling.FAMILIES[family]
    base = (
        ORDINARY | {"power": 0.0} | {side: {"lower": 80.0, "upper": 125.0}[side] for side in sides}
    )
    return {
        name: np.array([(base | change)[name] for change in changes]) for name in base
    } | choices


@pytest.mark.parametrize("family", sampling.FAMILIES)
@pytest.mark.parametrize("tuned", [False, True], ids=["general", "tuned"])
def test_prices_over_the_whole_range(family, tuned, first_kinds, trades):
    first_kinds(int(tuned))
    assert not misses(sampling.family(family, trades(400), seed=7))


@pytest.mark.parametrize(
    "family",
    [
        "exchange",
        "double barrier at a lifetime",
        "barrier at a life table",
        "KODI",
        "corridor option",
    ],
)
def test_other_families_against_their_references(family, trades):
    sample, _, count, _ = families.FAMILIES[family]
    np.testing.assert_allclose(*sample(trades(count // 5), seed=5), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "family", sliced(["European call", "up-and-in digital", "one-touch"], ["up-and-in digital"])
)
def test_every_greek_over_the_whole_range(family):
    assert not misses(sampling.family(family, 25, seed=7), tuple(oracle.DERIVATIVES))


@pytest.mark.parametrize("family", sampling.FAMILIES)
@pytest.mark.parametrize("tuned", sliced([False, True], [False]), ids=["general", "tuned"])
def test_default_greeks_over_the_whole_range(family, tuned, first_kinds, trades):
    first_kinds(int(tuned))
    found = misses(sampling.family(family, trades(28), seed=7), greeks.DEFAULT_NAMES)
    assert not [miss for miss in found if not in_known_shortfall(miss[-1])]


def in_known_shortfall(terms):
    """The one region in which docs/accuracy.md says that Greeks miss their target."""
    deviation = terms["vol"] * np.sqrt(terms["expiry"])
    levels = [terms[side] for side in sampling.BOTH if side in terms]
    gap = min(abs(np.log(terms["strike"] / np.array(levels))), default=np.inf)
    return terms.get("payoff") != "nothing" and gap < deviation < 1e-5


@pytest.mark.xfail(strict=True, reason="a call's two digitals cancel: see docs/accuracy.md")
def test_greeks_with_the_strike_a_hair_from_the_barrier_at_almost_no_volatility():
    trade = {"vol": 4e-6, "rate": 0.02, "expiry": 0.02, "strike": 100.000061, "upper": 100.000063}
    assert not misses(cases("double knock-out call", trade), greeks.DEFAULT_NAMES)


def test_a_call_struck_at_its_forward_at_almost_no_volatility():
    forward = {"vol": 2.51e-7, "rate": -0.1, "dividend": -0.0429, "expiry": 8.03}
    strikes = 100 * np.exp(-0.0571 * 8.03 + np.array([-1e-6, 2e-7, 9e-7]))
    assert not misses(
        cases("European call", *(forward | {"strike": k} for k in strikes)),
        tuple(oracle.DERIVATIVES),
    )


@pytest.mark.parametrize(
    "family",
    sliced(
        ["double knock-out call", "double knock-in put", "double one-touch"],
        quick=["double knock-out call", "double one-touch"],
    ),
)
def test_either_side_of_the_switch_between_series(family):
    switch = 0.1 * np.log(125 / 80) ** 2 / 0.2**2
    changes = [{"expiry": switch * (1 + step)} for step in (-1e-9, 0, 1e-9)]
    changes += [change | {"spot": 80.5, "rate": 0.9} for change in changes]  # the worst drift
    assert not misses(cases(family, *changes), greeks.DEFAULT_NAMES)


def test_rebates_at_hit_where_the_textbook_formula_has_poles():
    """Under negative rates, `rate + lambda_k` of Zhang's (21) passes through zero."""
    vol, width = 0.03, np.log(125 / 80)
    rates = [-((k * np.pi * vol / width) ** 2) / 2 for k in (0, 1, 2)]
    changes = [
        {"vol": vol, "rate": r, "dividend": r - vol**2 / 2, "expiry": 50, "spot": 95} for r in rates
    ]
    assert not misses(cases("double one-touch", *changes), greeks.DEFAULT_NAMES)


@pytest.mark.parametrize("family", ["double knock-out call", "double knock-in put"])
def test_greeks_at_ties(family):
    names = ("delta", "gamma", "vega", "theta", "rho", "lower_barrier", "upper_barrier")
    assert not misses(cases(family, {"strike": 80}, {"strike": 125}, {"strike": 100}), names)


def test_first_derivatives_of_a_digital_struck_on_its_barrier():
    columns = cases("up-and-in digital", {"strike": 125})
    assert not misses(columns, tuple(oracle.DERIVATIVES))


def test_a_remote_knock_in_keeps_its_relative_accuracy():
    terms = ORDINARY | {"knock": "in", "lower": 20.0}
    found = float(jb.price(*sampling.build(terms)))
    assert 0 < found < 1e-50
    assert found == pytest.approx(oracle.value(**terms), rel=1e-10, abs=0)


@pytest.mark.parametrize(
    "family", ["double knock-out call", "double knock-in put", "double one-touch"]
)
@pytest.mark.filterwarnings("ignore::jaxbarrier.InputWarning")
def test_nothing_is_nan_far_beyond_the_stated_range(family):
    axes = {
        "spot": [1e-4, 80, 80 + 1e-13, 100, 125, 1e6],
        "vol": [1e-12, 1e-7, 0.2, 10],
        "expiry": [0, 1e-25, 1e-9, 1, 100],
        "rate": [-0.1, 0, 0.02, 1],
        "strike": [0, 80, 100, 1e9],
        "lower": [0, 80],
        "upper": [125, np.inf],
    }
    grid = dict(zip(axes, np.meshgrid(*axes.values()), strict=True))
    columns = cases(family, {}) | {name: values.ravel() for name, values in grid.items()}
    for start in range(0, len(columns["spot"]), 512):  # small batches reuse the compiled code
        part = {n: v[start : start + 512] if np.size(v) > 1 else v for n, v in columns.items()}
        assert np.isfinite(jax.tree.leaves(greeks.compute(*sampling.build(part)))).all()


@pytest.mark.exhaustive
def test_tuned_greeks_of_a_batch_are_the_general_ones(first_kinds):
    terms, found = sampling.build(sampling.family("double knock-out call", 200, seed=7)), []
    for count in 0, 1:
        first_kinds(count)
        found.append(jax.tree.leaves(greeks.compute(*terms)))
    ordinary = terms[1].vol * np.sqrt(terms[0].expiry) > 1e-4
    np.testing.assert_allclose(*np.array(found)[..., ordinary], rtol=1e-7, atol=1e-9)
