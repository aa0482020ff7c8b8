"""Residual-life estimates and alerts from sensor streams.

The names here are the public ones; everything in the packages below is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from streamer.errors import StreamerError

if TYPE_CHECKING:
    from streamer.api import (
        Distribution,
        Estimate,
        Forecast,
        Inspection,
        Monitor,
        Prior,
        fit,
        load,
        plan,
        refit,
        save,
    )

__all__ = [
    "Distribution",
    "Estimate",
    "Forecast",
    "Inspection",
    "Monitor",
    "Prior",
    "StreamerError",
    "fit",
    "load",
    "plan",
    "refit",
    "save",
]


def __getattr__(name: str) -> object:
    """On first use, so that the command line starts without the mathematics."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("streamer.api"), name)


def __dir__() -> list[str]:
    return __all__
