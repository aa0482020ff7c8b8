"""How many of a fleet's components fail in each coming period."""

from dataclasses import dataclass

import numpy as np

from streamer.engine.decisions import count_failures
from streamer.engine.fleet import Fleet
from streamer.engine.spans import Span
from streamer.errors import StreamerError

MOST_PERIODS = 120
_CHUNK = 2000


@dataclass(frozen=True)
class Period:
    """Counts are of the components now in service and not yet failed; their successors are not."""

    start: float
    end: float
    unit: str
    expected: float
    low: int
    high: int
    expected_by_end: float
    low_by_end: int
    high_by_end: int


def coming_failures(fleet: Fleet, period: Span, count: int, now: float | None) -> list[Period]:
    if not period.amount > 0 or not 0 < count <= MOST_PERIODS:
        raise StreamerError(f"Ask for 1 to {MOST_PERIODS} periods, each longer than nothing.")
    lives = [life for life in fleet.roster.lives.values() if life.known and not life.failed]
    standings = [fleet.standing(life, now) for life in lives]
    rates = np.array([standing.rate for standing in standings])
    if np.isfinite(rates).any():  # one that is too new to tell is used like the others
        rates = np.where(np.isfinite(rates), rates, np.nanmedian(rates))
    lengths = fleet.ruler.ahead(period, rates)
    if np.isnan(lengths).any():
        unit = fleet.prior.age_unit
        raise StreamerError(f"No rate of use is known yet. Give the period in {unit}, or in %.")
    failed_by = np.zeros((len(lives), count + 1))
    for start in range(0, len(lives), _CHUNK):
        rows = slice(start, start + _CHUNK)
        ends = lengths[rows, None] * np.arange(1, count + 1)
        failed_by[rows, 1:] = fleet.assess(standings[rows]).cdf(ends)

    length, unit = period.amount, period.unit or fleet.prior.age_unit
    if unit == "%":
        length, unit = fleet.ruler.age(period), fleet.prior.age_unit
    confidence = fleet.policy.confidence
    return [
        Period(
            index * length,
            (index + 1) * length,
            unit,
            *count_failures(failed_by[:, index + 1] - failed_by[:, index], confidence),
            *count_failures(failed_by[:, index + 1], confidence),
        )
        for index in range(count)
    ]
