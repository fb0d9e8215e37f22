"""Runs a command. JAX is imported only once there is work for it."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from jaxbarrier_cli._options import parse
from jaxbarrier_cli._problems import CommandError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    options = parse(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id that the terminal cannot show
    gc.set_threshold(200_000)  # reading and tracing make many objects, and few cycles
    atexit.register(gc.freeze)  # and Python need not search them again as it leaves
    try:
        from jaxbarrier_cli import _cache, _compute

        _compute.check_greeks(getattr(options, "greeks", None))
        _cache.keep_compiled_code()
        import_module(f"jaxbarrier_cli._{options.command}").run(options)
        sys.stdout.flush()
    except CommandError as error:
        sys.stdout.flush()
        print(error, file=sys.stderr)
        return 1
    except BrokenPipeError:  # a reader such as `head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    return 0
