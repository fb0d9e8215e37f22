"""What `jaxbarrier calibrate` says of quotes that no volatility meets, or that any does."""

import numpy as np
import pytest

from jaxbarrier_cli import main


@pytest.fixture
def calibrate(tmp_path, capsys):
    def run(*rows):
        path = tmp_path / "quotes.csv"
        lines = (f"european,100,{row}\n" for row in rows)
        path.write_text("contract,spot,id,payoff,strike,expiry,price,rate\n" + "".join(lines))
        status = main(["calibrate", str(path)])
        return status, *capsys.readouterr()

    return run


def test_a_quote_at_its_intrinsic_value_shows_no_volatility(calibrate):
    status, shown, _ = calibrate("a,call,30,0.25,70,0")
    assert status == 0
    assert ["vol", "undetermined", "inf"] in map(str.split, shown.splitlines())


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (
            ["a,call,60,0.5,39.5,0.01"],
            f"line 2: the price 39.5 is below {100 - 60 * np.exp(-0.005):.8g}",
        ),
        (
            ["a,call,60,0.5,101,0.01"],
            "line 2: the price 101 is not below 100, the discounted forward",
        ),
        pytest.param(
            ["a,call,100,0.5,4,0", "b,call,100,1,3.999,0"],
            "line 3: its total variance",
            marks=pytest.mark.exhaustive,
        ),
    ],
)
def test_a_broken_bound_is_named_by_line(calibrate, rows, cause):
    status, _, errors = calibrate(*rows)
    assert status == 1
    assert cause in errors
    assert "--smoothness" not in errors
