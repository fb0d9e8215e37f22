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
        self._first: set[Hashable] = set()
        self._work: Counter[Hashable] = Counter()

    def is_repaid(self, kind: Hashable, size: int, large: int) -> bool:
        """Notes a call of this `size`. A batch is `large` from that size."""
        if size >= large:
            return True
        self._work[kind] += max(size, large // _CALLS_PER_BATCH)
        return self._work[kind] >= _REPAYING_BATCHES * large

    def grants_own_program(self, kind: Hashable, size: int, large: int) -> bool:
        """`is_repaid`, or whether it is one of the first kinds."""
        if kind in self._first or self.is_repaid(kind, size, large):
            return True
        if len(self._first) < _FIRST_KINDS:
            self._first.add(kind)
        return kind in self._first
