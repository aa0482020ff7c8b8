"""Fitting the read-out's kernel regression, to the median rather than the mean."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from streamer.fitting.rehearsal import spread_draws
from streamer.model.arrays import Floats, Ints
from streamer.model.readout import KNOTS, Ranks, Regression, distances

CENTRES = 320
SHARPNESSES = (4.0, 10.0)
RIDGES = (0.03, 0.15, 0.7, 3.0)
REWEIGHTINGS = 3


@dataclass(frozen=True, eq=False)
class _Kernel:
    sharpness: float
    design: Floats  # (examples, centres)
    penalty: Floats  # (centres, centres)


def fit_regression(features: Floats, targets: Floats, folds: Ints) -> tuple[Regression, Floats]:
    """The regression, and what it predicts of each example when the example's fold is left out."""
    ranks = _ranks(features)
    points = ranks.of(features)
    chosen = np.unique(((spread_draws(CENTRES) - 0.02) / 0.96 * len(points)).astype(np.intp))
    apart = distances(points, points[chosen])
    intercept = float(targets.mean())
    targets = targets - intercept
    kernel, ridge = _tuned(apart, chosen, targets, folds)

    held_out, nearest = np.zeros((2, len(targets)))
    for fold in np.unique(folds):
        out = folds == fold
        coefficients = _to_median(kernel.design[~out], ridge * kernel.penalty, targets[~out])
        held_out[out] = intercept + kernel.design[out] @ coefficients
        nearest[out] = apart[out][:, ~out[chosen]].min(axis=1, initial=1.0)
    coefficients = _to_median(kernel.design, ridge * kernel.penalty, targets)
    reach = max(float(np.quantile(nearest, 0.98)), 0.01)
    fitted = Regression(ranks, points[chosen], coefficients, intercept, kernel.sharpness, reach)
    return fitted, held_out


def _ranks(features: Floats) -> Ranks:
    """Half rank and half value: ranks resolve the crowded part of a range, and values its ends."""
    even = np.linspace(0, 1, KNOTS)
    knots, ranks = np.tile(even, (features.shape[1], 1)), np.zeros((features.shape[1], KNOTS))
    for index, feature in enumerate(features.T):
        known = feature[feature == feature]
        if len(known) > len(feature) / 2 and np.ptp(known) > 1e-6:
            # Knots are kept apart, so that a rounding error cannot carry a tie across a step.
            knots[index] = np.quantile(known, even) + 1e-3 * np.ptp(known) * (even - 0.5)
            ranks[index] = (even + (knots[index] - knots[index, 0]) / np.ptp(knots[index])) / 2
    return Ranks(knots, ranks)


def _tuned(apart: Floats, chosen: Ints, targets: Floats, folds: Ints) -> tuple[_Kernel, float]:
    """The kernel and ridge whose least-squares fits miss the held-out folds by least."""
    masks = [folds == fold for fold in np.unique(folds)]
    misses: dict[tuple[_Kernel, float], float] = {}
    for sharpness in SHARPNESSES:
        design = np.exp(-sharpness * apart)
        kernel = _Kernel(sharpness, design, design[chosen] + 1e-6 * np.eye(len(chosen)))
        gram, moment = design.T @ design, design.T @ targets
        parts = [(design[out], targets[out]) for out in masks]
        rests = [(gram - x.T @ x, moment - x.T @ y, x, y) for x, y in parts]
        for ridge, (rest_gram, rest_moment, x, y) in product(RIDGES, rests):
            errors = y - x @ np.linalg.solve(rest_gram + ridge * kernel.penalty, rest_moment)
            misses[kernel, ridge] = misses.get((kernel, ridge), 0.0) + np.abs(errors).sum()
    return min(misses, key=misses.__getitem__)


def _to_median(design: Floats, penalty: Floats, targets: Floats) -> Floats:
    """Ridge regression, reweighted toward least absolute error."""
    weights = np.ones(len(targets))
    for _ in range(REWEIGHTINGS + 1):
        scaled = design * np.sqrt(weights)[:, None]
        coefficients = np.linalg.solve(scaled.T @ scaled + penalty, design.T @ (weights * targets))
        errors = np.abs(targets - design @ coefficients)
        weights = 1 / np.maximum(errors, np.median(errors) + 1e-9)
        weights /= weights.mean()
    return np.asarray(coefficients, float)
