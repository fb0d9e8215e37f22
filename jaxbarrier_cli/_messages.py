"""What the command says beside its results."""

import sys
import threading
from contextlib import AbstractContextManager

from jaxbarrier._internal import on_new_program, printable

_COMPILING = "Compiling for these kinds of trade. Later runs reuse the code, and start in seconds."


class CommandError(Exception):
    """Ends the command with its text and a status of 1."""


def notice(text: str) -> None:
    print(printable(text), file=sys.stderr)


def saying_when_it_compiles() -> AbstractContextManager[None]:
    """Once, and only on a terminal, where somebody is waiting."""
    first = threading.Lock()

    def say() -> None:
        if sys.stderr is not None and sys.stderr.isatty() and first.acquire(blocking=False):
            notice(_COMPILING)

    return on_new_program(say)
