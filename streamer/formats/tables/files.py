"""Finding out what each file is, by its content, and opening it."""

import io
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import polars as pl

from streamer.errors import StreamerError
from streamer.formats import recording, text
from streamer.formats.json_lines import is_json, json_rows
from streamer.formats.tables import workbooks
from streamer.formats.tables.dialect import SEPARATORS, separator_of
from streamer.formats.tables.grids import table_in, text_grid, trimmed
from streamer.formats.tables.layout import Layout
from streamer.formats.tables.table import Table, check_size

MAX_FILES = 100_000

_SUFFIX = re.compile(
    r"(?i)\.(csv|tsv|tab|txt|dat|parquet|pq|xls[xmb]?|ods|jsonl?|ndjson|zip)(\.(gz|bz2|xz))?$"
)
_SHAPE = "A table needs a column of ages or dates and one of values, such as unit,time,value."


@dataclass(frozen=True)
class Feed:
    """A recording that is yet to be decoded."""

    name: str
    text: str


def open_all(paths: Sequence[Path], layout: Layout) -> list[Table | Feed]:
    """Files, and those in folders and zip archives. One that is named twice is read once."""
    files = list({file.resolve(): file for path in paths for file in _files(path)}.values())
    if len(files) > MAX_FILES:
        raise StreamerError(f"There are over {MAX_FILES:,} files. Join them into fewer.")
    return [
        each
        for file, stem in zip(files, _stems(files), strict=True)
        for each in _open(text.read_bytes(file), str(file), stem, layout)
    ]


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    inside = [f for f in sorted(path.rglob("*")) if _is_data(f.relative_to(path)) and f.is_file()]
    if not inside:
        raise StreamerError(f"The folder {path} holds no table, workbook or recording.")
    return inside


def _is_data(path: PurePath) -> bool:
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    return not hidden and bool(_SUFFIX.search(path.name)) and path.stem.lower() != "readme"


def _stems(files: Sequence[PurePath]) -> list[str]:
    """Files of one name are told apart by their folders."""
    stems = [_SUFFIX.sub("", file.name) or file.name for file in files]
    counts = Counter(stems)
    return [
        stem if counts[stem] == 1 else str(PurePath(file.parent.name, stem).as_posix())
        for file, stem in zip(files, stems, strict=True)
    ]


def _open(content: bytes, name: str, stem: str, layout: Layout) -> Sequence[Table | Feed]:
    if content.startswith(b"PK\x03\x04"):
        return list(_unzipped(content, name, stem, layout))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return workbooks.sheets_in(content, name, stem, layout.sheet)
    if content.startswith(b"PAR1"):
        return [_parquet(content, name, stem)]
    text.refuse_binary(content, name)
    return [_from_text(*text.decode(content, name, layout.encoding), name, stem)]


def _unzipped(content: bytes, name: str, stem: str, layout: Layout) -> Iterator[Table | Feed]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > text.MAX_BYTES:
                raise text.too_large(name)
            if workbooks.is_workbook(archive):
                workbooks.check_extent(archive, name)
                yield from workbooks.sheets_in(content, name, stem, layout.sheet)
                return
            members = [m for m in sorted(archive.namelist()) if _is_data(PurePath(m))]
            if not 0 < len(members) <= MAX_FILES:
                raise StreamerError(f"{name} must hold from 1 to {MAX_FILES:,} tables.")
            for member, own in zip(members, _stems([PurePath(m) for m in members]), strict=True):
                inner = archive.read(member)
                if inner.startswith((b"PK\x03\x04", b"\x1f\x8b")):
                    raise StreamerError(f"{name} holds {member}, itself packed. Unpack {name}.")
                yield from _open(inner, f"{name}/{member}", own, layout)
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError):
        raise StreamerError(f"Cannot read {name}: it is damaged, cut short or locked.") from None


def _parquet(content: bytes, name: str, stem: str) -> Table:
    try:
        scan = pl.scan_parquet(io.BytesIO(content))
        check_size(name, scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
        return from_frame(scan.collect(), name, stem, "Parquet")
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise StreamerError(f"Cannot read {name}: it is damaged or cut short.") from None


def _from_text(content: str, encoding: str, name: str, stem: str) -> Table | Feed:
    if not content or content.isspace():
        raise StreamerError(f"{name} is empty. {_SHAPE}")
    if recording.holds_messages(content[: recording.HEAD]):
        return Feed(name, content)
    if is_json(content[: recording.HEAD]):
        return _from_json(content, name, stem)
    separator = separator_of(content)
    form = f"separated by {SEPARATORS[separator]}"
    if encoding == text.GUESSED:
        form += ", taken for Windows-1252 (or give --encoding)"
    grid, lines = text_grid(content, separator, name)
    table = table_in(grid, Table(name, stem, {}, lines, form))
    if table is None:
        raise StreamerError(f"{name} holds no table. {_SHAPE}")
    return table


def _from_json(content: str, name: str, stem: str) -> Table:
    rows = list(json_rows(io.StringIO(content), name))
    keys = dict.fromkeys(key for _, row in rows for key in row)
    check_size(name, len(rows), len(keys))
    cells = {key: [_as_text(row.get(key)) for _, row in rows] for key in keys}
    frame = pl.DataFrame(cells, schema=dict.fromkeys(keys, pl.String))
    lines = np.array([line for line, _ in rows], int)
    return replace(from_frame(frame, name, stem, "JSON"), lines=lines, counted_in="line")


def _as_text(cell: object) -> str | None:
    return None if cell is None or isinstance(cell, dict | list) else str(cell)


def from_frame(frame: pl.DataFrame, name: str, stem: str, form: str) -> Table:
    columns = {}
    for cells in frame:
        if cells.dtype.is_float():
            columns[cells.name] = cells.fill_nan(None)
        elif cells.dtype.is_numeric() or cells.dtype in (pl.Date, pl.Datetime, pl.Duration):
            columns[cells.name] = cells
        elif not cells.dtype.is_nested() and cells.dtype not in (pl.Binary, pl.Object):
            words = cells.cast(pl.String).to_frame("cells")
            columns[cells.name] = words.select(trimmed(pl.col("cells"))).to_series()
    return Table(name, stem, columns, np.arange(1, len(frame) + 1), form, counted_in="row")


def frame_of(data: Any) -> pl.DataFrame:
    """From a Polars or pandas frame, a mapping of columns, or a list of rows by name."""
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return data.lazy().collect()
    try:
        if isinstance(data, list | tuple):
            return pl.from_dicts(data, infer_schema_length=None, strict=False)
        if any(getattr(getattr(data, "index", None), "names", ())):
            data = data.reset_index()
        return pl.DataFrame([_series(str(name), data[name]) for name in data])
    except (TypeError, ValueError, LookupError, AttributeError, pl.exceptions.PolarsError):
        raise StreamerError(
            "A history is a file, a data frame, or a mapping of columns of one length, "
            "such as unit, time and value."
        ) from None


def _series(name: str, cells: Any) -> pl.Series:
    array = np.asarray(cells)
    if array.ndim != 1:
        raise ValueError(name)
    if array.dtype.kind in "mM":
        return pl.Series(name, array.astype(f"{array.dtype.kind}8[us]"))
    if array.dtype.kind in "biuf":
        return pl.Series(name, array)
    words = map(_as_text, array.tolist())
    return pl.Series(name, [None if w in ("nan", "NaT", "<NA>") else w for w in words], pl.String)
