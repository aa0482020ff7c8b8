"""Saying so when the readings do not suit the prior.

The alert `unlike_fleet` waits for a share of a life, which ages in too large a unit never reach.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice

import structlog

from streamer.engine.doubts import mismatch
from streamer.engine.events import Estimate

EVERY = 5.0
SAMPLE = 2000
"""So many components are looked at, so that a large fleet is not held up."""

log = structlog.get_logger()


async def explain_mismatch(estimates: Mapping[str, Estimate], every: float = EVERY) -> None:
    """Once for each fleet, of the latest estimates."""
    told: set[str] = set()
    while True:
        await asyncio.sleep(every)
        for fleet, members in _by_fleet(islice(estimates.values(), SAMPLE)).items():
            if fleet not in told and (doubt := mismatch(members)):
                told.add(fleet)
                log.warning(doubt, fleet=fleet, prior=members[0].prior)


def _by_fleet(estimates: Iterable[Estimate]) -> dict[str, list[Estimate]]:
    fleets = defaultdict(list)
    for estimate in estimates:
        fleets[estimate.fleet].append(estimate)
    return fleets
