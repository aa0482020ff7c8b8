# /// script
# dependencies = ["pysparkplug==0.6.1"]
# ///
"""Writes sparkplug_samples.json with an encoder that is not ours: `uv run THIS_FILE`.

pysparkplug needs paho-mqtt 1, so it cannot be installed beside Streamer.
"""

import json
from pathlib import Path

from pysparkplug import DataType, DBirth, DData, Metric, NBirth, NCmd

NOON = 1_772_625_600_000
TAGS = {
    "int8": (DataType.INT8, -5),
    "int16": (DataType.INT16, -300),
    "int32": (DataType.INT32, -70_000),
    "int64": (DataType.INT64, -(2**40)),
    "uint8": (DataType.UINT8, 200),
    "uint32": (DataType.UINT32, 2**32 - 1),
    "float": (DataType.FLOAT, 1.5),
    "Motor/double": (DataType.DOUBLE, 2.31),
    "text": (DataType.STRING, "4.5"),
    "running": (DataType.BOOLEAN, True),
    "wave": (DataType.INT16_ARRAY, (3, -3, 3, -3)),
}


def metrics(time, *, named, first_alias):
    return tuple(
        Metric(time, name if named else None, kind, value=value, alias=first_alias and alias)
        for alias, (name, (kind, value)) in enumerate(TAGS.items(), first_alias or 0)
    )


def double(time, **flags):
    return DData(NOON + 9000, 3, (Metric(time, None, DataType.DOUBLE, alias=8, **flags),))


births = {
    "node_birth": NBirth(NOON, 0, (Metric(NOON, "bdSeq", DataType.INT64, value=0),)),
    "birth": DBirth(NOON, 1, metrics(NOON, named=True, first_alias=1)),
    "birth_with_other_aliases": DBirth(NOON, 1, metrics(NOON, named=True, first_alias=101)),
    "rebirth_request": NCmd(
        NOON + 1000, (Metric(None, "Node Control/Rebirth", DataType.BOOLEAN, value=True),)
    ),
}
data = {
    "by_alias": DData(NOON + 1000, 2, metrics(NOON + 1000, named=False, first_alias=1)),
    "by_name": DData(NOON + 1000, 2, metrics(NOON + 1000, named=True, first_alias=None)),
    "null": double(NOON, is_null=True),
    "historical": double(NOON - 5000, value=1.0, is_historical=True),
    "historical_without_time": double(None, value=1.0, is_historical=True),
    "without_time": double(None, value=1.0),
}
samples = {name: payload.encode(include_dtypes=True).hex() for name, payload in births.items()}
samples |= {name: payload.encode(include_dtypes=False).hex() for name, payload in data.items()}
Path(__file__).with_name("sparkplug_samples.json").write_text(json.dumps(samples, indent=1) + "\n")
