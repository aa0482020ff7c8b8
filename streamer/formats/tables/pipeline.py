"""From files or frames to a history."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from streamer.formats.tables.layout import Layout
from streamer.model.history import History, Record
from streamer.model.units import SECONDS, UNSTATED, canonical

_UNSAID = Layout()


def read_history(
    paths: str | PathLike[str] | Sequence[str | PathLike[str]],
    layout: Layout = _UNSAID,
    *,
    want: Sequence[str] = (),
) -> tuple[History, list[str]]:
    files = [Path(paths)] if isinstance(paths, str | PathLike) else [Path(p) for p in paths]
    frame = pl.concat([pl.read_csv(file, infer_schema=False) for file in files], how="diagonal")
    return history_from(frame, layout, want=want), [f"Read {len(frame):,} readings."]


def history_from(data: Any, layout: Layout = _UNSAID, *, want: Sequence[str] = ()) -> History:
    frame = (
        pl.DataFrame({name: np.asarray(data[name]).tolist() for name in data})
        if not isinstance(data, pl.DataFrame)
        else data
    )
    unit, time, *columns = (name for name in frame.columns if name != "status")
    if want and not len(want) == len(columns) == 1:
        columns = list(want)
    frame = frame.with_columns(pl.lit(None).alias(c) for c in columns if c not in frame.columns)
    frame = frame.with_columns(pl.col(time, *columns).cast(pl.Float64))
    frame = frame.sort(time, maintain_order=True).sort(unit, maintain_order=True)
    records = tuple(
        Record(str(rows[unit][0]), rows[time].to_numpy(), rows.select(columns).to_numpy())
        for rows in frame.partition_by(unit)
    )
    named = canonical(time) if canonical(time) in (*SECONDS, "cycles") else UNSTATED
    return History(records, tuple(want or columns), canonical(layout.age_unit or named))
