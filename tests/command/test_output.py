import numpy as np
import openpyxl

from jaxbarrier_cli._output import write_table


def test_a_workbook_holds_every_digit(tmp_path):
    numbers = [0.1 + 0.2, 5e-324, -1.7976931348623157e308, *np.random.default_rng(0).random(50)]
    write_table(tmp_path / "out.xlsx", {"value": [*numbers, 3, None, float("nan"), "1.5"]})
    found = [cell.value for cell in openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]]
    assert found == ["value", *numbers, 3, None, None, "1.5"]
