"""Text from files, however they were compressed or encoded."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from os import PathLike
from pathlib import Path

from streamer.errors import StreamerError

MAX_BYTES = 2**30
"""The most that is read into memory from one file, after decompression."""

_CHUNK = 2**24
_MARKS = (  # UTF-32 first, as its little-endian mark begins like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: str | PathLike[str], encoding: str | None = None) -> str:
    """A file's text, without a byte-order mark and with `\\n` ending each line."""
    return decode(read_bytes(Path(path)), str(path), encoding)[0]


def read_bytes(path: Path) -> bytes:
    with opened(path) as file:
        return read_bounded(file, str(path))


@contextmanager
def opened(path: Path) -> Iterator[BufferedIOBase]:
    """A file's content, decompressed if need be. Faults in reading it become clear errors."""
    try:
        with path.open("rb") as file:
            start = file.peek(10)
            if start.startswith(b"\x1f\x8b"):
                yield gzip.GzipFile(fileobj=file)
            elif re.match(rb"BZh\d1AY&SY", start):
                yield bz2.BZ2File(file)
            elif start.startswith(b"\xfd7zXZ"):
                yield lzma.LZMAFile(file)
            else:
                yield file
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged or cut short"
        raise StreamerError(f"Cannot read {path}: {cause}.") from None


def read_bounded(file: BufferedIOBase, name: str) -> bytes:
    content = bytearray()
    while chunk := file.read(_CHUNK):
        content += chunk
        if len(content) > MAX_BYTES:
            raise too_large(name)
    return bytes(content)


def too_large(name: str) -> StreamerError:
    return StreamerError(
        f"{name} holds more than {MAX_BYTES / 2**30:g} GiB, the limit for one file. "
        "Split it, or keep fewer rows or columns."
    )


def marked_encoding(start: bytes) -> str | None:
    """The encoding that the first bytes give away: by a mark, or by UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", start):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", start) else None


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding. What is unmarked and not UTF-8 is taken for Windows-1252."""
    known = marked_encoding(content) or encoding
    for candidate in [known] if known else ["utf-8", "windows-1252"]:
        try:
            text = content.decode(candidate)
        except LookupError:
            raise StreamerError(f"There is no encoding named {encoding!r}. Try cp1250.") from None
        except UnicodeError:
            continue
        if "\r" in text:
            text = re.sub(r"\r+\n|\r", "\n", text)
        return text.lstrip("\ufeff"), candidate
    raise StreamerError(
        f"{name} is not text in {known or 'UTF-8 or Windows-1252'}. "
        "Save it as UTF-8, or name a table's encoding with --encoding."
    )
