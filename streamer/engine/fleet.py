"""One fleet: readings in, estimates and alerts out."""

import math
from collections import Counter as Tally
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from streamer.engine import placing, replacement, screening
from streamer.engine.assessment import Assessment, Standing
from streamer.engine.events import Event
from streamer.engine.life import Life, Start
from streamer.engine.meters import Calendar, Counter
from streamer.engine.policy import Policy
from streamer.engine.renewal import renew
from streamer.engine.reporter import Reporter
from streamer.engine.roster import Roster
from streamer.engine.rules import Stale
from streamer.engine.sample import Sample
from streamer.engine.screening import Refused
from streamer.engine.spans import Ruler
from streamer.engine.window import Verdict
from streamer.model.prior import Prior
from streamer.model.reading import Reading, Rejection

QUIET = 60.0
"""Seconds of silence after which a calendar-aged component's residual life is counted down."""


class Fleet:
    def __init__(
        self,
        name: str,
        prior: Prior,
        policy: Policy | None = None,
        installs: Mapping[str, float] | None = None,
    ) -> None:
        self.name = name
        self.prior = prior
        self.policy = policy or Policy()
        self.policy.check_against(prior)
        self.ruler = Ruler(prior)
        self.installs = installs or {}
        self.roster = Roster(name, prior)
        self.reporter = Reporter(name, prior, self.policy)
        self.events: list[Event] = []
        self.tally: Tally[str] = Tally()
        self.listening_since = 0.0
        self._stale_rules = [rule for rule in self.policy.rules if isinstance(rule, Stale)]
        self._due: dict[str, float] = {}

    def enrol(self, component: str, now: float | None) -> Life:
        installed = self.installs.get(component)
        start = None if installed is None else Start(0.0, installed, exact=True)
        return self.roster.enrol(Life(component, born=now, start=start))

    def read(self, readings: Sequence[Reading], now: float | None) -> None:
        """Take a batch. `now` is its time of arrival, or None where there is no clock."""
        wears = self.prior.wear(np.array([reading.values for reading in readings])).tolist()
        for reading, wear in zip(readings, wears, strict=True):
            life = self.roster.lives.get(reading.component) or self.enrol(reading.component, now)
            self.roster.changed.add(life.component)
            try:
                self._screen(life, reading, wear, now)
            except Refused as refusal:
                self.events.append(
                    Rejection(refusal.reason, refusal.detail, life.component, reading)
                )
        self.settle(now)

    def settle(self, now: float | None) -> None:
        for standings in self.roster.fold():
            self._report(standings, now)

    def refresh(self, lives: Iterable[Life], now: float | None) -> None:
        """Report on lives with no new reading."""
        standings = [self.standing(life, now) for life in lives]
        for start in range(0, len(standings), 2000):
            self._report(standings[start : start + 2000], now)
        self.roster.changed.update(s.life.component for s in standings if s.life.alarms)

    def tick(self, now: float) -> None:
        """Report on the lives that time alone has changed."""
        due = [name for name, time in self._due.items() if time <= now]
        for name in due:
            del self._due[name]
        self.refresh([self.roster.lives[name] for name in due if name in self.roster.lives], now)

    def assess(self, standings: Sequence[Standing]) -> Assessment:
        slots, ages = np.array([s.slot for s in standings]), np.array([s.age for s in standings])
        outlook = self.roster.tracker.outlook(slots, ages)
        return Assessment(self.prior, standings, outlook, self.policy.confidence)

    def standing(self, life: Life, now: float | None) -> Standing:
        silence = elapsed = 0.0
        if now is not None and life.heard is not None and not life.at_rest:
            stale, unheard = self.reporter.is_stale(life), max(now - life.heard, 0.0)
            # While we were not listening, the sensor may well have been sending.
            silence = unheard if stale else min(unheard, max(now - self.listening_since, 0.0))
            if isinstance(life.meter, Calendar) and (stale or unheard >= self._quiet(life)):
                elapsed = unheard * life.scale
        slot, rate = self.roster.slots[life.component], life.rate(self.prior)
        return Standing(life, slot, life.age, life.readings, life.time, rate, silence, elapsed)

    def _screen(self, life: Life, reading: Reading, wear: float, now: float | None) -> None:
        meter = placing.meter_of(life, reading, self.policy.age, self.prior)
        reading = screening.with_sound_time(reading, meter, now)
        position = placing.position_of(meter, reading, now)
        if life.held:
            held_at = placing.position_of(meter, life.held[0], now)
            if position == held_at:  # another sensor of that moment, or a repeat: no witness
                if len(life.held) < screening.MOST_HELD:
                    life.held += (reading,)
                return
            life = self._release(life, screening.bears_out(life, reading, position, held_at), now)
        elif screening.out_of_line(life, reading, position, self.prior, now):
            life.held = (reading,)
            return
        self._admit(life, reading, wear, now)

    def _release(self, life: Life, believed: bool, now: float | None) -> Life:
        assert life.meter is not None
        held, life.held = life.held, ()
        detail = "Its age is far out of line with the readings around it. Check the device's clock."
        if not believed:
            self.events += [Rejection("time", detail, life.component, reading) for reading in held]
            return life
        if isinstance(life.meter, Counter) and life.meter.fell(held[0]):
            life.meter.restart(held[0])
        elif screening.outvoted(life, placing.position_of(life.meter, held[0], now)):
            self.events.append(Rejection("time", detail, life.component))
            self.settle(now)
            life = self.roster.enrol(life.emptied())
        for reading in held:
            placing.meter_of(life, reading, self.policy.age, self.prior)
            life = self._admit(life, reading, math.nan, now)
        return life

    def _admit(self, life: Life, reading: Reading, wear: float, now: float | None) -> Life:
        sample = placing.place(life, reading, self.prior, now)
        if sample is None:
            return life
        if sample.position < life.origin:
            self._begin_earlier(life, sample, now)
        verdict = Verdict.NEW
        if sample.mark is not None:
            verdict = life.window.admit(sample.position, sample.mark, self.policy.window)
        if verdict is Verdict.SEEN:
            self.tally["duplicate"] += 1
            return life
        if replacement.watch(life, sample, wear, self.prior) and life.suspicion:
            self.settle(now)
            life.suspicion.confirmed = True
            life.suspicion.bins = self.roster.bins(life).to_bytes()
            if self.policy.on_replacement == "reset":
                return renew(self, life, now)
            self.refresh([life], now)
        if verdict is Verdict.FORGOTTEN:
            window = self.policy.window
            detail = f"It is older than the last {window} readings, and may be a repeat of one."
            raise Refused("late", f"{detail} Raise the fleet's `window` to take such readings.")
        life.hear(now)
        self.roster.count(life, sample, self.policy.window)
        self.tally["counted"] += 1
        return life

    def _begin_earlier(self, life: Life, sample: Sample, now: float | None) -> None:
        if not placing.may_move_origin(life, sample.position, self.prior):
            detail = (
                "The reading is from before the component was installed, or its age is negative."
            )
            raise Refused("age", f"{detail} Check the device's clock and the install date.")
        self.settle(now)
        self.roster.move_origin(life, sample.position)

    def _report(self, standings: Sequence[Standing], now: float | None) -> None:
        self.events += self.reporter.report(self.assess(standings), now)
        if now is not None:
            self._due.update((s.life.component, self._next_look(s, now)) for s in standings)

    def _quiet(self, life: Life) -> float:
        return min([QUIET, *(rule.patience(life.pause) for rule in self._stale_rules)])

    def _next_look(self, standing: Standing, now: float) -> float:
        life = standing.life
        waits = [rule.patience(life.pause) - standing.silence for rule in self._stale_rules]
        if isinstance(life.meter, Calendar):
            step = min(max(self.prior.typical_life / life.scale / 500, 1.0), 3600.0)
            waits.append(step if standing.elapsed else max(step, QUIET))
        wait = min((wait for wait in waits if wait > 0), default=math.inf)
        return min(now + wait, self.reporter.next_turn(life)) if life.alarms else now + wait
