"""One source's messages, turned into readings."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from streamer.formats.payloads import documents, paths
from streamer.formats.payloads.items import ItemReader
from streamer.formats.payloads.limits import MAX_BYTES, UnusableError, shown
from streamer.formats.payloads.source import Source
from streamer.formats.topics import Fields, Pattern, Template
from streamer.model.reading import Reading, Rejection

_CACHED_TOPICS = 2**17
_CACHED_LENGTH = 256

_PARSERS: dict[str, Callable[[bytes], Any]] = {
    "auto": documents.parse_auto,
    "json": documents.parse_json,
    "msgpack": documents.parse_msgpack,
    "raw": bytes,
}


class Decoder:
    """Pure, but for what Sparkplug makes it remember."""

    def __init__(self, source: Source, inputs: tuple[str, ...], age_unit: str) -> None:
        self._source = source
        self._template = Template(source.topic)
        self._parse = _PARSERS[source.format]
        self._each = paths.split(source.each) if source.each else ()
        self._match = [(paths.spellings(at), Pattern(text)) for at, text in source.match.items()]
        self._reader = ItemReader(source, inputs, age_unit)
        self._cached_fields = lru_cache(_CACHED_TOPICS)(self._fields)
        self.filter = self._template.filter

    def decode(self, topic: str, payload: bytes) -> list[Reading | Rejection] | None:
        """None if the topic is not this source's; empty if the message is about something else."""
        fields = self._cached_fields(topic) if len(topic) < _CACHED_LENGTH else self._fields(topic)
        if fields is None:
            return None
        out: list[Reading | Rejection] = []
        try:
            if len(payload) > MAX_BYTES:
                raise UnusableError("too_large", f"The payload is over {MAX_BYTES:,} bytes.")
            document = self._parse(payload)
            if self._each or type(document) is list:
                self._read_batch(document, fields, out)
            else:
                self._read(document, fields, out)
        except UnusableError as error:
            out.append(error.rejection())
        return out

    def memory(self) -> bytes | None:
        """What must survive a restart, or None if that is as it was at the last call."""
        return None

    def recall(self, memory: bytes) -> None:
        """Take up what `memory` gave before a restart."""

    def requests(self) -> list[tuple[str, bytes]]:
        """Messages to publish, at QoS 0 and not retained. Each is given once."""
        return []

    def _fields(self, topic: str) -> Fields | None:
        fields = self._template.match(topic)
        return fields and fields._replace(wild=fields.wild or topic)

    def _read_batch(self, document: Any, fields: Fields, out: list[Reading | Rejection]) -> None:
        items = paths.batch(document, self._each, fields)
        if not items and not self._source.ignore_others:
            raise UnusableError("no_value", f"{shown(document)} has no items. Check `each`.")
        for item, named in items:
            item = item if type(item) is dict else {"value": item}
            self._read(item | {paths.ROOT: document}, named, out)

    def _read(self, item: Any, fields: Fields, out: list[Reading | Rejection]) -> None:
        if type(item) is not dict:
            item = {"value": item}
        for at, pattern in self._match:
            found = paths.find(item, at)
            named = pattern.match(str(found)) if type(found) in (str, int) else None
            if named is None:
                return
            fields = paths.joined(fields, named)
        self._reader.read(item, fields, out)
