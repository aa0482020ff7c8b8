"""Messages to readings.

A payload is parsed into a document (`documents`, `influx`, `sparkplug`), the document is split
into items (`paths`), and each item gives a reading (`items`), as its `Source` directs.
"""

from streamer.formats.payloads.decoder import Decoder
from streamer.formats.payloads.source import Input, Source

__all__ = ["Decoder", "Input", "Source"]
