"""What a workbook shows, where its cells store something else. All are invented."""

import re
import zipfile

import openpyxl
import pytest

import greeks
import jaxbarrier as jb

HEADER = ["id", "contract", "payoff", "strike", "expiry", "quantity", "spot", "vol", "rate"]
ROW = ["a", "european", "call", 100, 1, 10, 100, 0.2, 0.05]


@pytest.fixture
def sheet(tmp_path):
    """With a header and two trades. `sheet.saved()` gives the path of its workbook."""
    found = openpyxl.Workbook().active
    for row in HEADER, ROW, ROW:
        found.append(row)
    found.saved = lambda: (found.parent.save(path := tmp_path / "book.xlsx"), path)[1]
    return found


def values(sheet):
    return greeks.book(greeks.read_book(sheet.saved())).value.tolist()


@pytest.mark.parametrize(
    ("cell", "value", "shown"),
    [
        ("H3", 20, '0.0"%"'),
        ("H3", 20, r"0.00\%"),
        ("H3", 0.2, "0.0%;[Red]-0.0%"),
        ("H3", 0.2, "0.00_%"),
        ("I3", 500, '0" bp"'),
        ("F3", 0.01, '0.00"k"'),
        ("F3", 10, '0.00,"k"'),
    ],
)
def test_a_number_is_what_its_format_shows(sheet, cell, value, shown):
    sheet[cell], sheet[cell].number_format = value, shown
    assert values(sheet) == pytest.approx([104.50584] * 2, abs=1e-5)


def test_merged_cells_hold_for_all_their_rows_and_hidden_rows_get_a_notice(sheet):
    for cells in "B2:B3", "F2:F3", "I2:I3":
        sheet.merge_cells(cells)
    sheet.row_dimensions[3].hidden = True
    with pytest.warns(jb.InputWarning, match="line 3: hidden in the sheet"):
        assert values(sheet) == pytest.approx([104.50584] * 2, abs=1e-5)


@pytest.mark.parametrize(("stored", "recalculates"), [(0, True), (0, False), (0.05, True)])
def test_a_zero_that_stands_in_for_a_formulas_value_is_refused(sheet, stored, recalculates):
    sheet["I3"] = "=I2"
    with zipfile.ZipFile(path := sheet.saved()) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            text = re.sub(r"</f><v ?(/>|></v>)", f"</f><v>{stored}</v>", text)
            archive.writestr(name, text if recalculates else text.replace('fullCalcOnLoad="1"', ""))
    if recalculates and not stored:
        with pytest.raises(
            ValueError, match=r"column rate: is a formula with no saved value \(I3\)"
        ):
            greeks.read_book(path)
    else:
        assert greeks.read_book(path)[1].market.rate == stored
