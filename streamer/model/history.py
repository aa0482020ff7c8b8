"""What is known of a fleet: one record of readings for each component."""

from dataclasses import dataclass, replace

from streamer.model.arrays import Floats
from streamer.model.units import UNSTATED, conversion


@dataclass(frozen=True)
class Record:
    """One life of one component, oldest reading first."""

    component: str
    ages: Floats  # (readings,)
    values: Floats  # (readings, columns); NaN where a sensor is missing
    failed: bool | None = None  # None where no status or event says
    end: float | None = None  # age at the failure or removal, where an event gives it
    installed: float | None = None  # Unix time of age zero, where the ages came from dates


@dataclass(frozen=True)
class History:
    records: tuple[Record, ...]
    columns: tuple[str, ...] = ("value",)  # sensors and operating conditions
    age_unit: str = UNSTATED

    def in_unit(self, unit: str) -> "History":
        factor = conversion(self.age_unit, unit)
        records = tuple(
            replace(r, ages=r.ages * factor, end=None if r.end is None else r.end * factor)
            for r in self.records
        )
        return History(records, self.columns, unit)
