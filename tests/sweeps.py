"""Splits a sweep into the slice that `make test` runs and the rest, for `make accuracy`."""

import pytest


def sliced(cases, quick):
    """All the `cases` as parameters. Those that are not `quick` are marked as exhaustive."""
    assert set(quick) <= set(cases)
    return [pytest.param(x, marks=() if x in quick else pytest.mark.exhaustive) for x in cases]
