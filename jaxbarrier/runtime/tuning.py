"""Decides which kinds of work get a program of their own, and which share a general one."""

from collections import Counter
from collections.abc import Hashable

_FIRST_KINDS = 4  # together they compile in about the time of one general program
_SHARE_OF_WORK = 1 / 8
_REPAYING_BATCHES = 32  # the work that repays a compilation, in large batches
_CALLS_PER_BATCH = 32  # the small calls on which a general program loses as much as on a batch


def repays_own_program(work: int, total: int, large: int) -> bool:
    """For one kind's `work` within a `total` that is known. A batch is `large` from that size."""
    if work >= _REPAYING_BATCHES * large:
        return True
    return work >= max(large, _SHARE_OF_WORK * total)


class Tuner:
    """For calls that come one by one, so that the total is not known.

    Most scripts price a few kinds, so the first few get their own programs. A later kind gets one
    with a large batch, or once its calls have lost about the time that it takes to compile.
    """

    def __init__(self) -> None:
        self._tuned: set[Hashable] = set()
        self._work: Counter[Hashable] = Counter()

    def grants_own_program(self, kind: Hashable, size: int, large: int) -> bool:
        if kind in self._tuned or size >= large:
            return True
        self._work[kind] += max(size, large // _CALLS_PER_BATCH)
        repaid = self._work[kind] >= _REPAYING_BATCHES * large
        if repaid or len(self._tuned) < _FIRST_KINDS:
            self._tuned.add(kind)
        return kind in self._tuned
