"""The `jaxbarrier` command. Its interface is the command line; the modules here are private."""

from jaxbarrier_cli._command import main

__all__ = ["main"]
