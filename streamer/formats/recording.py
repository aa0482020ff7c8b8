"""Recordings of MQTT feeds: one message a line."""

from base64 import b64decode, b64encode
from collections.abc import Iterator
from pathlib import Path

import msgspec

from streamer.formats.text import opened

VERSION = 1


class Recorded(msgspec.Struct, frozen=True):
    topic: str
    payload: bytes
    time: float | None = None  # Unix time of arrival
    qos: int = 0
    retain: bool = False


def encode_recorded(message: Recorded) -> bytes:
    """One line of our own format, with its newline."""
    try:
        payload = {"payload": message.payload.decode()}
    except UnicodeDecodeError:
        payload = {"payload_base64": b64encode(message.payload).decode()}
    line = {"version": VERSION, "time": message.time, "topic": message.topic, **payload}
    return msgspec.json.encode(line | {"qos": message.qos, "retain": message.retain}) + b"\n"


def is_recording(path: Path) -> bool:
    if path.is_dir():
        return False
    with opened(path) as file:
        return file.read(1) == b"{"


def read_recording(path: Path) -> Iterator[Recorded]:
    with opened(path) as file:
        for line in map(msgspec.json.decode, file):
            payload = (
                line["payload"].encode() if "payload" in line else b64decode(line["payload_base64"])
            )
            yield Recorded(line["topic"], payload, line["time"], line["qos"], line["retain"])
