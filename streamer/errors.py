"""The one error that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class StreamerError(Exception):
    """Bad input or a failed surrounding. The message names the place, the cause and the way out."""


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest of the known names, or else all of them."""
    names = list(known)
    if close := get_close_matches(name.lower(), names, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(names)}."
