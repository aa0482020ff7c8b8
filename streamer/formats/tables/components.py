"""Which column names the components."""

import polars as pl

from streamer.formats.tables import names
from streamer.formats.tables.columns import Columns, in_order
from streamer.formats.tables.kinds import Kind
from streamer.formats.tables.names import is_named, named


def component_of(columns: Columns) -> str | None:
    """A column with a usual name, or else one of text."""
    rows = len(columns.table.lines)
    usable = [
        name
        for name in columns.of(Kind.TEXT, Kind.NUMBER)
        if not is_named(name, names.REMARK, names.QUALITY, *names.STATUSES)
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


def numbered_component(columns: Columns, time: str | None) -> str | None:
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
    repeats = columns.distinct(time) < 0.9 * pairs or not in_order(columns.table, time, None)
    return (
        first if repeats and 2 * labels <= rows and in_order(columns.table, time, first) else None
    )
