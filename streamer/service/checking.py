"""Trying settings out, with nothing stored or published."""

import time
from collections.abc import Iterator

from streamer.engine.events import Estimate
from streamer.errors import StreamerError
from streamer.service.clients import listen
from streamer.service.pipeline import DeadLetter, Pipeline
from streamer.service.topics import disjoint


def describe_fleets(pipeline: Pipeline) -> Iterator[str]:
    for own, fleet in zip(pipeline.settings.fleets, pipeline.engine.fleets.values(), strict=True):
        prior = fleet.prior
        yield f"Fleet {fleet.name}: {own.prior}"
        yield f"  Inputs: {', '.join(prior.inputs)}, by age in {prior.age_unit}"
        yield f"  Topics: {', '.join(source.topic for source in own.sources)}"
        yield f"  Rules: {', '.join(fleet.reporter.rules) or 'none'}"
    yield "The settings and priors are sound."


async def try_broker(pipeline: Pipeline, seconds: float) -> list[str]:
    """Messages of which none can be used are an error. Silence is not: sensors may be slow."""
    broker, filters = pipeline.settings.broker, sorted(disjoint(pipeline.reading_filters))
    heard = await listen(broker, filters, seconds, most=10_000)
    heard = [message for message in heard if not pipeline.topics.owns(message.topic)]
    lines = [f"Connected to {broker}, and subscribed to {', '.join(filters)}."]
    if not heard:
        return [*lines, f"Nothing came in {seconds:g} s. `streamer discover` lists what does."]
    for message in heard:
        pipeline.take(message, time.time())
    news = pipeline.drain(time.time())
    components = {item.component for item in news if isinstance(item, Estimate)}
    letters = {item.reason: item for item in news if isinstance(item, DeadLetter)}.values()
    faults = [f"Set aside on {one.topic or one.component}: {one.detail}" for one in letters]
    if not components:
        sample = f"{heard[-1].topic} {heard[-1].payload[:300].decode(errors='backslashreplace')}"
        cause = (
            f"{len(heard):,} messages came from {broker}, and none gave an estimate. One: {sample}"
        )
        raise StreamerError("\n".join([cause, *faults]))
    return [
        *lines,
        f"{len(heard):,} messages gave estimates for {len(components):,} components.",
        *faults,
    ]
