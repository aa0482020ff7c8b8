"""History files: tables as people keep them, turned into a `History`.

Polars is imported only when a history is read, so the service starts without it.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from streamer.formats.tables.installs import read_installs
from streamer.formats.tables.layout import Layout
from streamer.formats.tables.writing import write_table

if TYPE_CHECKING:
    from streamer.formats.tables.pipeline import history_from, read_history

__all__ = ["Layout", "history_from", "read_history", "read_installs", "write_table"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.pipeline"), name)
