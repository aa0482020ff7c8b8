"""A survey of an unknown feed: what it carries, and settings that would read it."""

from streamer.formats.discovery.draft import choose, draft
from streamer.formats.discovery.survey import Signal, survey

__all__ = ["Signal", "choose", "draft", "survey"]
