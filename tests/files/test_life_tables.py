"""Life tables in the layouts of their publishers. The samples written here are invented."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxbarrier as jb
from tests import published

SPACED = """Ruritania, Life tables (period 1x1), Males\tLast modified: 1 Jan 2027;  v6

  Year   Age     mx     qx     lx
  2025    60    0.3    0.1   1000
  2025    61    0.4    0.2    900
  2025    62+   0.9    1.0    720
  2026    60    0.3    0.25  1000
  2026    61    0.4    0.5    750
  2026    62+   0.9    1.0    375
"""
TITLED = "Invented functions\nFemales\n,,o,..\nYear,x,q(x),l(x)\n"
TITLED += "2026,60,0.25,1000\n2026,61,0.5,750\n2026,62,1,375\n"
SELECT = """Table Name:,"Invented, Select and Ultimate",
Table # ,1,
Scaling Factor:,0,
"Row, Column (if applicable)->id:",Age,Duration
Row\\Column,1,2
59,0.01,0.02
60,0.03,0.04
61,0.05,1
62,1,

Table # ,2,
Row\\Column,1,
60,0.25,
61,0.5,
62,1,
"""


@pytest.fixture
def read(tmp_path):
    def run(text, age=60, **options):
        (tmp_path / "table.txt").write_text(text)
        return jb.read_life_table(tmp_path / "table.txt", age, **options)

    return run


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (SPACED, {"year": 2026}),
        (TITLED, {}),
        (SELECT, {"rates": "ultimate"}),
        ("Age;qx male;qx female\n60;0,1;0,25\n61;0,2;0,5\n62;1;1", {"sex": "F"}),
        ("Sex,Age,qx\nM,60,0.1\nF,62,1\nF,61,0.5\nF,60,0.25\nM,61,1", {"sex": "female"}),
        ('Age,lx\n60-61,"1,000"\n61-62,750\n62 and over,375\nSource: invented', {}),
        ("Age,1000 qx\n60,250\n61,500\n62,1000", {}),
        (
            "Alter,Tod\n60,25\n61,50\n62,100",
            {"column": {"age": "Alter", "qx": "Tod"}, "percent": "qx"},
        ),
    ],
)
def test_each_layout_gives_the_same_table(read, text, options):
    expected = jb.LifeTable([0.25, 0.5, 1], 60, first_age=60)
    assert jb.to_json(read(text, **options)) == jb.to_json(expected)


def test_frames():
    text = TITLED.split("\n", 3)[3]
    for frame in pd.read_csv(io.StringIO(text), index_col="x"), pl.read_csv(text.encode()):
        table = jb.read_life_table(frame, 61, term=1)
        assert (list(table.qx), table.first_age, table.term) == ([0.25, 0.5, 1], 60, 1)


def test_select_rates_run_into_the_ultimate_ones(read):
    table = read(SELECT, [59, 60.5], rates="select")
    np.testing.assert_array_equal(table.qx, [[0.01, 0.02, 0.5, 1], [0, 0.03, 0.04, 1]])
    assert table.first_age == 59
    assert list(read(SELECT, 61, rates="select", issue_age=60).qx) == [0.03, 0.04, 1]
    with pytest.warns(jb.InputWarning, match="its ultimate rates are used"):
        assert list(read(SELECT).qx) == [0.25, 0.5, 1]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SPACED, {}, "has a table for each year, 2025, 2026: pass year="),
        (SPACED, {"year": 2020}, "has no year 2020"),
        (TITLED, {"rates": "select"}, "has no select rates"),
        (TITLED, {"sex": "male"}, "no choice of sex"),
        ("age,qx_male,qx_female\n60,1,1", {}, "male and female lives: pass sex="),
        ("age,qx\n60,0.1\n65,1", {}, "line 3, column age: does not follow"),
        ("age,qx\n60,\n61,1", {}, "line 2: has a death rate of nan"),
        ("age,qx\n60,0.1\n61,0.2,7", {}, "line 3: has 3 cells"),
    ],
)
def test_a_table_that_leaves_a_doubt_is_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("name", "options", "age", "rate"),
    [
        ("files/hmd_life_table.txt", {"year": 2021}, 109, 0.5132),
        ("files/ssa_life_table.csv", {"year": 2016}, 2, 0.000247),
        ("files/soa_life_table.csv", {"rates": "ultimate"}, 26, 0.00112),
        ("files/soa_life_table.csv", {"rates": "select", "issue_age": 3}, 4, 0.0002),
        ("us_life_table_2017.csv", {"sex": "female"}, 1, 0.000342),
    ],
)
def test_published_tables(name, options, age, rate):
    table = jb.read_life_table(published.path(name), age, **options)
    assert table.qx[age - int(table.first_age)] == rate
