"""Runs a command. JAX is imported only once there is work for it."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from jaxbarrier_cli._options import parse


def _run(options: argparse.Namespace) -> int:
    import jax

    import jaxbarrier as jb
    from jaxbarrier._internal import FileError
    from jaxbarrier_cli._compute import check_greeks
    from jaxbarrier_cli._messages import CommandError, saying_when_it_compiles

    try:
        check_greeks(getattr(options, "greeks", None))
        jb.use_cache()
        # Programs are smaller, and faster to make and to load, without a trace of their source.
        jax.config.update("jax_traceback_in_locations_limit", 0)
        with saying_when_it_compiles():
            import_module(f"jaxbarrier_cli._{options.command}").run(options)
    except (CommandError, FileError) as error:
        sys.stdout.flush()
        print(error, file=sys.stderr)
        return 1
    sys.stdout.flush()
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    gc.set_threshold(200_000)  # importing, reading and tracing make many objects, and few cycles
    atexit.register(gc.freeze)  # and Python need not search them again as it leaves
    options = parse(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id that the terminal cannot show
    try:
        return _run(options)
    except BrokenPipeError:  # a reader such as `head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 130
