"""Several sensors fused into one health index."""

from collections.abc import Sequence

import numpy as np

from streamer.errors import StreamerError
from streamer.fitting.lives import Life
from streamer.model.arrays import Floats
from streamer.model.indicator import Fusion

EARLY, LATE = 0.15, 0.97
"""The shares of life before which a component counts as new, and after which as worn out."""


def fit_fusion(ages: Sequence[Floats], values: Sequence[Floats], lives: Sequence[Life]) -> Fusion:
    """The linear discriminant between new components and those about to fail."""
    typical = float(np.median([life.age for life in lives if life.failed]))
    new, worn = [], []
    for age, value, life in zip(ages, values, lives, strict=True):
        new.append(value[age <= EARLY * (life.age if life.failed else max(life.age, typical))])
        if life.failed:
            worn.append(value[age >= min(LATE * life.age, age[-1])])
    if sum(map(len, new)) < len(values):
        new = [value[:1] for value in values]
    (origin, early), (end, late) = _centred(np.concatenate(new)), _centred(np.concatenate(worn))
    travel = np.nan_to_num(end - origin)
    scatter = 0.7 * _covariance(early) + 0.3 * _covariance(late)
    scales = np.sqrt(np.diag(scatter) + 1e-6 * travel**2)
    useful = (scales > 1e-12 * np.abs(origin)) & (travel != 0)
    if not useful.any():
        raise StreamerError(
            "No sensor differs between new components and those about to fail. "
            "Check that the history holds a signal of wear."
        )
    scales = np.where(useful, scales, 1.0)
    scatter = scatter / np.outer(scales, scales) * np.outer(useful, useful)
    freedom = len(early) + len(late)
    return Fusion(np.nan_to_num(origin), scales, useful * travel / scales, _sound(scatter, freedom))


def _centred(table: Floats) -> tuple[Floats, Floats]:
    counts = np.sum(~np.isnan(table), axis=0)
    means = np.nansum(table, axis=0) / np.where(counts, counts, np.nan)
    return means, table - means


def _covariance(centred: Floats) -> Floats:
    """From the readings that each pair of sensors shares."""
    present, filled = 1.0 * ~np.isnan(centred), np.nan_to_num(centred)
    return np.asarray(filled.T @ filled / np.maximum(present.T @ present, 1))


def _sound(scatter: Floats, freedom: int) -> Floats:
    """Positive definite, and the more cautious about small variances the fewer the readings."""
    variances, directions = np.linalg.eigh(scatter)
    floor = max(1e-8, -2 * variances[0], min(1.0, len(scatter) / freedom) ** 4)
    return np.asarray((directions * (np.maximum(variances, 0) + floor)) @ directions.T)
