"""What a book's file gives, whatever its format."""

from typing import NamedTuple

import numpy as np

from jaxbarrier.contracts.base import Contract
from jaxbarrier.contracts.position import Position
from jaxbarrier.files.past import Events
from jaxbarrier.files.problems import Origin, Problem
from jaxbarrier.pricers.price import checked_method


class BookFile(NamedTuple):
    """`rows` has the index in `ids` and `lines` of each trade of the `positions`, in their order.

    A JSON file has no lines. Rows that have `problems` are in no position. With a history, `events`
    has columns by row.
    """

    path: Origin
    ids: list[str]
    lines: list[int | None]
    positions: list[Position]
    rows: np.ndarray
    problems: list[Problem]
    events: Events

    def problem(self, row: int, cause: str) -> Problem:
        line = self.lines[row]
        return Problem(cause, line) if line else Problem(cause, entry=row + 1)


def checked(position: Position) -> Position:
    try:
        checked_method(position.contract, position.market)
    except TypeError as error:
        raise ValueError(str(error)) from None
    return position


def last_date(contract: Contract) -> float:
    return float(np.max(contract._payment_dates()))
