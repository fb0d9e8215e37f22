"""Other people's tables, read from `../shared/published` where that folder exists."""

import csv
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "shared" / "published"


def path(name):
    if not FOLDER.is_dir():
        pytest.skip("the published tables are not here")
    return FOLDER / name


def table(name):
    return list(csv.DictReader(path(f"{name}.csv").read_text().splitlines()))
