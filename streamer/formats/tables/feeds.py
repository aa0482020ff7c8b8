"""The readings in a recording."""

import io
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC

import msgspec
import numpy as np
from msgspec.structs import replace

from streamer.errors import StreamerError
from streamer.formats.payloads import Decoder, Source
from streamer.formats.recording import HEAD, Recorded, messages_in
from streamer.formats.tables import dates, names
from streamer.formats.tables.files import Feed
from streamer.formats.tables.kinds import merged
from streamer.formats.tables.readings import Readings
from streamer.formats.tables.table import Context, Indices, counted, listed
from streamer.formats.tables.times import DATED
from streamer.formats.topics import Template
from streamer.model.arrays import Floats
from streamer.model.reading import Reading
from streamer.model.units import UNSTATED, canonical

_USUAL = "sensors/{component}"
_NOT_SENSORS = ("age", "counter", "running", "component", "time", "timestamp", "ts")
_SURVEYED = 5000

Messages = Sequence[tuple[str, Recorded]]  # each with its file and line


def recorded_readings(feeds: Sequence[Feed], context: Context) -> Readings:
    """Recordings are decoded as one, since a message may explain those in the next file."""
    layout, name = context.layout, feeds[0].name
    if layout.settings and not layout.sources:
        raise StreamerError(
            f"A history is of one fleet. Choose one of {layout.settings} by giving --topic "
            "as one of its sources has it."
        )
    zone = dates.zone_named(layout.timezone) if layout.timezone else UTC
    messages = [
        (f"{feed.name}, line {line}", message)
        for feed in feeds
        for line, message in messages_in(feed.text[:HEAD], io.StringIO(feed.text), feed.name, zone)
    ]
    sources = layout.sources or (_usual_source(messages),)
    sources = tuple(replace(s, timezone=s.timezone or layout.timezone) for s in sources)
    stated = next((source.age_unit for source in sources if source.age_unit), None)
    unit = canonical(layout.age_unit or stated or context.prior_unit or UNSTATED)
    inputs = _inputs(messages, sources, context)
    found = list(_decoded(messages, [Decoder(source, inputs, unit) for source in sources], context))
    topics = listed([source.topic for source in sources])
    if not found:
        seen = listed(list(dict.fromkeys(message.topic for _, message in messages)))
        raise StreamerError(
            " ".join(
                [f"{name} has no readings on {topics}. Its topics are {seen}.", *context.notes()]
            )
            + " Give --topic, --value-column, or the --settings that `streamer run` uses."
        )
    context.note(name, f"a recording; topics {topics}; values in {listed(inputs)}.")
    components, codes = merged([each.component for each in found], np.arange(len(found)))
    values = np.array([each.values for each in found])
    times, unit = _times(found, codes, unit, name, context)
    events = np.zeros(len(found), int)
    readings = Readings(name, "feed", components, codes, times, unit, list(inputs), values, events)
    return readings.rows(~np.isnan(times) & ~np.isnan(values).all(axis=1))


def _usual_source(messages: Messages) -> Source:
    """With no word from the user: `sensors/NAME`, or else each topic is a component."""
    usual = Template(_USUAL)
    return Source(topic=_USUAL if any(usual.match(m.topic) for _, m in messages) else "#")


def _inputs(messages: Messages, sources: Sequence[Source], context: Context) -> tuple[str, ...]:
    """The sensors: as flags, the prior or the settings name them, or else as the messages do."""
    given = context.layout.value_columns or context.want
    if given := given or [name for source in sources for name in source.inputs]:
        return tuple(dict.fromkeys(given))
    seen: Counter[str] = Counter()
    for source in sources:
        template = Template(source.topic)
        own = ((fields, m) for _, m in messages if (fields := template.match(m.topic)))
        for _, (fields, message) in zip(range(_SURVEYED), own, strict=False):
            if fields.sensor:
                seen[fields.sensor] += 1
            elif not (source.value or source.each):
                seen.update(_numeric_keys(message.payload))
        for taken in (source.age, source.counter, source.running, source.time, source.component):
            seen.pop(taken or "", None)
    sensors = [name for name in seen if name not in _NOT_SENSORS]
    return ("value",) if "value" in seen or not sensors else tuple(sensors)


def _numeric_keys(payload: bytes) -> list[str]:
    with suppress(ValueError, RecursionError):
        if isinstance(document := msgspec.json.decode(payload), dict):
            numeric = (key for key, value in document.items() if type(value) in (int, float))
            return [key for key in numeric if not names.is_named(key, names.DATE)]
    return []


def _decoded(messages: Messages, decoders: list[Decoder], context: Context) -> Iterator[Reading]:
    counts, examples = Counter[str](), dict[str, tuple[str, str]]()
    for place, message in messages:
        for decoder in decoders:
            for item in decoder.decode(message.topic, message.payload) or ():
                if not isinstance(item, Reading):
                    reason, detail = item.reason, item.detail
                elif (item.time, item.age, item.counter) == (None,) * 3 and message.retain:
                    reason, detail = "retained", "It is retained and has no time of its own."
                else:
                    yield item if item.time is not None else replace(item, time=message.time)
                    continue
                counts[reason] += 1
                examples.setdefault(reason, (place, detail))
    for reason, (place, detail) in examples.items():
        context.note(place, f"set aside, with {counts[reason] - 1:,} more like it. {detail}")


def _times(
    found: list[Reading], codes: Indices, unit: str, name: str, context: Context
) -> tuple[Floats, str]:
    """By the clock that the engine would choose: a stated age, a counter, or else the date."""
    ages, counters, times, running = np.array(
        [(each.age, each.counter, each.time, each.running) for each in found], float
    ).T
    measured = ~np.isnan([each.values for each in found]).all(axis=1)
    clock = context.layout.clock
    if clock == "auto":
        has_age, has_counter = (~np.isnan(each[measured]) for each in (ages, counters))
        clock = "age" if has_age.any() else "counter" if has_counter.any() else "calendar"
    if clock == "counter":
        ages = _by_component(codes, times, _counted, counters)
    elif clock == "running":
        ages, unit = _by_component(codes, times, _run_hours, np.c_[times, running]), "hours"
    elif clock == "calendar":
        ages, unit = times, DATED
    if (lost := measured & np.isnan(ages)).sum() == measured.sum():
        raise StreamerError(
            f"{name} says neither when its readings came nor at what age. "
            "Record with `streamer record`, or with `mosquitto_sub -F %j`."
        )
    if lost.any():
        context.note(name, f"left out {counted(lost.sum(), 'reading')} with no age, or at rest.")
    return ages, unit


def _by_component(
    codes: Indices, times: Floats, ages_of: Callable[[Floats], Floats], rows: Floats
) -> Floats:
    order, ages = np.lexsort((times, codes)), np.empty(len(codes))
    for own in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        ages[own] = ages_of(rows[own])
    return ages


def _held(signal: Floats) -> Floats:
    """Each value holds until the next."""
    return signal[np.maximum.accumulate(np.where(np.isnan(signal), 0, np.arange(len(signal))))]


def _counted(counters: Floats) -> Floats:
    """What the machine's meter has added since it was first read. It may start again at zero."""
    held = _held(counters)
    steps = np.diff(held, prepend=np.nan)
    return np.where(np.isnan(held), np.nan, np.nancumsum(np.where(steps < 0, held, steps)))


def _run_hours(rows: Floats) -> Floats:
    times, running = rows[:, 0], _held(rows[:, 1]) != 0
    hours = np.append(0, np.cumsum(np.diff(times) * running[:-1])) / 3600
    return np.where(running, hours, np.nan)
