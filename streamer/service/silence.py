"""Saying so when nothing comes, or nothing that can be used."""

import asyncio
from contextlib import suppress

import structlog

from streamer.errors import StreamerError
from streamer.service.clients import listen
from streamer.service.service import Service

PATIENCE = 10.0

log = structlog.get_logger()


async def explain_silence(service: Service, patience: float = PATIENCE) -> None:
    """Once for each of the two cases, until the first reading is counted."""
    health, said_nothing = service.health, False
    while True:
        await asyncio.sleep(patience)
        if health.readings or health.duplicates:
            return
        if message := service.pipeline.unused:
            log.warning(
                "Messages arrive, but none holds a reading. `streamer discover` suggests settings.",
                topic=message.topic,
                sample=message.payload[:300].decode(errors="backslashreplace"),
            )
            return
        if health.connected and not health.rejected and not said_nothing:
            said_nothing = True
            log.warning(
                "No message has arrived yet. Check the topic, and that this user may read it.",
                listening_to=service.pipeline.reading_filters,
                the_broker_carries=await _other_topics(service, patience / 5),
            )


async def _other_topics(service: Service, seconds: float) -> list[str]:
    with suppress(StreamerError):
        heard = await listen(service.settings.broker, ["#"], seconds, most=1000)
        topics = {
            message.topic for message in heard if not service.board.topics.owns(message.topic)
        }
        return sorted(topics)[:5]
    return []
