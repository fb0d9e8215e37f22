"""Warnings about inputs that are valid, but likely not what was meant."""

import inspect
import warnings

_OURS = ("jaxbarrier", "greeks", "calibration", "jaxbarrier_cli")


class InputWarning(UserWarning):
    """An input is valid, but likely not what was meant; or a reader has something to tell."""


def warn(text: str) -> None:
    """From the user's own line, so that Python shows it once for each such line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, InputWarning, stacklevel=level)
