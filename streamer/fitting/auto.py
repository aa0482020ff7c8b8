"""The `auto` fitter: try what the history allows, blend what did well, and calibrate it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from streamer.fitting.blending import Blend, blend, with_readout
from streamer.fitting.forecasts import try_forecasts
from streamer.fitting.mixed import fit_mixed
from streamer.fitting.preparation import Fleet, on_log_scale, prepare
from streamer.fitting.scaled import FEWEST_WHOLE, fit_scaled
from streamer.fitting.shapes import is_whole
from streamer.fitting.training import Training
from streamer.fitting.trials import Moments, deal, has_known_life, try_fitter
from streamer.model.calibration import STAGES, Calibration
from streamer.model.life import MEDIAN
from streamer.model.prior import Prior

Progress = Callable[[str, float], None]
"""Told what is being done, and the share of the work that is behind."""

MOST_CURVES = 250
"""Cross-validation uses no more components than this."""

ENOUGH_LIVES = 20
"""With this many known lives, it does not matter that few were recorded whole."""


def fit_auto(fleet: Fleet, progress: Progress) -> Prior:
    plain = prepare(fleet)
    scales = [plain, prepare(on_log_scale(fleet, plain.scale))]
    curves = plain.curves
    known = sum(has_known_life(curve, plain.threshold) for curve in _tried(plain).curves)
    whole = sum(map(is_whole, _tried(plain).curves))
    if known >= ENOUGH_LIVES or (
        known > FEWEST_WHOLE and (whole > FEWEST_WHOLE or plain.threshold is None)
    ):
        return _by_lives(scales, whole > FEWEST_WHOLE, progress)
    return _by_forecasts(scales, known, progress)


def _tried(training: Training) -> Training:
    """The curves to cross-validate on. Rare failures all take part."""
    return training.sample(MOST_CURVES)


def _by_lives(scales: list[Training], can_scale: bool, progress: Progress) -> Prior:
    tried = [_tried(training) for training in scales]
    blends = []
    fitters = [fit_mixed, fit_scaled] if can_scale else [fit_mixed]
    for number, training in enumerate(tried):
        folds, moments = deal(training), Moments.of(training)
        trials = []
        for fitter in fitters:
            progress(
                "Cross-validating", 0.1 + 0.6 * (number + len(trials) / len(fitters)) / len(tried)
            )
            trials.append(try_fitter(fitter, training, folds, moments))
        blends.append(blend(training, moments, trials))
    best = int(np.argmin([each.loss for each in blends]))
    training, chosen = scales[best], blends[best]
    progress("Fitting the read-out", 0.7)
    chosen = with_readout(chosen, deal(tried[best]))
    progress("Fitting the prior", 0.9)
    members = fit_mixed(training).members if chosen.crossing_weight > 0 else ()
    members += fit_scaled(training).members if chosen.crossing_weight < 1 else ()
    return replace(
        training.prior(members),
        crossing_weight=chosen.crossing_weight,
        calibration=chosen.calibration,
        readout=chosen.readout,
        notes=(_choice(chosen, training), _performance(chosen)),
    )


def _by_forecasts(scales: list[Training], known: int, progress: Progress) -> Prior:
    results = []
    for number, training in enumerate(map(_tried, scales)):
        progress("Cross-validating", 0.1 + 0.4 * number)
        results.append(try_forecasts(fit_mixed, training, deal(training)))
    best = int(np.argmin([result.loss if result else 0.0 for result in results]))
    training, result = scales[best], results[best]
    progress("Fitting the prior", 0.9)
    stretch = result.stretch if result else 1.0
    notes = [f"Chose the mixed model{_scale(training)}."]
    if result:
        notes.append(
            f"Only {known} well-timed failure(s), too few to check lives against, so forecasts of the signal were "
            f"checked instead: 90 % intervals held {100 * result.coverage():.0f} % of held-out readings, "
            f"and were widened {stretch:.2f} times."
        )
    else:
        notes.append(
            "Not checked: no component has readings at two ages. Treat intervals with care."
        )
    calibration = Calibration(np.full((len(STAGES), 2), stretch), np.zeros((len(STAGES), 2)))
    prior = training.prior(fit_mixed(training).members)
    return replace(prior, calibration=calibration, notes=tuple(notes))


def _scale(training: Training) -> str:
    return " on the log scale" if training.indicator.logarithm else ""


def _choice(chosen: Blend, training: Training) -> str:
    weight = chosen.crossing_weight
    names = {0.0: "the scaled model", 1.0: "the mixed model"}
    both = f"a blend of the mixed ({100 * weight:.0f} %) and scaled models"
    line = f"Chose {names.get(weight, both)}{_scale(training)}"
    if chosen.readout:
        early, _, late = 100 * chosen.readout.pulls
        line += f", with a read-out that counts {early:.0f} % early in life and {late:.0f} % late"
    return line + "."


def _performance(chosen: Blend) -> str:
    truth, real = chosen.truth, chosen.real
    errors, covered = truth.errors(chosen.final[:, MEDIAN]), truth.covered(chosen.final)
    late = real & (truth.ages > 2 / 3 * truth.lives)
    line = (
        f"On {len(np.unique(truth.owners[real]))} held-out failures it missed the life by "
        f"{100 * errors[real].mean():.1f} % on average"
    )
    if late.any():
        line += f" ({100 * errors[late].mean():.1f} % in its last third)"
    return f"{line}, and its calibrated 90 % intervals held {100 * covered[real].mean():.0f} %."
