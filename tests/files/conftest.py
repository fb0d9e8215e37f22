import warnings

import pytest

import greeks
import jaxbarrier as jb


@pytest.fixture
def load(tmp_path):
    """Reads a text, with texts of several lines among the options as files of their names.

    Its notices are left in `load.notices`.
    """

    def saved(name, value):
        if not (isinstance(value, str) and "\n" in value):
            return value
        (tmp_path / f"{name}.csv").write_text(value)
        return tmp_path / f"{name}.csv"

    def run(text, reader=greeks.read_book, **options):
        options = {name: saved(name, value) for name, value in options.items()}
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = reader(saved("main", text), **{"valuation_date": "2027-01-04"} | options)
        assert all(x.category is jb.InputWarning for x in caught)
        run.notices = "\n".join(str(x.message) for x in caught)
        return found

    return run
