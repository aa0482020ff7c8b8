"""History in, prior out."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from streamer.errors import StreamerError, nearest
from streamer.fitting.mixed import fit_mixed
from streamer.fitting.preparation import prepare, read_fleet
from streamer.fitting.training import Fitted, Training
from streamer.model.history import History
from streamer.model.prior import Prior

Progress = Callable[[str, float], None]
"""Told what is being done, and the share of the work that is behind."""

FITTERS: dict[str, Callable[[Training], Fitted]] = {
    "auto": fit_mixed,
    "mixed": fit_mixed,
}


def fit_prior(
    history: History,
    *,
    threshold: float | None = None,
    run_to_failure: bool = False,
    method: str = "auto",
    conditions: Sequence[str] = (),
    name: str = "fleet",
    progress: Progress | None = None,
) -> Prior:
    if method not in FITTERS:
        raise StreamerError(f"There is no method {method!r}. {nearest(method, FITTERS)}")
    training = prepare(read_fleet(history, threshold, run_to_failure, conditions))
    fitted = FITTERS[method](training)
    prior = training.prior(fitted.members)
    return replace(prior, name=name, method=method, age_unit=history.age_unit, notes=fitted.notes)
