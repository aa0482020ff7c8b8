"""What waits to be published, in three queues of falling urgency."""

from collections import OrderedDict, deque
from collections.abc import Iterable, Mapping
from itertools import islice

import structlog

from streamer.engine.events import Alert, Estimate, encode
from streamer.service.link import BATCH, Link
from streamer.service.topics import Publication

_CHUNK = BATCH  # so that estimates are coalesced only when the broker falls behind
MOST_CASUAL = 10_000

log = structlog.get_logger()


class Outbox:
    """Stored publications go at QoS 1, in order, and stay until the broker has taken them.

    Retained state goes at QoS 0, only the latest for each topic, and anew on each connection.
    So estimates never crowd an alert out of an absent subscriber's queue.
    """

    def __init__(self, stored: Mapping[int, Publication]) -> None:
        self._stored = dict(stored)
        self._last_key = max(stored, default=0)
        self._queue: deque[int] = deque()
        self._in_flight: dict[int, int] = {}
        self._refused: list[int] = []
        self._delivered: list[int] = []
        self._latest: OrderedDict[str, Estimate | Alert | Publication] = OrderedDict()
        self._casual: deque[Publication] = deque(maxlen=MOST_CASUAL)

    def __len__(self) -> int:
        return len(self._stored) + len(self._latest) + len(self._casual)

    def number(self, publications: Iterable[Publication]) -> dict[int, Publication]:
        numbered = dict(enumerate(publications, self._last_key + 1))
        self._last_key += len(numbered)
        return numbered

    def add_stored(self, numbered: Mapping[int, Publication]) -> None:
        self._stored |= numbered
        self._queue += numbered
        for publication in numbered.values():
            self._latest.pop(publication.topic, None)

    def set_latest(self, topic: str, state: Estimate | Alert | Publication) -> None:
        self._latest[topic] = state

    def add_casual(self, publication: Publication) -> None:
        self._casual.append(publication)

    def delivered(self) -> list[int]:
        keys, self._delivered = self._delivered, []
        return keys

    def attach(self, link: Link) -> None:
        self._queue, self._in_flight, self._refused = deque(self._stored), {}, []
        link.on_answer = self._answered

    def retry_refused(self) -> bool:
        refused, self._refused = self._refused, []
        self._queue += refused
        return bool(refused)

    def send(self, link: Link) -> bool:
        """Publish a share of what waits. Returns whether more could go at once."""
        if not link.flush():
            return False
        while self._queue and len(self._in_flight) < link.window:
            if (packet_id := link.publish(self._stored[self._queue[0]])) is None:
                break
            self._in_flight[packet_id] = self._queue.popleft()
        # A queued withdrawal or older alert must not land after the state that follows it.
        behind = {self._stored[key].topic for key in self._queue} if self._latest else set()
        ready = [topic for topic in islice(self._latest, _CHUNK) if topic not in behind]
        for topic in ready:
            state = self._latest.pop(topic)
            payload = state.payload if isinstance(state, Publication) else encode(state)
            link.post(Publication(topic, payload))
        for _ in range(min(len(self._casual), _CHUNK)):
            link.post(self._casual.popleft())
        return link.flush() and bool((ready and self._latest) or self._casual)

    def _answered(self, packet_id: int, refusal: str | None) -> None:
        if (key := self._in_flight.pop(packet_id, None)) is None:
            return
        if refusal is None:
            del self._stored[key]
            self._delivered.append(key)
            return
        if not self._refused:
            advice = (
                "Let this user write there in the broker's access rules. It is kept until then."
            )
            log.error(
                f"The broker refused a message. {advice}",
                topic=self._stored[key].topic,
                cause=refusal,
            )
        self._refused.append(key)
