"""When each component was installed."""

import csv
from datetime import datetime
from pathlib import Path

from streamer.formats.text import read_text


def read_installs(path: Path) -> dict[str, float]:
    """The Unix time of each component's latest installation."""
    rows = list(csv.reader(read_text(path).splitlines()))[1:]
    return {row[0]: datetime.fromisoformat(row[1]).timestamp() for row in rows if row}
