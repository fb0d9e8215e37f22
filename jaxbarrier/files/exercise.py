"""Which rows of a table may be exercised early.

Of a touch or a barrier, a desk also says American for one that is always watched. So a barrier
option is exercised early only where its row leaves no doubt.
"""

import shlex
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jaxbarrier.files.cells import Cells, factorised
from jaxbarrier.files.header import Column
from jaxbarrier.files.phrases import EUROPEAN, ByTopic, facts_of
from jaxbarrier.files.spelling import squeezed, words_of
from jaxbarrier.files.vocabulary import Kind


def _rows_where(column: Column, holds: Callable[[str], bool]) -> np.ndarray:
    texts, indices = factorised(column.texts)
    return np.array(list(map(holds, texts)), bool)[indices]


def _says_american(text: str) -> bool:
    with suppress(ValueError):  # it is reported with the row's other words
        return bool(text) and facts_of(text, "contract").get("exercise") == "early"
    return False


def _columns_of_words(cells: Cells) -> list[Column]:
    schema = cells.table.layout.schema
    return [x for x in cells.table.columns.values() if schema[x.name] is Kind.WORDS]


def is_named_american(cells: Cells) -> np.ndarray:
    """By row, whether `american` is its very `contract`."""
    found = np.zeros(len(cells.lines), bool)
    for column in _columns_of_words(cells):
        if squeezed(column.heading) == "contract":
            found |= _rows_where(column, lambda text: squeezed(text) == "american")
    return found


class Said(NamedTuple):
    """By row: whether any of its words is `european`, and what a column on exercise itself says."""

    european: np.ndarray
    surely_european: np.ndarray
    surely_american: np.ndarray

    @classmethod
    def of(cls, cells: Cells) -> "Said":
        european, surely_european = np.zeros((2, len(cells.lines)), bool)
        surely_american = is_named_american(cells)
        mapped = squeezed(cells.options.column.get("exercise", ""))
        for column in _columns_of_words(cells):
            european |= _rows_where(column, lambda text: "european" in words_of(text))
            if column.name == "exercise":
                # A `Style` may be the barrier's, unless another column gives that.
                is_sure = (
                    "exercise" in words_of(column.heading) or squeezed(column.heading) == mapped
                )
                is_sure |= cells.has("monitoring")
                european |= (own := _rows_where(column, lambda text: squeezed(text) in EUROPEAN))
                surely_european |= own & is_sure
                surely_american |= _rows_where(column, _says_american) & is_sure
        return cls(european, surely_european, surely_american)


def _settle_barriers(cells: Cells, said: Said, rows: np.ndarray) -> None:
    """For the `rows` of barrier options that are called American."""
    column = cells.table.columns.get("exercise")
    heading = shlex.quote(column.heading) if column else ""
    option = f"--column exercise={heading}" if column else "--set exercise=american"
    other = f"--column monitoring={heading}" if column else "--set exercise=european"
    cause = (
        f"is an American barrier option. If it may be exercised early, pass {option}. If that only "
        f"says that its barrier is always watched, pass {other}"
    )
    cells.refuse(rows & ~said.surely_american & ~said.surely_european, None, cause, option)
    if (
        column
        and cells.titles["exercise"] != "exercise"
        and not cells.options.column.get("exercise")
    ):
        text = f"may be exercised early. If {column.heading} is only the barrier's, pass {other}"
        is_of_file = "--set" not in column.heading
        cells.tell(rows & said.surely_american & ~cells.has("monitoring") & is_of_file, text)


def settle_exercise(cells: Cells, words: ByTopic) -> None:
    """`exercise` is then `american` in the rows of those options, and else empty."""
    contract = words["contract"]
    is_said = (words["exercise"] != "") & ~np.isin(contract, ("one_touch", "no_touch"))
    if not is_said.any():
        return
    cause = "says that it may be exercised early on dates, which is not priced"
    cells.refuse(is_said & (words["exercise"] == "bermudan"), None, cause)
    cause = "is an American digital: if it pays when its strike is touched, make it a one_touch"
    cells.refuse(is_said & (words["pays"] != ""), None, cause)
    cause = "says that it may be exercised early, which is priced only for a call or a put"
    cells.refuse(is_said & ~np.isin(contract, ("european", "barrier")), None, cause)
    said, is_barrier = Said.of(cells), contract == "barrier"
    _settle_barriers(cells, said, is_said & is_barrier)
    is_early = is_said & (said.surely_american | ~is_barrier)
    cause = "is said to be European, and also that it may be exercised early: keep one"
    cells.refuse(is_early & said.european, None, cause)
    cells.values["exercise"] = np.where(is_early, "american", "").astype(object)
