"""Life tables that do not start at age 0."""

import pickle
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import greeks
import jaxbarrier as jb

MARKET = jb.Market(spot=100, vol=0.2, rate=0.03)
AGES = np.arange(25, 30)
QX = np.array([0.1, 0.2, 0.3, 0.5, 1])


def assurance(table):
    return jb.European(jb.Cash(1), table)


def by_hand(qx):
    """The value of 1 paid at a death, which is uniform within its year."""
    dying = qx * np.cumprod([1, *(1 - qx[:-1])])
    return dying @ np.exp(-0.03 * np.arange(len(qx))) * -np.expm1(-0.03) / 0.03


def test_the_first_age_survives_copies_and_batches():
    table = jb.LifeTable(pd.Series(QX, AGES), 26)
    copies = table, jb.from_json(jb.to_json(table)), pickle.loads(pickle.dumps(table))
    for copy in *copies, table.replace(qx=QX), table.replace(qx=pd.Series(QX)):
        assert jb.price(assurance(copy), MARKET) == pytest.approx(by_hand(QX[1:]), abs=1e-12)
    batch = jb.LifeTable(QX, 27, first_age=[25, 26, 27])
    expected = [by_hand(QX[2:]), by_hand(QX[1:]), by_hand(QX)]
    np.testing.assert_allclose(jb.price(assurance(batch), MARKET), expected, atol=1e-12)


@pytest.mark.exhaustive
def test_the_first_age_under_jit_and_in_sensitivities():
    option = assurance(jb.LifeTable(QX, 26, first_age=25))
    both = option.replace(expiry=option.expiry.replace(age=[26, 27]))
    found = jax.jit(jb.price)(jax.tree.map(lambda x: x - 3 * (x == 27), both), MARKET)
    np.testing.assert_allclose(found, [by_hand(QX[1:]), np.nan], atol=1e-12)
    bumps = [(by_hand((QX + h)[1:]) - by_hand((QX - h)[1:])) / 2e-4 for h in 1e-4 * np.eye(5)]
    slopes = greeks.sensitivities(option, MARKET).contract.expiry.qx
    np.testing.assert_allclose(slopes, bumps, atol=1e-9)


@pytest.mark.parametrize(
    ("qx", "first_age"),
    [
        (pd.Series(QX, AGES.astype(float)), 25),
        (pd.Series(QX, pd.Index(AGES, dtype=object)), 25),
        (pd.Series(QX, AGES + 101), 126),
        (pd.DataFrame([QX, QX], columns=AGES), 25),
        ([pd.Series(QX, AGES), pd.Series(QX, AGES + 1)], [25, 26]),
        (pd.Series(QX), None),
        (pd.Series(QX, AGES + 102), None),
        (pd.Series(QX, AGES * 2), None),
        (pd.Series(QX, AGES + 0.5), None),
        (pd.Series(QX, list("abcde")), None),
    ],
)
def test_which_labels_are_ages(qx, first_age):
    table = jb.LifeTable(qx, np.max(first_age or 0))
    np.testing.assert_array_equal(table.first_age, first_age)


def test_new_rates_bring_their_own_ages():
    table = jb.LifeTable(QX, 26, first_age=25)
    assert table.replace(qx=pd.Series(QX, AGES - 1)).first_age == 24
    assert table.replace(qx=pd.Series(np.linspace(0, 1, 40))).first_age is None


@pytest.mark.parametrize(
    ("age", "first_age", "message"),
    [
        (24.5, 25, "age is 24.5, but must not be below the table's first age, which is 25"),
        (30, 25, "age is 30.0, but must be below .* which is 30"),
        (26, 24.5, "first_age is 24.5, but must be a whole number"),
        (1, -1, "first_age is -1.0"),
    ],
)
def test_ages_outside_the_table(age, first_age, message):
    with pytest.raises(ValueError, match=message):
        jb.LifeTable(QX, age, first_age=first_age)


@pytest.mark.parametrize(
    ("qx", "options", "message"),
    [
        (np.tile(QX, 2), {"first_age": 0}, "goes on after a rate of 1, with 0.1 at position 5"),
        (np.tile(np.geomspace(0.005, 0.9, 120), 2), {}, "after a rate of 0.9, with 0.005"),
        (pd.Series(QX, AGES), {"first_age": 1}, "first_age is 1, but the index of qx starts at 25"),
        (pd.Series(QX, pd.Index(AGES * 5, name="Age")), {}, "is not consecutive"),
        ([0.5] * 3, {"first_age": 1}, "25.0% of the lives aged 2 outlast"),
    ],
)
def test_slips_warn(qx, options, message):
    with pytest.warns(jb.InputWarning, match=message):
        jb.LifeTable(qx, 2, **options)


def test_padding_and_default_labels_do_not_warn():
    with warnings.catch_warnings(action="error"):
        jb.LifeTable([[0.5, 1, 1], [0.5, 1, 0]], 0)
        assert jb.LifeTable(pd.Series(QX), 26, first_age=25).first_age == 25
