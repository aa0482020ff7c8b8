"""Which column is the component, the time, a sensor or the status."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamer.errors import StreamerError
from streamer.formats.tables import names
from streamer.formats.tables.kinds import Kind, factors, kind_of
from streamer.formats.tables.names import is_named, named, plain
from streamer.formats.tables.table import Context, Table, listed

_INFLUX_OWN = ("result", "table", "_start", "_stop")
_STATUSES = (names.FAILED_FLAG, names.CENSORED_FLAG, names.STATUS)
_LIFE = (names.INSTALL_TIME, names.FAILURE_TIME, names.REMOVAL_TIME)


@dataclass(frozen=True)
class Roles:
    component: str | None
    time: str
    values: list[str]
    sensor: str | None
    status: str | None
    installed: str | None


class Columns:
    """The columns of a table that have no role yet."""

    def __init__(self, table: Table) -> None:
        self.table = table
        own = _INFLUX_OWN if "_time" in table.columns else ()
        self.free = {n: kind_of(cells, n) for n, cells in table.columns.items() if n not in own}

    def of(self, *kinds: Kind) -> list[str]:
        return [name for name, kind in self.free.items() if kind in kinds]

    def take(self, name: str | None) -> str | None:
        self.free.pop(name or "", None)
        return name

    def given(self, name: str | None, flag: str) -> str | None:
        return self.take(self.table.column(name, flag)) if name else None

    def distinct(self, *columns: str) -> int:
        return pl.DataFrame(
            {str(n): self.table.columns[c] for n, c in enumerate(columns)}
        ).n_unique()

    def are_whole(self, name: str) -> bool:
        return not self.table.columns[name].cast(pl.String).str.contains(r"[.,]\d*[1-9]").any()

    def one_of(self, found: Sequence[str], what: str, flag: str) -> str:
        if len(found) > 1:
            raise StreamerError(
                f"{self.table.name}: each of {listed(found)} could be {what}. Choose with {flag}."
            )
        return found[0]


def roles_of(table: Table, context: Context) -> Roles:
    """Flags decide first, then the usual names, then what the cells hold, and last their order."""
    layout, columns = context.layout, Columns(table)
    component = columns.given(layout.component_column, "--component-column")
    time = columns.given(layout.time_column, "--time-column")
    sensor = columns.given(layout.sensor_column, "--sensor-column")
    status = columns.given(layout.status_column, "--status-column")
    values = []
    if not (sensor or named(columns.of(Kind.TEXT), names.SENSOR)):
        values = [table.column(name, "--value-column") for name in layout.value_columns]
    values = values or [found for name in layout.value_columns if (found := table.find(name))]
    for name in values:
        columns.take(name)
    status = status or columns.take(_status(columns))
    sensor = sensor or columns.take(_sensor(columns))
    if not component and not layout.wide:
        component = columns.take(component_of(columns))
    installed = columns.take(next(iter(named(columns.of(Kind.DATE), names.INSTALL_TIME)), None))
    if not component and not layout.wide:
        component = columns.take(_numbered_component(columns, time))
    time = time or _time(columns, component)
    columns.take(time)
    return Roles(component, time, values or _values(columns, context), sensor, status, installed)


def _status(columns: Columns) -> str | None:
    for pattern in _STATUSES:
        for name in named(columns.free, pattern):
            alone = not columns.of(Kind.NUMBER) or columns.free[name] is Kind.NUMBER
            if columns.free[name] is not Kind.DATE and not (plain(name) == "state" and alone):
                return name
    return None


def _sensor(columns: Columns) -> str | None:
    found = named(columns.of(Kind.TEXT), names.SENSOR)
    return "_field" if "_field" in columns.free else next(iter(found), None)


def component_of(columns: Columns) -> str | None:
    """A column with a usual name, or else one of text."""
    rows = len(columns.table.lines)
    usable = [
        name
        for name in columns.of(Kind.TEXT, Kind.NUMBER)
        if not is_named(name, names.REMARK, names.QUALITY, *_STATUSES)
    ]
    text = [name for name in usable if columns.free[name] is Kind.TEXT]
    tiers = [named(usable, pattern) for pattern in names.COMPONENT]
    if len({*text, *(name for tier in tiers for name in tier)}) > 1 or columns.table.find("value"):
        tiers[0] = [name for name in tiers[0] if not _holds_units(columns, name, text)]
    for tier in tiers[1:]:  # `battery` may be a charge, and `id` the row's number
        tier[:] = [n for n in tier if n in text or _labels(columns, n)]
    if tiers[0]:
        return _finest(columns, tiers[0])
    usual = [[name for name in tier if name in text] for tier in tiers] + tiers
    unnamed = [n for n in text if 2 * columns.table.columns[n].count() > rows]
    unnamed = [n for n in unnamed if not _holds_units(columns, n, text)]
    for tier in [*usual, unnamed]:
        varying = [name for name in tier if columns.distinct(name) > 1]
        if varying or (tier and tier is not unnamed):
            return _finest(columns, varying or tier[:1])
    tags = [
        name for name in unnamed if "_time" in columns.table.columns or not columns.table.headed
    ]
    return tags[-1] if tags else None


def _labels(columns: Columns, name: str) -> bool:
    """Whether numbers name components: they are whole, and repeat."""
    rows = len(columns.table.lines)
    nameless = not is_named(name, names.COMPONENT[1])
    return columns.are_whole(name) and not (nameless and columns.distinct(name) == rows > 3)


def _holds_units(columns: Columns, name: str, text: list[str]) -> bool:
    """In a historian's export, `unit` is mm/s."""
    words = columns.table.columns[name].drop_nulls().unique().cast(pl.String).head(20).to_list()
    sure = any(len(word) > 1 for word in words) and not all(word.isupper() for word in words)
    return (sure or len(text) > 1) and all(map(names.UNIT_OF_MEASURE.fullmatch, words))


def _finest(columns: Columns, found: list[str]) -> str:
    """Columns that split the rows alike, as a number and a name do, are no rivals."""
    if len(found) > 1 and columns.distinct(*found) == min(map(columns.distinct, found)):
        return found[0]
    return columns.one_of(found, "the component", "--component-column")


def _numbered_component(columns: Columns, time: str | None) -> str | None:
    """A first column of whole numbers, where the times repeat and it tells their rows apart."""
    rows = len(columns.table.lines)
    usable = [n for n in columns.of(Kind.NUMBER, Kind.DATE) if not is_named(n, names.NO_SENSOR)]
    if len(usable) < (2 if time else 3):
        return None
    times = [time] if time else named(usable, names.AGE, names.DATE) or columns.of(Kind.DATE)
    time = times[0] if times else usable[1]
    first = next(name for name in usable if name != time)
    if is_named(first, names.VALUE, names.MEASURE) or not columns.are_whole(first):
        return None
    labels, pairs = columns.distinct(first), columns.distinct(first, time)
    if not times:
        return first if 2 * labels <= rows or (not columns.table.headed and labels == 1) else None
    repeats = columns.distinct(time) < 0.9 * pairs or not _in_order(columns.table, time, None)
    return (
        first if repeats and 2 * labels <= rows and _in_order(columns.table, time, first) else None
    )


def _time(columns: Columns, component: str | None) -> str:
    table = columns.table
    found = named(columns.of(Kind.NUMBER, Kind.CLOCK, Kind.TEXT), names.AGE, names.DATE)
    found += [name for name in columns.of(Kind.DATE) if not is_named(name, *_LIFE)]
    found = [name for name in found if plain(name) != "t"] or found  # or a temperature
    if len(found) > 1:
        base = [component] if component else []
        fixed = columns.distinct(*base) if base else 1
        found = [name for name in found if columns.distinct(*base, name) > fixed] or found
    standard = plain(component or "") == "unit" and table.find("value")
    surest = ("_time", "last_changed", "time") if standard else ("_time", "last_changed")
    found = [name for name in found if name.lower() in surest][:1] or found
    if ages := [name for name in found if plain(name).split()[:1] == ["age"]]:
        dated = all(columns.free[n] is Kind.DATE for n in found if n not in ages)
        found = ages if dated else found
    if found:
        return columns.one_of(found, "the age or date", "--time-column")
    numeric = [n for n in columns.of(Kind.NUMBER) if not is_named(n, names.NO_SENSOR, names.VALUE)]
    numeric = [name for name in numeric if not is_named(name, names.MEASURE)]
    if numeric and (not table.headed or _in_order(table, numeric[0], component)):
        return numeric[0]
    ordered = [name for name in numeric if _in_order(table, name, component)]
    if len(ordered) == 1 or len(numeric) == 1:
        return (ordered or numeric)[0]
    raise StreamerError(
        f"{table.name}: none of {listed(list(table.columns))} looks like ages or dates. "
        "Name the column with --time-column."
    )


def _in_order(table: Table, column: str, component: str | None) -> bool:
    """Whether a column only rises, or only falls, within each component."""
    cells = table.columns[column]
    if kind_of(cells, column) is Kind.DATE:
        return component is not None
    numbers = cells.cast(pl.String).str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    codes = factors(table.columns[component])[1] if component else np.zeros(len(cells), int)
    order = np.argsort(codes, kind="stable")
    steps = np.diff(numbers[order])[np.diff(codes[order]) == 0]
    return bool((steps > 0).any() != (steps < 0).any())


def _values(columns: Columns, context: Context) -> list[str]:
    wanted = {columns.table.find(name) for name in context.want}
    others = (
        names.NO_SENSOR,
        names.QUALITY,
        names.DATE,
        names.REMARK,
        *names.COMPONENT[::2],
        *_LIFE,
    )
    found = [
        name
        for name in columns.of(Kind.NUMBER)
        if name in wanted
        or not (is_named(name, *others) or (is_named(name, names.AGE) and len(name) > 1))
    ]
    if "_value" in columns.free:
        return ["_value"]
    return found or named(columns.free, names.VALUE, names.MEASURE)[:1]
