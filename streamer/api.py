"""Streamer in a notebook: fit, save, load, update, estimate."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from streamer.engine.events import Estimate
from streamer.engine.fleet import Fleet
from streamer.engine.histories import readings_of
from streamer.engine.policy import Policy
from streamer.errors import StreamerError, nearest
from streamer.fitting.fit import fit_prior
from streamer.formats.prior_file import load_prior, save_prior
from streamer.formats.tables import Layout, history_from, read_history
from streamer.model.history import Record
from streamer.model.prior import Prior
from streamer.model.reading import Reading, Rejection
from streamer.service.typed import typed

File = str | PathLike[str]


def fit(
    history: File | Sequence[File] | Any,
    *,
    threshold: float | None = None,
    run_to_failure: bool = False,
    method: str = "auto",
    conditions: Sequence[str] = (),
    age_unit: str | None = None,
    name: str = "fleet",
) -> Prior:
    """Fit a prior on files, a data frame, or a mapping of the columns `unit`, `time`, `value`."""
    layout = Layout(age_unit=age_unit)
    files = [history] if isinstance(history, str | PathLike) else history
    if isinstance(files, list | tuple) and all(isinstance(f, str | PathLike) for f in files):
        read, _ = read_history([Path(file) for file in files], layout)
    else:
        read = history_from(history, layout)
    return fit_prior(
        read,
        threshold=threshold,
        run_to_failure=run_to_failure,
        method=method,
        conditions=tuple(conditions),
        name=name,
    )


def load(path: File) -> Prior:
    return load_prior(Path(path))


def save(prior: Prior, path: File) -> None:
    save_prior(prior, Path(path))


class Monitor:
    """Follows components with the engine that `streamer run` uses."""

    def __init__(
        self, prior: Prior, *, confidence: float = 0.9, horizons: Sequence[str | float] = ()
    ) -> None:
        policy: Policy = typed({"confidence": confidence, "horizons": list(horizons)}, Policy)
        self._fleet = Fleet("fleet", prior, policy)
        self._latest: dict[str, Estimate] = {}

    def update(self, component: str, age: Any, value: Any) -> Estimate:
        """Take one reading, or arrays of them. With several sensors, `value` maps their names."""
        self._fleet.read(_readings(self._fleet.prior, str(component), age, value), now=None)
        events = self._fleet.events.copy()
        self._fleet.events.clear()
        self._latest |= {e.component: e for e in events if isinstance(e, Estimate)}
        if refused := [event for event in events if isinstance(event, Rejection)]:
            raise StreamerError(f"{len(refused)} of {component!r} not counted. {refused[0].detail}")
        return self.estimate(component)

    def estimate(self, component: str) -> Estimate:
        if str(component) not in self._latest:
            raise StreamerError(f"{component!r} has no readings yet. Give it one with `update`.")
        return self._latest[str(component)]


def _readings(prior: Prior, component: str, age: Any, value: Any) -> list[Reading]:
    if not hasattr(value, "keys") or (len(prior.inputs) == 1 and hasattr(value, "dtype")):
        if len(prior.sensors) > 1:
            raise StreamerError(f"Give `value` by sensor: {', '.join(prior.inputs)}.")
        value = {prior.inputs[0]: value}
    named: Mapping[str, Any] = {name: value[name] for name in value.keys()}  # noqa: SIM118
    if not named.keys() & set(prior.sensors):
        first = str(next(iter(named), ""))
        raise StreamerError(f"The prior has no sensor {first!r}. {nearest(first, prior.sensors)}")
    try:
        columns = [age, *(named.get(name, math.nan) for name in prior.inputs)]
        table = np.column_stack(
            np.broadcast_arrays(*(np.asarray(c, float).ravel() for c in columns))
        )
    except (TypeError, ValueError):
        raise StreamerError("`age` and `value` must be numbers, or arrays of one length.") from None
    if not len(table) or not (np.isfinite(table[:, 0]) & (table[:, 0] >= 0)).all():
        raise StreamerError("Give at least one reading, and every age as a number from zero up.")
    table = table[np.argsort(table[:, 0], kind="stable")]
    record = Record(component, table[:, 0], table[:, 1:])
    return list(readings_of(record, prior.age_unit))
