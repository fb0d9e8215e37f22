"""Rows in windows, padded sizes, and who gets a tuned program."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from jaxbarrier.runtime.padding import padded_size
from jaxbarrier.runtime.rows import RowProgram, Tiling
from jaxbarrier.runtime.tuning import Tuner, repays_own_program
from jaxbarrier.runtime.workers import in_order

TILING = Tiling(block=4, window=16, rows_per_core=4)


def test_any_count_of_rows_takes_one_program(new_programs):
    program = RowProgram(lambda rows, shared: {"sum": rows + shared}, "a test's sum")
    for count in range(1, 70):
        rows = np.arange(2.0 * count).reshape(count, 2)
        found = program([rows, np.array([[10.0, 20.0]])], count, TILING)
        np.testing.assert_array_equal(found["sum"], rows + np.array([[10, 20]]))
    assert len(new_programs) == 1


def test_threads_that_need_one_program_trace_it_once(new_programs):
    program = RowProgram(lambda rows: -rows, "a test's negation")
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda value: program([np.full(3, value)], 3, TILING)[0], [1.0, 2, 3, 4])
    assert list(found) == [-1, -2, -3, -4]
    assert len(new_programs) == 1


def test_jobs_run_side_by_side_and_come_back_in_order(monkeypatch):
    monkeypatch.setattr("jaxbarrier.runtime.workers.core_count", lambda: 2)
    both = threading.Barrier(2, timeout=60)
    jobs = [(tag, [tag]) for tag in "abcd"]
    found = in_order(lambda tag: (both.wait(), tag.upper())[1], jobs, client=None)
    assert list(found) == list(zip("abcd", "ABCD", strict=True))


def test_counts_up_to_the_limit_take_few_sizes():
    sizes = [padded_size(count, least=4) for count in range(1, 10_001)]
    assert sorted(set(sizes)) == [4, 16, *(2**power for power in range(6, 15))]
    assert all(size >= count for count, size in enumerate(sizes, 1))


@pytest.mark.parametrize(
    ("work", "total", "tuned"),
    [(999, 999, False), (1000, 8000, True), (1000, 8001, False), (32_000, 10**9, True)],
)
def test_a_kind_in_a_book_is_tuned_if_it_is_large_and_matters(work, total, tuned):
    assert repays_own_program(work, total, large=1000) == tuned


def test_later_kinds_are_tuned_once_their_calls_repay_it(first_kinds):
    first_kinds(4)
    tuner = Tuner()
    assert [tuner.grants_own_program(kind, 1, 1024) for kind in "abcdea"] == [1, 1, 1, 1, 0, 1]
    assert tuner.grants_own_program("f", 1024, 1024)
    granted = [tuner.grants_own_program("g", 1, 1024) for _ in range(1100)]
    assert granted == [False] * 1023 + [True] * 77
