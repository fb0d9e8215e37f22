"""A progress bar."""

import sys
import time

_BAR = 30
_QUIET_SECONDS = 1.0


class Progress:
    """A bar on a terminal, once a run has taken a while."""

    def __init__(self, total: int) -> None:
        self._total, self._done, self._shown = total, 0, False
        self._next = time.monotonic() + _QUIET_SECONDS
        self._terminal = sys.stderr is not None and sys.stderr.isatty()

    def advance(self, work: int) -> None:
        self._done += work
        if self._terminal and time.monotonic() >= self._next:
            self._next, self._shown, share = time.monotonic() + 0.1, True, self._done / self._total
            bar = ("#" * int(share * _BAR)).ljust(_BAR)
            print(f"\r[{bar}] {share:4.0%}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._shown:
            print("\r" + " " * (_BAR + 7), end="\r", file=sys.stderr, flush=True)
